"""Bringing the result tables up to date with `window_results`.

The tables are a function of `window_results` alone, and whole days are replaced at a time.
So publishing can be repeated, and that is all it takes to heal a killed run or to settle a race.
"""

from collections.abc import Mapping
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.publishing.stitch import event_waveforms, stitch_days, stitch_histories
from pqspark.engine.runtime.job import Job
from pqspark.fleet.condition import assess_fleet
from pqspark.fleet.incidents import link_incidents
from pqspark.tables.archive import Meter
from pqspark.tables.table import Table
from pqspark.times import DAY, Span, SpanSet
from pqspark.warehouse.store import on_days


def unpublished_runs(job: Job) -> set[str]:
    """Other analyses that stored windows and have not finished, unless a later run healed them."""
    runs = job.earlier_runs
    healed = {run_id for run in runs if run.status == "finished" for run_id in run.healed_runs}
    unfinished = {
        run.run_id for run in runs if run.command == "analyze" and run.status != "finished"
    }
    if not unfinished - healed:
        return set()
    # A run that died early, or is still analysing, has stored nothing to publish.
    stored = job.store.read(tables.WINDOW_RESULTS).select("run_id")
    waiting = stored.where(F.col("run_id").isin(list(unfinished - healed))).distinct()
    return {row.run_id for row in waiting.collect()}


def publish(job: Job, windows: DataFrame | None, runs: set[str], seen: int) -> None:
    """Store a run's windows; then stitch and write the days that they and those of `runs` change.

    The windows that others have stored after the first `seen` commits are published too. So runs
    that overlap write the same rows, and it does not matter which of them writes last.
    """
    store, expected, runs = job.store, seen, runs | {job.run.run_id}
    if windows is not None:
        store.append(tables.WINDOW_RESULTS, windows)
        expected += 1
    while commits := store.commits(tables.WINDOW_RESULTS):
        stored = store.read(tables.WINDOW_RESULTS, commits)
        if commits != expected:
            earlier = store.read(tables.WINDOW_RESULTS, seen)
            others = stored.select("run_id").subtract(earlier.select("run_id"))
            runs |= {row.run_id for row in others.collect()}
        _publish_snapshot(job, stored, runs)
        if store.commits(tables.WINDOW_RESULTS) == commits:
            return
        seen = expected = commits


def _publish_snapshot(job: Job, stored: DataFrame, runs: set[str]) -> None:
    store = job.store
    meters = {meter.meter_id: meter for meter in store.rows(tables.METERS)}
    histories = job.settle(stitch_histories(stored, runs))
    days = sorted(row.day for row in histories.where("changed").select("day").distinct().collect())
    where = on_days(_spans(days))
    coverage = histories.select(F.inline("coverage"))
    fresh = _day_tables(job, stored, histories, days, meters) if days else {}

    def as_published(table: Table) -> DataFrame:
        """The table after the writes below, which is quicker than waiting to read it back."""
        if table not in fresh:
            return store.read(table)
        if not store.has(table):
            return fresh[table]
        kept = store.read(table).where(f"NOT {where}")
        return kept.unionByName(fresh[table], allowMissingColumns=True)

    def write_condition() -> None:
        events, statistics = map(as_published, (tables.EVENTS, tables.INTERVAL_STATS))
        assessed = job.settle(assess_fleet(coverage, events, statistics, meters, job.settings))
        for table in (tables.FINDINGS, tables.METER_HEALTH):
            store.replace(table, assessed.select(F.inline(table.name)))

    job.side_by_side(
        write_condition,
        partial(store.replace, tables.COVERAGE, coverage),
        *(partial(store.replace, table, frame, where) for table, frame in fresh.items()),
        job.store_rejects,
    )


def _day_tables(
    job: Job, stored: DataFrame, histories: DataFrame, days: list[int], meters: Mapping[str, Meter]
) -> dict[Table, DataFrame]:
    """All meters' rows on some days, for each table that is partitioned by day."""
    stitched = job.settle(stitch_days(stored, histories, days, meters, job.settings))
    sizes = [F.sum(F.size(table.name)).alias(table.name) for table in tables.DAY_TABLES]
    job.run.counts |= stitched.agg(*sizes).collect()[0].asDict()

    spans = _spans(days)
    frames = {tables.EVENT_WAVEFORMS: event_waveforms(stored.where(on_days(spans)), stitched)}
    frames |= {table: stitched.select(F.inline(table.name)) for table in tables.DAY_TABLES}
    frames[tables.EVENTS], frames[tables.INCIDENTS] = link_incidents(
        job.store, frames[tables.EVENTS], spans, meters, job.settings
    )
    return frames


def _spans(days: list[int]) -> list[Span]:
    return SpanSet(Span(day * DAY, (day + 1) * DAY) for day in days).spans
