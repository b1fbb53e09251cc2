"""Pieces: rows that say where some of a meter's samples are, or that carry them.

On the direct path a piece points at a Parquet row group, which the window's own task reads.
On the scan path it carries ten seconds of samples through the shuffle. No Spark is used here.
"""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pqspark.analysis.results import to_json
from pqspark.engine.reading.storage import File, Storage, partition_of
from pqspark.errors import InputError, first_line
from pqspark.formats.layouts import Extents, Fragment, Layout, detect_layout
from pqspark.formats.options import ReadOptions
from pqspark.formats.timestamps import NO_TIME, to_nanoseconds
from pqspark.signal.arrays import constant_runs
from pqspark.signal.readings import FIT_REACH, Readings, fit_frames
from pqspark.signal.recording import LOWEST_RATE, Recording
from pqspark.tables.bookkeeping import Reject
from pqspark.times import DAY, MINUTE, SECOND, SECOND_NS, Span
from pqspark.warehouse.hadoop import without_secrets

PIECE_SCHEMA = pa.schema(
    {
        "meter_id": pa.string(),
        "first_time": pa.int64(),
        "last_time": pa.int64(),
        "samples": pa.int64(),
        "digest": pa.int64(),
        "path": pa.string(),
        "row_group": pa.int64(),
        "rereads": pa.int64(),
        "payload": pa.binary(),
        "reject": pa.string(),
    }
)

#: What reading a damaged or unexpected file can raise.
READ_ERRORS = (InputError, OSError, pa.ArrowException)

#: How the reason begins where a file's bytes are at fault, rather than its columns or rows.
DAMAGED = "It cannot be read"

_CARRIED_NS = 10 * SECOND_NS
_BATCH_ROWS = 2**18
_BATCH_FRAMES = 256
_STREAMED = {"pre_buffer": False, "buffer_size": 4 * 2**20}


class Piece(NamedTuple):
    meter_id: str | None = None
    first_time: int = 0
    last_time: int = 0
    samples: int = 0
    digest: int = 0  # Summed over a window, it changes when the window's input does.
    path: str | None = None
    row_group: int = -1
    rereads: int = 0  # Samples that the direct path would read again, for other windows.
    payload: bytes | None = None
    reject: str | None = None  # JSON, in a row that stands for what could not be read.


def to_batch(pieces: Iterable[Piece]) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([each._asdict() for each in pieces], schema=PIECE_SCHEMA)


def reject_for(error: Exception, source: str, meter_id: str | None = None) -> Reject:
    reason = str(error)
    if not isinstance(error, InputError):
        reason = f"{DAMAGED}: {first_line(error)}. Restore it, or take it out of the archive."
    return Reject(source=without_secrets(source), meter_id=meter_id, reason=without_secrets(reason))


def may_lack_samples(meter_id: str, span: Span, rejects: Iterable[Reject]) -> bool:
    """Whether any of some rejects could be a meter's samples in a span."""
    return any(
        span.overlaps(Span(each.start_time or span.start, each.end_time or span.end))
        for each in rejects
        if each.meter_id == meter_id or (each.meter_id is None and each.reason.startswith(DAMAGED))
    )


