"""What `jvm` does, for a Spark Connect session: by queries, and by Python on the server."""

import base64
import pickle
import posixpath
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar, cast
from urllib.parse import unquote
from weakref import WeakSet

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession
from pyspark.sql.datasource import DataSource
from pyspark.sql.types import NullType, StructField, StructType

from pqspark.errors import first_line
from pqspark.warehouse.filesystems import SETTINGS, file_system
from pqspark.warehouse.hadoop import literal

Value = TypeVar("Value")

_prepared: WeakSet[SparkSession] = WeakSet()


def parallelism(spark: SparkSession) -> int:
    """Spark's default parallelism, which it splits a range by."""
    (plan,) = spark.sql("EXPLAIN SELECT * FROM range(1)").collect()[0]
    splits = re.search(r"splits=\D*(\d+)", plan)
    return int(splits[1]) if splits else 1


def default_store(spark: SparkSession) -> str:
    """`SET` looks into Hadoop's configuration too. A service that forbids it has its own rules."""
    with suppress(PySparkException):
        value = spark.sql("SET fs.defaultFS").collect()[0][1]
        if ":/" in value:
            return str(value)
    return "file:///"


def hadoop_settings(spark: SparkSession, pattern: str) -> dict[str, str]:
    """Those that were given to Spark. Hadoop's own files are not shown to a client."""
    given = sorted(spark.conf.getAll.items(), reverse=True)  # The session's own come last.
    named = ((key.removeprefix("spark.hadoop."), value) for key, value in given)
    return {key: value for key, value in named if re.search(pattern, key)}


class ServerPath:
    """A path as the server sees it. Spark reads it, and pyarrow on the server changes it."""

    def __init__(self, spark: SparkSession, uri: str) -> None:
        self._spark, self._uri = spark, uri

    def exists(self) -> bool:
        return self._files() is not None

    def names(self) -> list[str]:
        return [unquote(each.rpartition("/")[2]) for each in self._files() or ()]

    def modified(self, prefix: str) -> dict[str, int]:
        return self._on_server(partial(_modified, prefix))

    def write(self, data: bytes) -> None:
        self._on_server(partial(_write, data))

    def delete(self) -> None:
        self._on_server(_delete)

    def delete_if_empty(self) -> None:
        self._on_server(_delete_if_empty)

    def _files(self) -> list[str] | None:
        try:
            return self._spark.read.load(literal(self._uri), "binaryFile").inputFiles()
        except AnalysisException as error:
            if "PATH_NOT_FOUND" in str(error):
                return None
            raise

    def _on_server(self, action: Callable[[fs.FileSystem, str], Value]) -> Value:
        if self._spark not in _prepared:
            self._spark.dataSource.register(_Errand)
            _prepared.add(self._spark)
        errand = _packed((action, self._uri, hadoop_settings(self._spark, SETTINGS)))
        (field,) = self._spark.read.load(format=_Errand.name(), errand=errand).schema
        outcome = _unpacked(field.metadata["outcome"])
        if isinstance(outcome, OSError):
            raise outcome
        return cast(Value, outcome)


class _Errand(DataSource):
    """Acts on a path when it is asked for its schema, which carries the outcome back.

    Spark asks on the server's driver. A task would do the same, but would wait for a free core,
    and the writer's lease must be renewed while all of them are busy.
    """

    @classmethod
    def name(cls) -> str:
        return "pqspark_errand"

    def schema(self) -> StructType:
        action, uri, settings = cast(
            tuple[Callable[[fs.FileSystem, str], object], str, Mapping[str, str]],
            _unpacked(self.options["errand"]),
        )
        try:
            outcome = action(*file_system(uri, settings))
        except (OSError, pa.ArrowException) as error:
            outcome = OSError(f"the server's Python does not reach it ({first_line(error)})")
        return StructType([StructField("done", NullType(), metadata={"outcome": _packed(outcome)})])


def _packed(value: object) -> str:
    return base64.b64encode(pickle.dumps(value)).decode()


def _unpacked(text: str) -> object:
    return pickle.loads(base64.b64decode(text))


def _entries(system: fs.FileSystem, path: str) -> list[fs.FileInfo]:
    return list(system.get_file_info(fs.FileSelector(path, allow_not_found=True)))


def _modified(prefix: str, system: fs.FileSystem, path: str) -> dict[str, int]:
    own = (each for each in _entries(system, path) if each.base_name.startswith(prefix))
    return {each.base_name: each.mtime_ns for each in own if each.is_file}


def _write(data: bytes, system: fs.FileSystem, path: str) -> None:
    if system.type_name == "local":
        system.create_dir(posixpath.dirname(path))
    _drop_checksum(system, path)
    with system.open_output_stream(path, compression=None) as stream:
        stream.write(data)


def _delete(system: fs.FileSystem, path: str) -> None:
    _drop_checksum(system, path)
    with suppress(FileNotFoundError):
        is_folder = system.get_file_info(path).type == fs.FileType.Directory
        (system.delete_dir if is_folder else system.delete_file)(path)


def _delete_if_empty(system: fs.FileSystem, path: str) -> None:
    if not _entries(system, path):
        _delete(system, path)


def _drop_checksum(system: fs.FileSystem, path: str) -> None:
    """Hadoop keeps one beside each file that it writes to a local disk."""
    if system.type_name == "local":
        folder, name = posixpath.split(path)
        with suppress(FileNotFoundError):
            system.delete_file(f"{folder}/.{name}.crc")
