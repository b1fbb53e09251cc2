"""Loading files and tables into `waveforms`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from os import PathLike

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import from_json, to_json
from pqspark.engine.planning.windows import WINDOW_KEY, Grid, cut_windows, plan_windows, size_up
from pqspark.engine.reading.pieces import PieceLoader, reject_for
from pqspark.engine.reading.sources import (
    PARQUET_SUFFIXES,
    TableSource,
    is_catalog_table,
    is_delta,
    open_source,
    source_name,
)
from pqspark.engine.reading.storage import File, Storage, is_hidden
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.engine.runtime.session import configured
from pqspark.errors import InputError
from pqspark.formats.bays import listed
from pqspark.formats.files import Note, RecordingFile, find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.formats.stored_frames import encode
from pqspark.settings import Config, load_settings
from pqspark.signal.recording import Recording
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME, HOUR
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import floor_divide, spark_schema, to_frame
from pqspark.warehouse.hadoop import HadoopPath, Location, to_uri, without_secrets

# Frames, and rows that only hold a note or a reject.
_SCHEMA = tables.WAVEFORMS.schema.append(pa.field("note", pa.string())).append(
    pa.field("reject", pa.string())
)
_FRAME_KEY = ["meter_id", "start_ns", "checksum"]
_BATCH_FRAMES = 64

# A window reads whole row groups, so they are kept small. Samples do not repeat: no dictionary.
PARQUET_OPTIONS = {
    "parquet.block.size": str(8 * 2**20),
    "parquet.page.size.row.check.min": "4",
    "parquet.page.size.row.check.max": "16",
    "parquet.enable.dictionary#samples": "false",
    "parquet.column.statistics.enabled#samples": "false",
}


def ingest(
    spark: SparkSession,
    paths: TableSource | Sequence[TableSource],
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    meter: str | None = None,
    start_time: str | None = None,
    timezone: str | None = None,
    sample_rate: float | None = None,
    channels: Sequence[str] | None = None,
    dry_run: bool = False,
    strict: bool = False,
    config: Config = None,
) -> Summary:
    """Load recordings into `waveforms`. Frames that are there already are not added again.

    Args:
        spark: A session with Delta Lake.
        paths: Files, folders, globs or tables.
        warehouse: Where the tables are.
        meter, start_time, timezone, sample_rate, channels: What the files do not say; these
            override the `[source]` settings of the same names.
        dry_run: Read and report, but write nothing.
        strict: Raise `InputError` where part of the input would go to `rejects`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    given = {"meter": meter, "timezone": timezone, "sample_rate": sample_rate, "channels": channels}
    settings = load_settings(config, source=given | {"start_time": start_time and str(start_time)})
    sources = [paths] if isinstance(paths, str | PathLike | DataFrame) else list(paths)
    with running(spark, warehouse, "ingest", settings, strict, dry_run) as job:
        job.run.source = ", ".join(map(source_name, sources[:10])) + ", ..." * (len(sources) > 10)
        found = _sort_out(job, sources)
        with job.stage("read", "Reading recordings"):
            parts = [_read_table(job, table) for table in found.tables]
            parts += [_read_files(job, found.recordings)] if found.recordings else []
            parts = [part for part in parts if part is not None]
            if not parts:
                raise job.nothing_usable(
                    f"{job.run.source} holds no recording. "
                    "Give WAV, COMTRADE, CSV, Parquet or Delta."
                )
            rows = job.keep(reduce(DataFrame.union, parts))  # type: ignore[arg-type]
            first, last = _report(job, rows, found)
        if not dry_run:
            with job.stage("write", "Writing waveforms"):
                job.begin()
                _append_new(job, rows.where(F.col("meter_id").isNotNull()), first, last)
    return job.summary


@dataclass
class _Found:
    tables: list[TableSource | list[File]] = field(default_factory=list)
    recordings: list[RecordingFile] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)


def _sort_out(job: Job, sources: Iterable[TableSource]) -> _Found:
    found, storage, others = _Found(), Storage.of(job.spark), set()
    for source in sources:
        if isinstance(source, DataFrame):
            found.tables.append(source)
            continue
        uri = to_uri(source)
        named = not HadoopPath(job.spark, uri).exists() and is_catalog_table(job, str(source))
        if named or not storage.reaches(uri) or is_delta(job, uri):
            found.tables.append(source)
            continue
        files = [
            file for file in storage.files(uri) if not file.uri.startswith(job.store.uri + "/")
        ]
        deltas = tuple(
            {
                file.uri.split("/_delta_log/")[0] + "/"
                for file in files
                if "/_delta_log/" in file.uri
            }
        )
        found.tables += [folder.rstrip("/") for folder in sorted(deltas)]
        files = [
            file
            for file in files
            if not is_hidden(file.uri, uri) and not file.uri.startswith(deltas)
        ]
        parquet = [file for file in files if file.uri.lower().endswith(PARQUET_SUFFIXES)]
        if parquet:  # A folder of nothing else is a table, and may name its meter.
            found.tables.append(uri if len(parquet) == len(files) and not deltas else parquet)
        others |= {file.uri for file in files} - {file.uri for file in parquet}
    found.recordings, found.passed_over = find_recordings(sorted(others))
    return found


def _read_files(job: Job, files: list[RecordingFile]) -> DataFrame:
    storage, options = Storage.of(job.spark), job.settings.source

    def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for text in (text for batch in batches for text in batch["file"].to_pylist()):
            yield from _file_rows(from_json(text, RecordingFile), storage, options)

    names = job.spark.createDataFrame(pa.table({"file": [to_json(file) for file in files]}))
    tasks = min(len(files), 4 * job.spark.sparkContext.defaultParallelism)
    return names.repartition(tasks).mapInArrow(read, spark_schema(_SCHEMA))