def carried(layout: Layout, table: pa.Table, source: str, span: Span) -> Iterator[Piece]:
    """A batch of rows as pieces that carry their samples."""
    for meter_id in layout.meter_ids(table):
        buckets: dict[int, list[Any]] = defaultdict(list)
        for part in _parts(layout, table, source, meter_id, span):
            if isinstance(part, Reject):
                yield Piece(reject=to_json(part))
            else:
                buckets[_extent(part)[0] // _CARRIED_NS].append(part)
        for parts in buckets.values():
            firsts, lasts = zip(*map(_extent, parts), strict=True)
            yield Piece(
                meter_id,
                min(firsts) // 1000,
                max(lasts) // 1000,
                samples=sum(len(part) * len(part.channels) for part in parts),
                digest=sum(map(_digest, parts)) % 2**32,
                payload=pickle.dumps(parts, pickle.HIGHEST_PROTOCOL),
            )


def _parts(
    layout: Layout, table: pa.Table, source: str, meter_id: str, span: Span
) -> Sequence[Readings | Recording | Reject]:
    """One meter's samples in short parts. A bad frame does not take the others with it."""
    try:
        return [
            part
            for each in layout.fragments(table, meter_id, span)
            for part in (_by_time(each) if isinstance(each, Readings) else each.frames())
        ]
    except READ_ERRORS as error:
        reject = reject_for(error, source, meter_id)
    if layout.kind in ("instant", "value"):
        return [reject]
    if len(table) == 1:
        with suppress(*READ_ERRORS, ValueError):
            (frame,) = layout.extents(table)
            first, last = int(frame.firsts_ns[0]) // 1000, int(frame.lasts_ns[0]) // 1000
            # By whole days, since every frame of a file may be bad.
            start, end = Span(first, last + 1).snap(DAY)
            reject = replace(reject, start_time=start, end_time=end)
        return [reject]
    halves = table[: len(table) // 2], table[len(table) // 2 :]
    return [part for half in halves for part in _parts(layout, half, source, meter_id, span)]


def unplaced(layout: Layout, table: pa.Table, source: str) -> Iterator[Piece]:
    """Pieces that say why some rows are left out."""
    return _rejected(layout.flaws(table), source)


def located(layout: Layout, table: pa.Table, file: File, source: str) -> list[Piece]:
    """Pieces that name the file of some rows, which need only the layout's `index_columns`."""
    try:
        pieces = list(unplaced(layout, table, source))
        for extents in layout.extents(table):
            pieces += _by_minute(extents, _pointer_to(file, -1))
    except READ_ERRORS as error:
        pieces = [Piece(reject=to_json(reject_for(error, source)))]
    return [each._replace(path=file.uri) for each in pieces]


def _rejected(reasons: Iterable[str], source: str) -> Iterator[Piece]:
    return (Piece(reject=to_json(reject_for(InputError(each), source))) for each in reasons)


def _by_time(readings: Readings) -> Iterator[Readings]:
    readings = readings.take(np.argsort(readings.times_ns, kind="stable"))
    for first, last in constant_runs(readings.times_ns // _CARRIED_NS):
        yield readings.take(slice(first, last))


def _extent(part: Readings | Recording) -> tuple[int, int]:
    if isinstance(part, Readings):
        return int(part.times_ns[0]), int(part.times_ns[-1])
    return part.start_ns, part.time_ns(len(part) - 1)


def _digest(part: Readings | Recording) -> int:
    if isinstance(part, Recording):
        return part.checksum()
    arrays: list[np.ndarray] = [part.times_ns, *part.channels.values()]
    return sum(int(each.view(np.uint32).sum(dtype=np.uint64)) for each in arrays)


@dataclass(frozen=True)
class ParquetReader:
    """Reads one source's Parquet files on an executor. `name` is the source, as users know it."""

    storage: Storage
    options: ReadOptions
    name: str

    @property
    def stem(self) -> str:
        """The meter of a table that names none."""
        return PurePosixPath(self.name).stem

    def open(self, uri: str) -> tuple[pq.ParquetFile, Layout]:
        file = pq.ParquetFile(self.storage.open(uri), **_STREAMED)
        layout = detect_layout(file.schema_arrow, self.options, partition_of(uri), self.stem)
        types = {each.path: each.physical_type for each in file.schema}
        if types.get(layout.time_column) == "INT96":  # Instants, though Arrow sees no zone.
            layout = replace(layout, options=self.options.model_copy(update={"timezone": "UTC"}))
        # As a dictionary, a column of a few names costs next to nothing.
        if names := [
            layout.columns[role] for role in ("meter_id", "channel") if role in layout.columns
        ]:
            file = pq.ParquetFile(
                self.storage.open(uri), metadata=file.metadata, read_dictionary=names, **_STREAMED
            )
        return file, layout

    def read(self, uri: str, row_group: int) -> tuple[pa.Table, Layout]:
        file, layout = self.open(uri)
        names = list(layout.columns.values())
        return file.read_row_group(row_group, names, use_threads=False), layout

    def fragments(
        self, uri: str, row_groups: Iterable[int], meter_id: str, span: Span
    ) -> Iterator[Fragment | Exception]:
        """One meter's samples near a span, and the error of each row group that cannot be read."""
        try:
            file, layout = self.open(uri)
        except READ_ERRORS as error:
            yield error
            return
        for row_group in row_groups:
            try:
                metadata = file.metadata.row_group(row_group)
                own = (
                    layout.of_one_meter(meter_id)
                    if _only_meter(metadata, layout) == meter_id
                    else layout
                )
                names = list(own.columns.values())
                # A row group may hold hours, so it is never in memory whole.
                rows = _BATCH_ROWS if own.kind in ("instant", "value") else _BATCH_FRAMES
                for batch in file.iter_batches(rows, [row_group], names, use_threads=False):
                    yield from own.fragments(pa.Table.from_batches([batch]), meter_id, span)
            except (*READ_ERRORS, IndexError) as error:
                yield error

    def index(self, file: File, period: Span, window: int) -> Iterator[Piece]:
        """Pieces that point at a file's row groups, from its footer alone where that suffices."""
        try:
            parquet, layout = self.open(file.uri)
        except READ_ERRORS as error:
            yield Piece(reject=to_json(reject_for(error, file.uri)))
            return
        for row_group in range(parquet.num_row_groups):
            template = _pointer_to(file, row_group)
            try:
                pieces = list(_index_row_group(parquet, layout, template, period))
            except READ_ERRORS as error:
                pieces = [Piece(reject=to_json(reject_for(error, file.uri)))]
            readers = {
                (each.meter_id, number)
                for each in pieces
                for number in range(each.first_time // window, each.last_time // window + 1)
            }
            yield from (each._replace(rereads=each.samples * (len(readers) - 1)) for each in pieces)


def _pointer_to(file: File, row_group: int) -> Piece:
    identity = hashlib.blake2b(repr((file, row_group)).encode(), digest_size=4).digest()
    return Piece(digest=int.from_bytes(identity), path=file.uri, row_group=row_group)


def _index_row_group(
    parquet: pq.ParquetFile, layout: Layout, template: Piece, period: Span
) -> Iterator[Piece]:
    metadata = parquet.metadata.row_group(template.row_group)
    if metadata.num_rows == 0:
        return
    if layout.kind != "frame" and (times := _time_range(parquet, metadata, layout)):
        if not period.overlaps(times.widen(0, SECOND + 1)):
            return
        dense = times.end - times.start <= metadata.num_rows * SECOND / LOWEST_RATE + SECOND
        if layout.kind != "stored" and dense and (meter_id := _only_meter(metadata, layout)):
            if layout.kind == "value":
                labels = parquet.read_row_group(template.row_group, [layout.columns["channel"]])
                yield from _rejected(layout.unknown_labels(labels), str(template.path))
            samples = metadata.num_rows * (len(layout.channels) or 1)
            yield template._replace(
                meter_id=meter_id, first_time=times.start, last_time=times.end, samples=samples
            )
            return
    table = parquet.read_row_group(template.row_group, layout.index_columns, use_threads=False)
    yield from unplaced(layout, table, str(template.path))
    for extents in layout.extents(table):
        yield from _by_minute(extents, template)


def _bounds(metadata: pq.RowGroupMetaData, name: str) -> Any:
    """The statistics of a column that has no nulls, or None."""
    for number in range(metadata.num_columns):
        if (column := metadata.column(number)).path_in_schema == name:
            known = column.statistics
            return (
                known if known is not None and known.has_min_max and known.null_count == 0 else None
            )
    return None


def _only_meter(metadata: pq.RowGroupMetaData, layout: Layout) -> str | None:
    if layout.meter_id is not None:
        return layout.meter_id
    known = _bounds(metadata, layout.columns["meter_id"])
    return (
        str(known.min)
        if known and known.min == known.max and type(known.min) in (str, int)
        else None
    )


def _time_range(
    parquet: pq.ParquetFile, metadata: pq.RowGroupMetaData, layout: Layout
) -> Span | None:
    known = _bounds(metadata, layout.time_column)
    kind = parquet.schema_arrow.field(layout.time_column).type
    if known is None or known.physical_type != "INT64":
        return None
    raw = pa.array([known.min_raw, known.max_raw], pa.int64())
    if layout.kind == "stored":
        return Span(known.min_raw // 1000, known.max_raw // 1000)
    if pa.types.is_timestamp(kind) and kind.tz is None and layout.options.timezone != "UTC":
        return None  # A clock change can reorder local times.
    if not pa.types.is_timestamp(kind) and kind != pa.int64():
        return None
    first, last = to_nanoseconds(raw.cast(kind), layout.options).tolist()
    return None if NO_TIME in (first, last) else Span(first // 1000, last // 1000)


def _by_minute(extents: Extents, template: Piece) -> Iterator[Piece]:
    minutes = extents.firsts_ns // (MINUTE * 1000)
    order = np.argsort(minutes, kind="stable")
    for first, last in constant_runs(minutes[order]):
        rows = order[first:last]
        # Stored frames have checksums, which unlike a file's name outlast compaction.
        digest = (
            template.digest if extents.checksums is None else int(extents.checksums[rows].sum())
        )
        yield template._replace(
            meter_id=extents.meter_id,
            first_time=int(extents.firsts_ns[rows].min()) // 1000,
            last_time=int(extents.lasts_ns[rows].max()) // 1000,
            samples=int(extents.samples[rows].sum()),
            digest=digest,
        )


@dataclass
class PieceLoader:
    """Turns one meter's pieces into recordings. What cannot be read joins `rejects`."""

    reader: ParquetReader
    meter_id: str
    pieces: pd.DataFrame
    rejects: list[Reject] = field(default_factory=list)

    def load(self, span: Span) -> list[Recording]:
        """The frames that touch a span."""
        reach = span.widen(FIT_REACH, FIT_REACH)
        near = self.pieces[
            (self.pieces.first_time < reach.end) & (self.pieces.last_time >= reach.start)
        ]
        fragments = [part for payload in near.payload.dropna() for part in pickle.loads(payload)]
        row_groups = defaultdict(set)
        for uri, row_group in zip(near.path, near.row_group, strict=True):
            if isinstance(uri, str):
                row_groups[uri].add(int(row_group))
        for uri, numbers in row_groups.items():
            for item in self.reader.fragments(uri, sorted(numbers), self.meter_id, reach):
                if isinstance(item, Exception):
                    self.rejects.append(reject_for(item, uri, self.meter_id))
                else:
                    fragments.append(item)
        frames = [
            frame for each in fragments if isinstance(each, Recording) for frame in each.frames()
        ]
        frames += fit_frames(each for each in fragments if isinstance(each, Readings))
        return [
            each
            for each in frames
            if each.start_ns < span.end * 1000 and each.end_ns > span.start * 1000
        ]
