"""Rewriting days of `waveforms`: to compress their frames, and to merge their small files.

Whole days are replaced in commits that Delta marks as changing no data, and every frame keeps its
checksum. So a killed run loses nothing, and no day is analysed again.
"""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.loading.parts import FILE_SAMPLES, HOUR_NS, into_files
from pqspark.engine.loading.units import by_task
from pqspark.engine.loading.writing import BATCH_FRAMES, parquet_options
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.session import configured
from pqspark.formats.counts import CountFinder
from pqspark.formats.stored_frames import PREDICTED, repack
from pqspark.times import DAY, Span, to_date
from pqspark.warehouse.frames import floor_divide, spark_schema, to_frame

# A day is merged once it has this many times the files that it needs, so each is merged seldom.
_SCATTERED = 3
_SAMPLES = "sample_count * size(channels)"


class _Day(NamedTuple):
    day: date
    files: int
    files_needed: int
    plain_frames: int
    samples: int


def compact_waveforms(job: Job) -> int:
    """Rewrite the days that need it, but not today's. Returns the number of files replaced."""
    table = tables.WAVEFORMS
    days = _days_to_rewrite(job) if job.store.has(table) else []
    if days:  # A rewrite may not add the columns that an older table lacks, so this does.
        job.store.append(table, to_frame(job.spark, table, []))
    # Small days share a commit, until there is a file for each core.
    batches = into_files((("", each.samples, each.day) for each in days), job.cores * FILE_SAMPLES)
    for dates in batches:
        _rewrite(job, dates)
    if job.settings.storage.compress:
        rewritten = _of_days(job, [each.day for each in days])
        left = rewritten.where(F.col("encoding") != PREDICTED).count() if days else 0
        job.run.counts["frames_compressed"] = sum(each.plain_frames for each in days) - left
        if left:
            job.warn(
                f"{left:,} frame(s) of `waveforms` fail their checksum, and were not compressed. "
                "Restore them, or delete their rows and ingest their files again."
            )
    return sum(each.files for each in days)


def _days_to_rewrite(job: Job) -> list[_Day]:
    compress, plain = job.settings.storage.compress, F.col("encoding") != PREDICTED
    frames = job.store.read(tables.WAVEFORMS).where(F.col("date") != to_date(job.run.started_at))
    looked_at = _loaded_since_upkeep(job)
    if compress:  # Delta knows each file's encodings, so it opens no compressed one for this.
        dates = frames.where(plain).select("date").distinct().collect()
        looked_at |= F.col("date").isin([row.date for row in dates])
    named = frames.where(looked_at).withColumn("file", F.input_file_name())
    meters = named.groupBy("date", "meter_id").agg(
        F.collect_set("file").alias("files"),
        F.count_if(plain).alias("plain"),
        F.sum(F.expr(_SAMPLES)).alias("samples"),
    )
    days = meters.groupBy("date").agg(
        F.size(F.array_distinct(F.flatten(F.collect_list("files")))),
        F.sum(F.ceil(F.col("samples") / FILE_SAMPLES)),
        F.sum("plain"),
        F.sum("samples"),
    )
    return [
        each
        for each in sorted(_Day(*row) for row in days.collect())
        if each.files >= _SCATTERED * each.files_needed or (compress and each.plain_frames)
    ]


def _loaded_since_upkeep(job: Job) -> Column:
    """The dates that `ingest` may have written to since `maintain` last finished."""
    runs = job.store.rows(tables.RUNS)
    ended = [run for run in runs if (run.command, run.status) == ("maintain", "finished")]
    if not ended:
        return F.lit(True)
    since = max(run.started_at for run in ended) - DAY  # It passed over its own day.
    dates = {
        to_date(day.start)
        for run in runs
        if run.command == "ingest" and run.started_at >= since and run.range_end is not None
        for day in Span(run.range_start or 0, run.range_end).cut(DAY)
    }
    return F.col("date").isin(sorted(dates))


def _of_days(job: Job, dates: list[date]) -> DataFrame:
    return job.store.read(tables.WAVEFORMS).where(F.col("date").isin(dates))


def _rewrite(job: Job, dates: list[date]) -> None:
    compress, schema = job.settings.storage.compress, tables.WAVEFORMS.schema
    frames, hour = (
        _of_days(job, dates).select(schema.names),
        floor_divide(F.col("start_ns"), HOUR_NS),
    )
    hours = sorted(frames.groupBy("meter_id", hour).agg(F.sum(F.expr(_SAMPLES))).collect())
    files = into_files(
        ((meter, size, (meter, number)) for meter, number, size in hours), FILE_SAMPLES
    )
    tasks = [(*each, task) for task, file in enumerate(files) for each in file]
    plan = pa.table(list(zip(*tasks, strict=True)), names=["meter_id", "hour", "task"])
    if compress:
        frames = frames.mapInArrow(_compressed, spark_schema(schema))
    routed = frames.withColumn("hour", hour).join(
        F.broadcast(job.spark.createDataFrame(plan)), ["meter_id", "hour"], "left"
    )
    ordered = by_task(routed, len(files)).sortWithinPartitions("start_ns").drop("hour")
    where = "date IN ({})".format(", ".join(f"DATE'{day}'" for day in dates))
    with configured(job.spark, parquet_options(compress)):
        job.store.replace(tables.WAVEFORMS, ordered, where, ordered=True, data_change=False)


def _compressed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    finder = CountFinder()
    for batch in batches:
        for first in range(0, len(batch), BATCH_FRAMES):
            rows = [repack(row, finder) for row in batch[first : first + BATCH_FRAMES].to_pylist()]
            yield pa.RecordBatch.from_pylist(rows, tables.WAVEFORMS.schema)
