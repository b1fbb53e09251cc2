"""Settings, lists, models and reports, on any store that Spark reaches."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import PurePosixPath
from urllib.parse import unquote

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pqspark.formats.paths import fetching
from pqspark.warehouse import jvm
from pqspark.warehouse.hadoop import literal


def reading_uris(spark: SparkSession | None) -> AbstractContextManager[None]:
    """In this block, settings, meters and models may be named by URIs."""
    return nullcontext() if spark is None else fetching(partial(read, spark))


def read(spark: SparkSession, uri: str, most: int) -> bytes:
    with _as_os_error():
        found = spark.read.load(literal(jvm.qualified(spark, uri)), "binaryFile")
        if [PurePosixPath(unquote(each)).name for each in found.inputFiles()] != [
            PurePosixPath(uri).name
        ]:
            raise OSError("it is a folder, or Spark passes it over for the _ or . that starts it")
        rows = found.select(F.substring("content", 1, most)).collect()
    return bytes(rows[0][0]) if rows else b""


def write(spark: SparkSession, uri: str, data: bytes) -> None:
    with _as_os_error():
        jvm.path(spark, jvm.qualified(spark, uri)).write(data)


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Fail as a local file does, with the cause in `strerror`."""
    try:
        yield
    except (OSError, *jvm.SPARK_ERRORS) as error:
        raise OSError(errno.EIO, jvm.cause_of(error)) from None
