"""Dropping the rows that later runs have superseded."""

from pyspark.sql import functions as F

from pqspark.analysis.results import WINDOW_BYTES, WINDOW_ROWS
from pqspark.engine.planning.ledger import LEDGER
from pqspark.engine.runtime.job import Job
from pqspark.warehouse.layout import laid_out
from pqspark.warehouse.meter_days import day_span
from pqspark.warehouse.store import on_days


def prune_windows(job: Job) -> int:
    """Drop, and count, the stored windows that a later run has analysed again in full."""
    if not job.store.has(WINDOW_ROWS):
        return 0
    stored, key = job.store.snapshot(WINDOW_ROWS), ["meter_id", "start_time", "end_time"]
    windows = stored.where("kind = 'window'")
    in_full = "asked.start = unix_micros(start_time) AND asked.end = unix_micros(end_time)"
    latest = windows.where(in_full).groupBy(key).agg(F.max("analysed_at").alias("latest"))
    old = windows.join(latest, key).where("analysed_at < latest").select(*key, "run_id", "date")
    old = job.keep(old)
    counts = dict(map(tuple, old.groupBy(F.unix_date("date")).count().collect()))
    if not counts:
        return 0

    where = on_days([day_span(day) for day in counts])
    time = "coalesce(own.episode_time, own.start_time)"
    owned = F.expr(
        "own.meter_id = old.meter_id AND own.run_id = old.run_id AND "
        f"{time} >= old.start_time AND {time} < old.end_time"
    )
    rest = job.keep(stored.where(where).alias("own").join(old.alias("old"), owned, "left_anti"))
    meters, rows = rest.agg(F.count_distinct("meter_id"), F.count("*")).collect()[0]
    arranged = laid_out(rest, WINDOW_ROWS, meters, rows * WINDOW_BYTES, len(counts))
    job.store.replace(WINDOW_ROWS, arranged, where)
    return sum(counts.values())


def prune_ledger(job: Job) -> None:
    if job.store.has(LEDGER):
        entries = job.store.snapshot(LEDGER).groupBy("meter_id", "day", "stage")
        latest = entries.agg(F.max_by(F.struct(*LEDGER.schema.names), "written_at").alias("entry"))
        rows = latest.select("entry.*").coalesce(1).sortWithinPartitions("day", "meter_id")
        job.store.replace(LEDGER, rows)
