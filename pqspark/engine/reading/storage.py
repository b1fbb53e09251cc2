"""Listing and opening files with pyarrow, on the driver and on executors alike."""

import glob
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs
from pyspark.sql import SparkSession

from pqspark.errors import InputError, StorageError, first_line
from pqspark.warehouse.filesystems import SETTINGS, file_system
from pqspark.warehouse.hadoop import is_uri, without_secrets
from pqspark.warehouse.jvm import hadoop_settings


class File(NamedTuple):
    uri: str
    size: int = 0
    modified_ns: int = 0


@contextmanager
def _transport(uri: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = without_secrets(f"The store failed to give {uri}: {first_line(error)}")
        raise StorageError(f"{cause}. Check the store and its rights, and run again.") from None


class _StoredFile(io.RawIOBase):
    """Tells a store's failures from bad content, for both of which pyarrow raises `OSError`."""

    def __init__(self, file: pa.NativeFile, uri: str) -> None:
        self._file, self._uri, self._size, self._position = file, uri, file.size(), 0

    def read(self, size: int | None = -1) -> bytes:
        return self._next(self._file.read, size)

    def read_buffer(self, size: int | None = -1) -> pa.Buffer:
        """As `read`, for pyarrow, which looks for this method."""
        return self._next(self._file.read_buffer, size)

    def _next(self, read: Callable[[int], Any], size: int | None) -> Any:
        start = min(self._position, self._size)
        left = self._size - start
        with _transport(self._uri):
            self._file.seek(start)
            data = read(left if size is None or size < 0 else min(size, left))
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        data = self.read_buffer(len(target))
        target[: data.size] = memoryview(data).cast("B")
        return data.size

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:  # A damaged file can point anywhere, which is no fault of the store.
            raise OSError("It points before its own start")
        self._position = position
        return position

    def size(self) -> int:
        return self._size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()


@dataclass(frozen=True)
class Storage:
    """Reaches the stores that pyarrow knows, with the session's own settings for them."""

    settings: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, spark: SparkSession) -> "Storage":
        return cls(hadoop_settings(spark, SETTINGS))

    def obstacle(self, uri: str) -> str | None:
        """Why a file at or under a path cannot be read from here, if that is so."""
        try:
            system, path = self._resolve(uri)
            found = system.get_file_info(path)
            if found.type == fs.FileType.NotFound and not is_uri(uri):
                found = system.get_file_info(next(glob.iglob(uri, recursive=True), uri))  # noqa: PTH207
            if found.type == fs.FileType.NotFound:
                return "they do not find it"
            if file := _any_file(system, found):
                with system.open_input_file(file) as stream:
                    stream.read(1)
        except (OSError, pa.ArrowException) as error:
            return first_line(error)
        return None

    def open(self, uri: str) -> BinaryIO:
        """A file that raises `StorageError` if the store fails, on opening it or later."""
        with _transport(uri):
            system, path = self._resolve(uri)
            return cast(BinaryIO, _StoredFile(system.open_input_file(path), uri))

    def files(self, uri: str) -> list[File]:
        """The files at or under a path or a local glob, in order of name."""
        with _transport(uri):
            files = self._list(uri)
        if files is None:
            raise InputError(f"{without_secrets(uri)} does not exist. Check the path.")
        return sorted(files)

    def is_folder(self, uri: str) -> bool:
        with _transport(uri):
            system, path = self._resolve(uri)
            return bool(system.get_file_info(path).type == fs.FileType.Directory)

    def entries(self, uri: str) -> list[tuple[File, bool]]:
        """What lies directly in a folder, and whether each is a folder itself."""
        with _transport(uri):
            system, path = self._resolve(uri)
            return [
                (
                    File(f"{uri}/{each.base_name}", each.size or 0, each.mtime_ns or 0),
                    not each.is_file,
                )
                for each in system.get_file_info(fs.FileSelector(path))
                if each.type in (fs.FileType.File, fs.FileType.Directory)
            ]

    def _list(self, uri: str) -> list[File] | None:
        system, path = self._resolve(uri)
        found = system.get_file_info(path)
        if found.type == fs.FileType.NotFound:
            matches = [] if is_uri(uri) else glob.glob(uri, recursive=True)  # noqa: PTH207
            return (
                list({file for match in matches for file in self.files(match)}) if matches else None
            )
        infos = (
            [found]
            if found.is_file
            else system.get_file_info(fs.FileSelector(path, recursive=True))
        )
        return [
            File(uri + info.path.removeprefix(found.path), info.size, info.mtime_ns or 0)
            for info in infos
            if info.is_file
        ]

    def _resolve(self, uri: str) -> tuple[fs.FileSystem, str]:
        return file_system(uri, self.settings)


def _any_file(system: fs.FileSystem, entry: fs.FileInfo) -> str | None:
    if entry.type != fs.FileType.Directory:
        return entry.path if entry.is_file else None
    entries = system.get_file_info(fs.FileSelector(entry.path))
    shown = (each for each in entries if not is_hidden(each.path, entry.path))
    return next(filter(None, (_any_file(system, each) for each in shown)), None)


def partition_of(uri: str) -> dict[str, str]:
    """The values that Hive-style folders, such as `meter_id=7`, give to a file."""
    pairs = (folder.split("=", 1) for folder in uri.split("/")[:-1] if "=" in folder)
    return {
        unquote(key): unquote(value)
        for key, value in pairs
        if value != "__HIVE_DEFAULT_PARTITION__"
    }


def is_hidden(uri: str, root: str) -> bool:
    """Whether a file is bookkeeping under `root`, such as `_SUCCESS`, `.crc` or a Delta log."""
    below = uri.removeprefix(root) if uri.startswith(root) else Path(uri).name
    return any(part[:1] in ("_", ".") and "=" not in part for part in below.split("/"))
