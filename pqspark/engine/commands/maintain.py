"""Upkeep of a warehouse: migration, expiry, compaction and vacuum."""

from functools import partial

from delta import DeltaTable
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.loading.writing import parquet_options
from pqspark.engine.publishing.publish import unpublished_runs
from pqspark.engine.reading.index import FILE_INDEX
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.engine.runtime.session import configured
from pqspark.settings import Config, load_settings
from pqspark.tables.table import Table
from pqspark.times import DAY, to_date
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.hadoop import Location

# Files past this size are left alone, so that the raw archive is not rewritten every week.
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(32 * 2**20),
    "spark.databricks.delta.optimize.maxFileSize": str(256 * 2**20),
}


def maintain(
    spark: SparkSession,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    keep_waveform_days: int | None = None,
    config: Config = None,
) -> Summary:
    """Migrate, compact and vacuum a warehouse. No result changes.

    Args:
        spark: A session with Delta Lake.
        warehouse: Where the tables are.
        keep_waveform_days: Delete raw waveforms of UTC days further back than this. Events keep
            their own samples. By default, nothing expires.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    settings = load_settings(config, maintenance={"keep_waveform_days": keep_waveform_days})
    with running(spark, warehouse, "maintain", settings) as job:
        job.store.require_stamp()
        _expire_waveforms(job)
        job.begin()
        with job.stage("prune", "Dropping superseded windows"):
            _drop_superseded(job)
        present = list(filter(job.store.has, [*tables.TABLES.values(), FILE_INDEX]))
        done: list[Table] = []
        with job.stage("compact", "Compacting tables", len(present), lambda: len(done)):
            job.run.counts["files_compacted"] = 0
            for table in present:
                job.store.commit(partial(_compact, job, table))
                _vacuum(job, table)
                done.append(table)
        job.run.counts["tables"] = len(present)
    return job.summary


def _delta(job: Job, table: Table) -> DeltaTable:
    return DeltaTable.forPath(job.spark, job.store.path(table))


def _expire_waveforms(job: Job) -> None:
    days = job.settings.maintenance.keep_waveform_days
    if days is None or not job.store.has(tables.WAVEFORMS):
        return
    # Recorded before anything is deleted: `analyze` leaves the windows before it as they are.
    job.run.range_end = (job.run.started_at // DAY - days) * DAY
    job.begin()
    with job.stage("expire", "Expiring waveforms"):
        old = F.col("date") < F.lit(to_date(job.run.range_end))
        job.run.counts["frames_expired"] = job.store.read(tables.WAVEFORMS).where(old).count()
        job.store.commit(lambda: _delta(job, tables.WAVEFORMS).delete(old))


def _drop_superseded(job: Job) -> None:
    """Delete stored windows that a later, published run has analysed again in full."""
    if not job.store.has(tables.WINDOW_RESULTS):
        return
    windows = job.store.read(tables.WINDOW_RESULTS).where(F.col("kind") == "window")
    windows = windows.where(~F.col("run_id").isin(list(unpublished_runs(job))))
    key = ["meter_id", "start_time", "end_time"]
    whole = F.format_string("[%d,%d]", F.unix_micros("start_time"), F.unix_micros("end_time"))
    asked_in_full = windows.where(F.get_json_object("outline", "$.asked") == whole)
    latest = asked_in_full.groupBy(key).agg(F.max("analysed_at").alias("latest"))
    superseded = job.keep(
        windows.join(latest, key)
        .where(F.col("analysed_at") < F.col("latest"))
        .select(*key, "run_id")
    )
    job.run.counts["windows_dropped"] = superseded.count()
    if job.run.counts["windows_dropped"]:
        owned = (
            "stored.meter_id = old.meter_id AND stored.run_id = old.run_id AND "
            "coalesce(stored.episode_time, stored.start_time) >= old.start_time AND "
            "coalesce(stored.episode_time, stored.start_time) < old.end_time"
        )
        stored = _delta(job, tables.WINDOW_RESULTS).alias("stored")
        merge = stored.merge(superseded.alias("old"), owned).whenMatchedDelete()
        job.store.commit(merge.execute)


def _compact(job: Job, table: Table) -> None:
    with configured(
        job.spark, _COMPACTION | (parquet_options(False) if table == tables.WAVEFORMS else {})
    ):
        (outcome,) = _delta(job, table).optimize().executeCompaction().collect()
    job.run.counts["files_compacted"] += outcome.metrics.numFilesRemoved


def _vacuum(job: Job, table: Table) -> None:
    listing = {
        # Delta would list even a tiny table in 10,000 tasks.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(
            job.spark.sparkContext.defaultParallelism
        ),
        # Its two empty commits would look to a running analysis like new windows.
        "spark.databricks.delta.vacuum.logging.enabled": "false",
    }
    with configured(job.spark, listing):
        _delta(job, table).vacuum(24 * job.settings.maintenance.keep_history_days)
