"""Upkeep of a warehouse: migration, expiry, compaction and vacuum."""

from pyspark.sql import SparkSession

from pqspark import tables
from pqspark.analysis.summary import DAY_SUMMARIES
from pqspark.engine.loading.contents import FILE_CONTENTS
from pqspark.engine.loading.devices import DEVICES
from pqspark.engine.loading.repacking import compact_waveforms
from pqspark.engine.planning.ledger import LEDGER
from pqspark.engine.reading.archive import SOURCE_INDEX
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.engine.runtime.session import configured
from pqspark.engine.upkeep.expiry import expire_waveforms
from pqspark.engine.upkeep.pruning import prune_ledger, prune_windows
from pqspark.settings import Config, load_settings
from pqspark.tables.table import Table
from pqspark.times import DAY
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import chosen
from pqspark.warehouse.small_files import reading_uris
from pqspark.warehouse.store import DELTA_HISTORY_DAYS, retention

_TABLES = [*tables.TABLES.values(), DAY_SUMMARIES, LEDGER, SOURCE_INDEX, FILE_CONTENTS, DEVICES]

# These gain a small file with each run. The others are laid out by meter, which merging would undo.
_APPENDED = [
    *(tables.RUNS, tables.REJECTS, tables.METERS, tables.COVERAGE, tables.STATUS_CHANGES),
    *(tables.REVIEWS, tables.NOTICES, SOURCE_INDEX, FILE_CONTENTS, DEVICES),
]
_COMPACTION = {
    "spark.databricks.delta.optimize.minFileSize": str(8 * 2**20),
    "spark.databricks.delta.optimize.maxFileSize": str(32 * 2**20),
}


def maintain(
    spark: SparkSession,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    keep_waveform_days: int | None = None,
    compress: bool | None = None,
    config: Config = None,
) -> Summary:
    """Migrate, compact and vacuum a warehouse. No result changes.

    Args:
        spark: A session with Delta Lake.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        keep_waveform_days: Delete raw waveforms of UTC days further back than this, where they
            have been analysed whole. Events keep their own samples. By default, nothing expires.
        compress: Compress the raw waveforms of past days. Overrides the setting of that name.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    with reading_uris(spark):
        settings = load_settings(
            config,
            maintenance={"keep_waveform_days": keep_waveform_days},
            storage={"compress": compress},
        )
    with running(spark, chosen(warehouse, schema), "maintain", settings) as job:
        store, counts = job.store, job.run.counts
        store.require_stamp()
        job.begin()
        present = list(filter(store.has, _TABLES))
        # First, since each of Delta's checkpoints forgets files by the retention of its time.
        files = job.for_each(lambda table: _set_retention(job, table), present)

        days = settings.maintenance.keep_waveform_days
        if days is not None and store.has(tables.WAVEFORMS):
            job.run.range_end = (job.run.started_at // DAY - days) * DAY
            with job.stage("expire", "Expiring waveforms"):
                expire_waveforms(job, job.run.range_end // DAY)
        with job.stage("prune", "Dropping superseded windows"):
            counts["windows_dropped"] = prune_windows(job)
            prune_ledger(job)
        with job.stage("compact", "Compacting tables"):
            counts["files_compacted"] = compact_waveforms(job)
            several = [each for each, count in zip(present, files, strict=True) if count > 1]
            with configured(spark, _COMPACTION):
                merged = job.for_each(lambda table: _compact(job, table), several)
            counts["files_compacted"] += sum(merged)
        with job.stage("vacuum", "Deleting replaced files"):
            _vacuum(job, present)
        counts["tables"] = len(present)
    return job.summary


def _set_retention(job: Job, table: Table) -> int:
    """Delta's vacuum goes by the table's properties alone. Returns how many files it has."""
    store, detail = job.store, job.store.detail(table)
    held = retention(DELTA_HISTORY_DAYS) | detail.properties
    if not store.retention.items() <= held.items():
        listed = ", ".join(f"'{key}' = '{value}'" for key, value in store.retention.items())
        store.execute(f"ALTER TABLE {store.sql_name(table)} SET TBLPROPERTIES ({listed})")
    return int(detail.numFiles)


def _compact(job: Job, table: Table) -> int:
    if table not in _APPENDED:
        return 0
    (outcome,) = job.store.execute(f"OPTIMIZE {job.store.sql_name(table)}")
    return int(outcome.metrics.numFilesRemoved)


def _vacuum(job: Job, present: list[Table]) -> None:
    quickly = {
        # Delta would list even a tiny table in 10,000 tasks, and note it in two commits.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(job.cores),
        "spark.databricks.delta.vacuum.logging.enabled": "false",
    }
    with configured(job.spark, quickly):
        job.for_each(lambda each: job.store.execute(f"VACUUM {job.store.sql_name(each)}"), present)
