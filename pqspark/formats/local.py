"""Recorders' files on this machine, read whole into memory."""

import glob
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from pqspark.errors import InputError, StorageError
from pqspark.formats.devices import name_devices
from pqspark.formats.files import RecordingFile, find_devices, find_recordings, partners, read_file
from pqspark.formats.notes import Note
from pqspark.formats.options import ReadOptions
from pqspark.formats.paths import is_uri, local_path
from pqspark.signal.recording import Recording
from pqspark.tables.archive import StatusChange

_ON_SPARK = "Run `pqspark ingest`, then `pqspark analyze` and `pqspark report`."
_MOST_BYTES_A_SAMPLE = 24  # In text.


@dataclass
class Files:
    recordings: list[Recording] = field(default_factory=list)
    status_changes: list[StatusChange] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class _TooLarge(Exception):
    pass


def read_local(paths: Iterable[str], options: ReadOptions, most_samples: int) -> Files:
    """Files, folders and globs, with the meters that `ingest` gives them in a new warehouse."""
    listed = {str(file) for path in paths for file in _files(path)}
    listed |= {name for path in listed for name in partners(path) if Path(name).is_file()}
    files, others = find_recordings(sorted(listed))
    found, samples = Files(notes=[Note("passed_over", each) for each in others]), 0
    try:
        if sum(_size(each) for each in files) > _MOST_BYTES_A_SAMPLE * most_samples:
            raise _TooLarge
        devices = {one for each in files for one, _ in find_devices(each, _open, options)}
        meters = name_devices(devices, {})
        for file in files:
            try:
                for item in read_file(file, _open, options, meters=meters, status=True):
                    if isinstance(item, Recording):
                        found.recordings.append(item)
                        if (samples := samples + len(item) * len(item.channels)) > most_samples:
                            raise _TooLarge
                    elif isinstance(item, StatusChange):
                        found.status_changes.append(item)
                    elif item.kind == "reject":
                        found.notes.append(item._replace(text=f"{file.path}: {item.text}"))
                    else:
                        found.notes.append(item)
            except InputError as error:
                found.notes.append(Note("reject", f"{file.path}: {error}"))
    except (_TooLarge, MemoryError):
        raise InputError(
            f"That is too much for memory: the limit is {most_samples:,} samples. {_ON_SPARK}"
        ) from None
    except OSError as error:
        raise StorageError(
            f"{error.filename} cannot be read: {error.strerror}. Check it and its rights."
        ) from None
    return found


def _files(text: str) -> Iterator[Path]:
    if is_uri(text):
        raise InputError(f"A URI needs Spark. Copy the file to this machine. Or: {_ON_SPARK}")
    path = local_path(text)
    matches = [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    if not matches:
        raise InputError(f"{text} does not exist. Check the path.")
    for match in matches:
        if match.suffix.lower() in (".parquet", ".parq", ".pq") or (match / "_delta_log").is_dir():
            raise InputError(f"{match} is a table. Run `pqspark analyze --source` on it.")
        if not match.is_dir():
            yield match
        for folder, below, names in os.walk(match):
            below[:] = [name for name in below if not name.startswith((".", "_"))]
            yield from (Path(folder, name) for name in names if not name.startswith((".", "_")))


def _size(file: RecordingFile) -> int:
    return sum(Path(each).stat().st_size for each in (file.path, *file.companions))


def _open(path: str) -> BinaryIO:
    return Path(path).open("rb")
