"""What each unit holds, learnt by reading it once. A file's contents are kept for later runs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import __version__, tables
from pqspark.analysis.results import from_json, to_json
from pqspark.engine.loading.parts import Part, PartKey
from pqspark.engine.loading.units import Item, Units
from pqspark.engine.reading.storage import File
from pqspark.engine.runtime.job import Job
from pqspark.formats.notes import Note
from pqspark.signal.recording import Recording
from pqspark.tables.archive import StatusChange
from pqspark.tables.bookkeeping import Reject
from pqspark.tables.ids import content_id
from pqspark.tables.table import Table, Time
from pqspark.times import to_date
from pqspark.warehouse.frames import to_frame

_FINDINGS = pa.schema(
    {
        "unit": pa.string(),
        "contents": pa.string(),
        "changes": pa.list_(pa.struct(list(tables.STATUS_CHANGES.schema))),
    }
)


@dataclass
class Contents:
    """All that a unit gives but its samples and its status changes, which are only counted."""

    parts: list[Part] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    status_changes: int = 0


@dataclass
class _KeptContents:
    """What `ingest` found in a recorder's file. A cache: it may be deleted."""

    file_key: Annotated[str, "A digest of the file's name, size and time, and of how it is read."]
    modified: Annotated[Time, "When the file was last changed."]
    contents: Annotated[str, "JSON: its meters, times, checksums and notes."]


FILE_CONTENTS = Table("file_contents", _KeptContents, dated_by="modified")


class Repeats:
    """Tells the frames that a unit has given before, as a zip file with two copies does."""

    def __init__(self) -> None:
        self._seen: set[int] = set()

    def is_new(self, meter_id: str, start_ns: int, checksum: int) -> bool:
        known = len(self._seen)
        self._seen.add(hash((meter_id, start_ns, checksum)))
        return len(self._seen) > known


def read_contents(
    job: Job, units: Units, names: Iterable[str]
) -> tuple[dict[str, Contents], DataFrame]:
    """The contents of some units, and their rows of `status_changes`."""
    tasks = units.balanced(dict.fromkeys(names, ""))
    findings = job.keep(units.apply(_look_through, tasks, _FINDINGS))
    rows = findings.select("unit", "contents").collect()
    contents = {unit: from_json(text, Contents) for unit, text in rows}
    return contents, findings.select(F.inline("changes"))


def _look_through(unit: str, _: str, items: Iterator[Item]) -> Iterator[pa.RecordBatch]:
    contents, changes, repeats = Contents(), [], Repeats()
    parts: dict[PartKey, Part] = {}
    for item in items:
        if isinstance(item, Recording):
            for frame in item.frames():
                key, checksum = PartKey.of(frame), frame.checksum()
                if repeats.is_new(frame.meter_id, frame.start_ns, checksum):
                    part = parts.setdefault(key, Part(key, frame.start_ns, frame.start_ns))
                    part.add(frame, checksum)
        elif isinstance(item, StatusChange):
            changes.append(vars(item))
        elif isinstance(item, Reject):
            contents.rejects.append(item)
        else:
            contents.notes.append(item)
    contents.parts, contents.status_changes = list(parts.values()), len(changes)
    row = {"unit": unit, "contents": to_json(contents), "changes": changes}
    yield pa.RecordBatch.from_pylist([row], _FINDINGS)


class KeptContents:
    """The contents of the files that an earlier run has read, and that have not changed since.

    They say nothing of what is loaded: `waveforms` itself is asked that.
    """

    def __init__(self, job: Job, listed: Mapping[str, list[File]]) -> None:
        how = (__version__, job.settings.source.model_dump_json())
        self._job = job
        self._rows = {
            path: _KeptContents(
                content_id(*how, *(fact for file in files for fact in file)),
                files[0].modified_ns // 1000,
                "",
            )
            for path, files in listed.items()
            if all(file.modified_ns for file in files)  # A store that gives no time hides changes.
        }

    def read(self) -> dict[str, Contents]:
        job, paths = self._job, {row.file_key: path for path, row in self._rows.items()}
        if not paths or not job.store.has(FILE_CONTENTS):
            return {}
        dates = sorted({to_date(row.modified) for row in self._rows.values()})
        keys = F.broadcast(job.spark.createDataFrame(pa.table({"file_key": list(paths)})))
        kept = job.store.read(FILE_CONTENTS).where(F.col("date").isin(dates)).join(keys, "file_key")
        rows = kept.select("file_key", "contents").collect()
        return {paths[key]: from_json(text, Contents) for key, text in rows}

    def add(self, contents: Mapping[str, Contents]) -> None:
        job = self._job
        rows = [
            _KeptContents(row.file_key, row.modified, to_json(contents[path]))
            for path, row in self._rows.items()
            if path in contents
        ]
        if rows:
            job.store.append(FILE_CONTENTS, to_frame(job.spark, FILE_CONTENTS, rows).coalesce(1))
