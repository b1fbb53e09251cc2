"""A table of waveforms as a DataFrame of pieces, by the direct path or by Spark's scan."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, TimestampType

from pqspark.analysis.results import from_json, to_json
from pqspark.engine.reading import pieces as piece
from pqspark.engine.reading.listing import Listing, TableSource, locate, source_name
from pqspark.engine.reading.pieces import PIECE_SCHEMA, READ_ERRORS, ParquetReader, Piece
from pqspark.engine.reading.reach import opening
from pqspark.engine.reading.storage import File, Storage
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.session import configured
from pqspark.errors import InputError
from pqspark.formats.layouts import Layout, detect_layout
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME, DAY, SECOND, Span
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import identifier, spark_schema

PIECES = spark_schema(PIECE_SCHEMA)

# Past this many reads of each sample, reading once and shuffling is quicker.
_MOST_REREADS = 4
_FEW_SAMPLES = 20_000_000
_FILES_PER_TASK = 1000
_MOST_RANGES = 32
_NARROW_ROWS = {"spark.sql.parquet.columnarReaderBatchSize": "4096"}


class MeterExtent(NamedTuple):
    first_time: int
    last_time: int


@dataclass(frozen=True)
class Source:
    """An opened table: its pieces, and the time that each meter's pieces cover."""

    pieces: DataFrame
    reader: ParquetReader
    meters: dict[str, MeterExtent]
    scattered: bool  # Whether each row group mixes many meters or windows.
    rejects: Sequence[Reject] = ()  # What Spark's scan left out of the pieces.

    def gather(self, assign: Callable[[DataFrame], DataFrame]) -> DataFrame:
        """Apply `assign`, which picks pieces for tasks, in the cheapest form to read."""
        if not self.scattered:
            return assign(self.pieces)
        reader = self.reader

        def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for row in (row for batch in batches for row in batch.to_pylist()):
                try:
                    table, layout = reader.read(row["path"], row["row_group"])
                    pieces = list(piece.carried(layout, table, row["path"], ALL_TIME))
                except READ_ERRORS:
                    pieces = []
                if not pieces or any(each.reject for each in pieces):
                    # Point at it again, so that each window that needed it reports it.
                    pieces = [Piece(**each) for each in row["pieces"]]
                yield piece.to_batch(pieces)

        wanted = assign(self.pieces).select(*PIECE_SCHEMA.names).distinct()
        row_groups = wanted.groupBy("path", "row_group").agg(
            F.collect_list(F.struct("*")).alias("pieces")
        )
        tasks = 4 * jvm.cores(self.pieces.sparkSession)
        return assign(row_groups.repartition(tasks).mapInArrow(read, PIECES))


def reader_for(job: Job, source: TableSource | list[File]) -> ParquetReader:
    name = source[0].uri if isinstance(source, list) else source_name(source)
    return ParquetReader(Storage.of(job.spark), job.settings.source, name)


def open_source(job: Job, source: TableSource | list[File], period: Span) -> Source:
    """Find the pieces of a table that touch `period`, with no help from earlier runs."""
    reader = reader_for(job, source)
    found = locate(job, source, reader.storage)
    if isinstance(found, Listing) and found.direct:
        files = job.keep(found.files)
        pieces = point_at(job, files, files.count(), reader, period)
        return _opened(job, pieces, reader, period, {})
    with opening(reader.name):
        table = found.table() if isinstance(found, Listing) else found
    return scan(job, table, reader, [period])