def _file_rows(
    file: RecordingFile, storage: Storage, options: ReadOptions
) -> Iterator[pa.RecordBatch]:
    name = without_secrets(file.path)
    try:
        for item in read_file(file, storage.open, options):
            if not isinstance(item, Note):
                yield from _frame_rows(item.frames())
            elif item.kind == "reject":
                yield _remark(
                    reject=to_json(Reject(source=name, meter_id=item.meter_id, reason=item.text))
                )
            else:
                yield _remark(note=to_json(item))
    except InputError as error:
        yield _remark(reject=to_json(reject_for(error, name)))


def _read_table(job: Job, table: TableSource | list[File]) -> DataFrame | None:
    source, grid = open_source(job, table, ALL_TIME), Grid(job.settings.window_length)
    plan, reader = job.keep(plan_windows(source.pieces, grid, ALL_TIME)), source.reader
    windows, samples = size_up(job, plan)
    if windows == 0:
        return None

    def read(pieces: pa.Table) -> pa.Table:
        meter_id, core = pieces["meter_id"][0].as_py(), grid.core(pieces["window"][0].as_py())
        loader = PieceLoader(reader, meter_id, pieces.to_pandas())
        batches: list[pa.RecordBatch] = []
        try:
            batches += _frame_rows(
                each for each in loader.load(core) if core.holds(each.start_ns // 1000)
            )
        except InputError as error:
            loader.rejects.append(reject_for(error, reader.name, meter_id))
        return pa.Table.from_batches(
            batches + [_remark(reject=to_json(each)) for each in loader.rejects], _SCHEMA
        )

    grouped = cut_windows(source, grid, plan, windows, samples).groupBy(*WINDOW_KEY)
    return grouped.applyInArrow(read, spark_schema(_SCHEMA))


def _frame_rows(frames: Iterable[Recording]) -> Iterator[pa.RecordBatch]:
    rows = map(encode, frames)
    while batch := list(islice(rows, _BATCH_FRAMES)):
        yield pa.RecordBatch.from_pylist([vars(row) for row in batch], _SCHEMA)


def _remark(**text: str) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([text], _SCHEMA)


def _report(job: Job, rows: DataFrame, found: _Found) -> tuple[int, int]:
    """Read everything, and tell what came of it. Returns the first and last frame's time."""
    totals = (
        rows.groupBy("meter_id", "note", "reject")
        .agg(
            F.count("*").alias("rows"),
            F.sum(F.col("sample_count") * F.size("channels")).alias("samples"),
            F.min(F.unix_micros("start_time")).alias("first"),
            F.max(F.unix_micros("start_time")).alias("last"),
        )
        .collect()
    )
    job.reject(from_json(row.reject, Reject) for row in totals if row.reject)
    meters = [row for row in totals if row.meter_id is not None]
    notes = [(from_json(row.note, Note), row.rows) for row in totals if row.note]
    others = sorted(
        note.text for note, rows in notes if note.kind == "passed_over" for _ in range(rows)
    )
    if not meters:
        raise job.nothing_usable(
            f"{job.run.source} holds no samples. {others[0] if others else 'Check the files.'}"
        )
    job.notes += _mappings(note for note, _ in notes if note.kind == "mapping")
    job.run.counts |= {
        "files": len(found.recordings),
        "tables": len(found.tables),
        "passed_over": len(found.passed_over) + len(others),
        "meters": len(meters),
        "frames": sum(row.rows for row in meters),
        "samples": sum(row.samples for row in meters),
    }
    if job.rejects:
        job.warn(
            f"{len(job.rejects)} part(s) of the input were set aside, and {len(meters)} meter(s) "
            "were read. The table `rejects` says why."
        )
    return min(row.first for row in meters), max(row.last for row in meters)


def _mappings(notes: Iterable[Note]) -> list[str]:
    """A line for each thing to say, led by the meters that it holds for."""
    meters = defaultdict(set)
    for note in notes:
        meters[note.text].add(str(note.meter_id))
    return sorted(f"{listed(sorted(own))}: {text}" for text, own in meters.items())


def _append_new(job: Job, frames: DataFrame, first: int, last: int) -> None:
    """Add the frames that `waveforms` lacks, laid out by meter and hour."""
    store, hour = job.store, floor_divide(F.unix_micros("start_time"), HOUR)
    if not store.has(tables.WAVEFORMS):
        store.append(tables.WAVEFORMS, to_frame(job.spark, tables.WAVEFORMS, []))
    # The write reads the table, so Delta makes it start again if another run adds these frames.
    bounds = (F.timestamp_micros(F.lit(time)) for time in (first, last))
    held = store.read(tables.WAVEFORMS).where(F.col("start_time").between(*bounds))
    frames = frames.join(held.select(_FRAME_KEY), _FRAME_KEY, "left_anti")
    added = frames.select(_FRAME_KEY).distinct().count()
    by_time = Window.partitionBy("meter_id", "hour").orderBy("start_ns", "checksum")
    repeated = (F.lag("start_ns").over(by_time) == F.col("start_ns")) & (
        F.lag("checksum").over(by_time) == F.col("checksum")
    )
    unique = (
        frames.withColumn("hour", hour)
        .withColumn("repeated", repeated)
        .where("repeated IS NOT TRUE")
    )
    if added:
        with configured(job.spark, PARQUET_OPTIONS):  # As a writer's options, Delta drops them.
            store.append(tables.WAVEFORMS, unique)
    job.run.counts["frames_added"] = added
