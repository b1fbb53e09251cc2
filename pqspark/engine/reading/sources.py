"""A table of waveforms as a DataFrame of pieces, by the direct path or by Spark's scan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
from delta import DeltaTable
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, TimestampType

from pqspark.analysis.results import from_json, to_json
from pqspark.engine.reading import pieces as piece
from pqspark.engine.reading.index import KeptIndex, index_files
from pqspark.engine.reading.pieces import PIECE_SCHEMA, READ_ERRORS, ParquetReader, Piece
from pqspark.engine.reading.storage import File, Storage, is_hidden, partition_of
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.session import configured
from pqspark.errors import InputError, first_line
from pqspark.formats.layouts import Layout, detect_layout
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME, DAY, SECOND, Span
from pqspark.warehouse.frames import spark_schema
from pqspark.warehouse.hadoop import HadoopPath, Location, to_uri, without_secrets

#: What callers may pass as `source`: a path or URI, a catalog table's name, or a DataFrame.
TableSource = Location | DataFrame

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")

# Past this many reads of each sample, reading once and shuffling is quicker.
_MOST_REREADS = 4
_FEW_SAMPLES = 20_000_000
_HIDING_FEATURES = {"deletionVectors", "columnMapping"}
_NARROW_ROWS = {"spark.sql.parquet.columnarReaderBatchSize": "4096"}
_PIECES = spark_schema(PIECE_SCHEMA)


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
    keep_index: Callable[[], None]  # Spares later runs the finding of these pieces.

    def gather(self, assign: Callable[[DataFrame], DataFrame]) -> DataFrame:
        """Apply `assign`, which picks pieces for tasks, in the cheapest form to read."""
        if not self.scattered:
            return assign(self.pieces)
        reader = self.reader

        def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for row in (row for batch in batches for row in batch.to_pylist()):
                try:
                    table, layout = reader.read(row["path"], row["row_group"])
                except READ_ERRORS:
                    # Point at it again, so that each window that needed it reports it.
                    yield piece.to_batch(Piece(**each) for each in row["pieces"])
                    continue
                yield piece.to_batch(piece.carried(layout, table, row["path"], ALL_TIME))

        wanted = assign(self.pieces).select(*PIECE_SCHEMA.names).distinct()
        row_groups = wanted.groupBy("path", "row_group").agg(
            F.collect_list(F.struct("*")).alias("pieces")
        )
        tasks = 4 * self.pieces.sparkSession.sparkContext.defaultParallelism
        return assign(row_groups.repartition(tasks).mapInArrow(read, _PIECES))


def source_name(source: TableSource) -> str:
    return "DataFrame" if isinstance(source, DataFrame) else without_secrets(str(source))


def open_source(
    job: Job, source: TableSource | list[File], period: Span, only: Sequence[str] | None = None
) -> Source:
    """Find the pieces of a table that touch `period`, of `only` some meters or of all."""
    name = source[0].uri if isinstance(source, list) else source_name(source)
    reader = ParquetReader(Storage.of(job.spark), job.settings.source, name)
    found = source if isinstance(source, list) else _locate(job, source, reader, period, only)
    if isinstance(found, DataFrame) and job.settings.engine.read_path == "direct":
        raise InputError(
            f"Executors cannot read the files of {name} directly. Set engine.read_path to auto."
        )
    index = None
    if isinstance(found, DataFrame):
        pieces = _scan(found, reader, period)
    elif period == ALL_TIME and job.run.command == "analyze":
        index = KeptIndex(job, found, reader)
        pieces = index.pieces()
    else:
        pieces = index_files(job, found, reader, period)
    wanted = (F.col("first_time") < period.end) & (F.col("last_time") >= period.start)
    wanted &= F.lit(True) if only is None else F.col("meter_id").isin(list(only))
    pieces = job.keep(pieces.where(wanted | F.col("reject").isNotNull()))

    with configured(job.spark, _narrow_batches(found, reader)):
        totals = pieces.groupBy("meter_id", "reject").agg(*_totals()).collect()
    job.reject(from_json(row.reject, Reject) for row in totals if row.reject)
    samples, rereads = sum(row.samples for row in totals), sum(row.rereads for row in totals)
    scattered = (
        rereads > _MOST_REREADS * samples + _FEW_SAMPLES and job.settings.engine.read_path == "auto"
    )
    meters = {row.meter_id: MeterExtent(row.first, row.last) for row in totals if not row.reject}

    def keep_index() -> None:
        if index is not None and only is None:
            index.update(pieces, sum(row.pieces for row in totals))

    return Source(pieces.where(F.col("reject").isNull()), reader, meters, scattered, keep_index)


def _totals() -> list[Column]:
    return [
        F.min("first_time").alias("first"),
        F.max("last_time").alias("last"),
        F.sum("samples").alias("samples"),
        F.sum("rereads").alias("rereads"),
        F.count("*").alias("pieces"),
    ]


def parquet_files(files: Sequence[File], root: str) -> list[File]:
    """The data files among those under `root`. Hive writes them with no suffix."""
    return [
        file
        for file in files
        if not is_hidden(file.uri, root)
        and (
            file.uri.lower().endswith(PARQUET_SUFFIXES)
            or "." not in file.uri.rsplit("/", 1)[-1]
            or file.uri == root
        )
    ]


def is_catalog_table(job: Job, name: str) -> bool:
    try:
        return "/" not in name and job.spark.catalog.tableExists(name)
    except AnalysisException:
        return False


def is_delta(job: Job, uri: str) -> bool:
    return HadoopPath(job.spark, f"{uri}/_delta_log").exists()


def _locate(
    job: Job, source: TableSource, reader: ParquetReader, period: Span, only: Sequence[str] | None
) -> list[File] | DataFrame:
    """The source's files if executors can read them, else a DataFrame for Spark to scan."""
    if isinstance(source, DataFrame):
        return _pruned(source, reader, period, only)
    uri = to_uri(source)
    direct = job.settings.engine.read_path != "scan" and reader.storage.reaches(uri)
    try:
        if is_delta(job, uri):
            table = _pruned(job.spark.read.format("delta").load(uri), reader, period, only)
            files = _delta_files(job, uri, table) if direct else None
            return table if files is None else files
        if not HadoopPath(job.spark, uri).exists() and is_catalog_table(job, str(source)):
            return _pruned(job.spark.table(str(source)), reader, period, only)
        if direct:
            return parquet_files(reader.storage.files(uri), uri)
        return _pruned(job.spark.read.parquet(uri, mergeSchema=True), reader, period, only)
    except (PySparkException, Py4JJavaError) as error:
        cause = without_secrets(first_line(getattr(error, "java_exception", error)))
        raise InputError(f"{reader.name} cannot be opened: {cause}. Check the path.") from None