def point_at(
    job: Job, files: DataFrame, count: int, reader: ParquetReader, period: Span
) -> DataFrame:
    """Open each of `count` files on an executor, for its pieces in or near `period`."""
    window = job.settings.window_length

    def index(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in (row for batch in batches for row in batch.to_pylist()):
            pieces = reader.index(File(**row), period, window)
            yield piece.to_batch(each._replace(path=row["uri"]) for each in pieces)

    tasks = max(min(count, job.cores), count // _FILES_PER_TASK, 1)
    return files.select(*File._fields).repartition(tasks).mapInArrow(index, PIECES)


def scan(
    job: Job,
    table: DataFrame,
    reader: ParquetReader,
    spans: Sequence[Span],
    only: Collection[str] | None = None,
) -> Source:
    """Have Spark read the samples in some spans, given in order, of `only` some meters or all."""
    layout, name, period = layout_of(table, reader), reader.name, Span(spans[0][0], spans[-1][1])

    def carry(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            rows = pa.Table.from_batches([batch])
            try:
                found = [*piece.unplaced(layout, rows, name)]
                found += piece.carried(layout, rows, name, period)
            except READ_ERRORS as error:
                found = [Piece(reject=to_json(piece.reject_for(error, name)))]
            yield piece.to_batch(found)

    rows = _pruned(table, layout, spans if len(spans) <= _MOST_RANGES else [period], only)
    pieces = rows.select(*map(identifier, layout.columns.values())).mapInArrow(carry, PIECES)
    if only is not None:
        pieces = pieces.where(F.col("meter_id").isin(list(only)) | F.col("reject").isNotNull())
    return _opened(job, pieces, reader, period, batch_settings(layout))


def layout_of(table: DataFrame, reader: ParquetReader) -> Layout:
    # A layout is told by its columns' names, and by which of them are arrays.
    arrays = {field.name: isinstance(field.dataType, ArrayType) for field in table.schema}
    schema = pa.schema(
        {name: pa.list_(pa.null()) if array else pa.null() for name, array in arrays.items()}
    )
    try:
        return detect_layout(schema, reader.options, {}, reader.stem)
    except InputError as error:
        raise InputError(f"{reader.name}: {error}") from None


def batch_settings(layout: Layout) -> dict[str, str]:
    """Rows of single samples are read in Spark's usual batches, not in the job's small ones."""
    return _NARROW_ROWS if layout.kind in ("instant", "value") else {}


def take_stock(job: Job, pieces: DataFrame) -> tuple[dict[str, MeterExtent], bool, list[Reject]]:
    """Each meter's extent, whether the pieces are scattered, and the rejects, which it notes."""
    totals: list[Row] = (
        pieces.groupBy("meter_id", "reject")
        .agg(
            F.min("first_time").alias("first"),
            F.max("last_time").alias("last"),
            F.sum("samples").alias("samples"),
            F.sum("rereads").alias("rereads"),
        )
        .collect()
    )
    rejects = [from_json(row.reject, Reject) for row in totals if row.reject]
    job.reject(rejects)
    meters = [row for row in totals if row.meter_id is not None]
    samples, rereads = sum(row.samples for row in meters), sum(row.rereads for row in meters)
    scattered = rereads > _MOST_REREADS * samples + _FEW_SAMPLES
    extents = {row.meter_id: MeterExtent(row.first, row.last) for row in meters}
    return extents, scattered and job.settings.engine.read_path == "auto", rejects


def _opened(
    job: Job, pieces: DataFrame, reader: ParquetReader, period: Span, settings: dict[str, str]
) -> Source:
    wanted = (F.col("first_time") < period.end) & (F.col("last_time") >= period.start)
    pieces = job.keep(pieces.where(wanted | F.col("reject").isNotNull()))
    with configured(job.spark, settings):
        meters, scattered, rejects = take_stock(job, pieces)
    return Source(pieces.where(F.col("reject").isNull()), reader, meters, scattered, rejects)


def _pruned(
    table: DataFrame, layout: Layout, spans: Sequence[Span], only: Collection[str] | None
) -> DataFrame:
    """Filters that let Spark skip partitions, files and row groups."""
    time = "start_time" if layout.kind == "stored" else layout.time_column
    if spans != [ALL_TIME] and time in table.columns and _is_instant(table, time):
        longest = DAY if layout.kind == "frame" else SECOND
        table = table.where(reduce(or_, (_during(time, each.widen(longest, 0)) for each in spans)))
    if only is not None and layout.meter_id is None:
        meter_id = F.col(identifier(layout.columns["meter_id"]))
        table = table.where(meter_id.cast("string").isin(list(only)))
    return table


def _is_instant(table: DataFrame, column: str) -> bool:
    return bool(table.schema[column].dataType == TimestampType())


def _during(time: str, span: Span) -> Column:
    return F.col(identifier(time)).between(*(F.timestamp_micros(F.lit(each)) for each in span))