def _delta_files(job: Job, uri: str, table: DataFrame) -> list[File] | None:
    """A Delta table's live files, unless they do not hold its rows as they stand."""
    detail = DeltaTable.forPath(job.spark, uri).detail().collect()[0]
    if detail.minReaderVersion == 2 or _HIDING_FEATURES & set(detail.tableFeatures):
        return None
    files = [File(each) for each in sorted(table.inputFiles())]
    partitions = set(detail.partitionColumns)
    return files if all(partitions <= partition_of(file.uri).keys() for file in files) else None


def _layout(table: DataFrame, reader: ParquetReader) -> Layout:
    # A layout is told by its columns' names, and by which of them are arrays.
    arrays = {field.name: isinstance(field.dataType, ArrayType) for field in table.schema}
    schema = pa.schema(
        {name: pa.list_(pa.null()) if array else pa.null() for name, array in arrays.items()}
    )
    try:
        return detect_layout(schema, reader.options, {}, reader.stem)
    except InputError as error:
        raise InputError(f"{reader.name}: {error}") from None


def _pruned(
    table: DataFrame, reader: ParquetReader, period: Span, only: Sequence[str] | None
) -> DataFrame:
    """Filters that let Spark skip partitions and files."""
    layout = _layout(table, reader)
    time = "start_time" if layout.kind == "stored" else layout.time_column
    if period != ALL_TIME and table.schema[time].dataType == TimestampType():
        start, end = period.widen(DAY if layout.kind == "frame" else SECOND, 0)
        bounds = (F.timestamp_micros(F.lit(each)) for each in (start, end))
        table = table.where(_column(time).between(*bounds))
    if only is not None and layout.meter_id is None:
        table = table.where(_column(layout.columns["meter_id"]).cast("string").isin(list(only)))
    return table


def _scan(table: DataFrame, reader: ParquetReader, period: Span) -> DataFrame:
    layout, name = _layout(table, reader), reader.name

    def carry(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            rows = pa.Table.from_batches([batch])
            try:
                yield piece.to_batch(
                    [
                        *piece.unplaced(layout, rows, name),
                        *piece.carried(layout, rows, name, period),
                    ]
                )
            except READ_ERRORS as error:
                yield piece.to_batch([Piece(reject=to_json(piece.reject_for(error, name)))])

    return table.select([_column(each) for each in layout.columns.values()]).mapInArrow(
        carry, _PIECES
    )


def _narrow_batches(found: list[File] | DataFrame, reader: ParquetReader) -> dict[str, str]:
    """Rows of single samples are read in Spark's usual batches, not in the job's small ones."""
    narrow = isinstance(found, DataFrame) and _layout(found, reader).kind in ("instant", "value")
    return _NARROW_ROWS if narrow else {}


def _column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")
