"""The main job."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import from_json
from pqspark.analysis.window import overlap_for
from pqspark.engine.planning.increments import (
    fingerprinted,
    follows_interruption,
    runs_to_republish,
    to_analyse,
)
from pqspark.engine.planning.meters import Fleet, resolve_meters
from pqspark.engine.planning.windows import WINDOW_KEY, Grid, cut_windows, plan_windows, size_up
from pqspark.engine.publishing.publish import publish, unpublished_runs
from pqspark.engine.reading.sources import Source, TableSource, open_source, source_name
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.engine.udf import WindowTask, freeze_libraries
from pqspark.errors import InputError
from pqspark.formats.meters import MeterList, read_meters
from pqspark.settings import Config, load_settings
from pqspark.tables.archive import Meter
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME, Span, parse_period
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import plain_schema
from pqspark.warehouse.hadoop import Location

_FEW_WINDOWS = 2000

log = logging.getLogger(__name__)


def analyze(
    spark: SparkSession,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    source: TableSource | None = None,
    meters: MeterList = None,
    start: str | date | None = None,
    end: str | date | None = None,
    detectors: Sequence[str] | None = None,
    interval: str | None = None,
    window: str | None = None,
    exhaustive: bool | None = None,
    only_meters: Sequence[str] | None = None,
    full: bool = False,
    strict: bool = False,
    config: Config = None,
) -> Summary:
    """Find the events in an archive, and leave every result table current.

    Args:
        spark: A session with Delta Lake.
        warehouse: Where the tables are.
        source: A Parquet or Delta table to read in place. By default, `waveforms`.
        meters: A `meters.csv` file, or `Meter` objects. Others get inferred nominal values.
        start, end: A half-open range whose results are replaced. With neither, only what is new
            or changed is analysed.
        detectors, interval, window, exhaustive: Override the settings of those names.
        only_meters: Analyse these meters alone.
        full: Analyse everything again.
        strict: Raise `InputError` where part of the input would go to `rejects`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    settings = load_settings(
        config,
        interval=interval,
        window=window,
        exhaustive=exhaustive,
        detectors={"enabled": detectors},
    )
    period, listed = parse_period(start, end), read_meters(meters)
    grid = Grid(settings.window_length, *overlap_for(settings))
    with running(spark, warehouse, "analyze", settings, strict) as job:
        table, seen = _table_to_read(job, source), job.store.commits(tables.WINDOW_RESULTS)
        job.run.source = source_name(table)
        job.run.range_start = None if start is None else period.start
        job.run.range_end = None if end is None else period.end

        opened = _find_samples(job, table, grid, period, only_meters)
        fleet = resolve_meters(
            job,
            listed,
            opened,
            lambda new: opened if period == ALL_TIME else open_source(job, table, ALL_TIME, new),
        )
        plan = _plan(job, opened, grid, period, fleet, again=full or period != ALL_TIME)
        job.run.healed_runs = sorted(unpublished_runs(job))
        pending = {*job.run.healed_runs, *runs_to_republish(job)}

        windows = job.run.counts["windows"]
        if windows or pending or fleet.changed or follows_interruption(job):
            if windows < _FEW_WINDOWS and not pending:
                job.expect_few_rows()
            job.begin()
            results = job.side_by_side(
                partial(_analyze_windows, job, opened, grid, plan, period, fleet.usable),
                partial(job.store.put, tables.METERS, fleet.changed, "meter_id"),
            )
            with job.stage("publish", "Stitching and writing tables"):
                job.side_by_side(
                    partial(publish, job, results, pending, seen),
                    partial(job.store.load_logs, [tables.RUNS, *tables.DAY_TABLES]),
                    opened.keep_index,
                )
        else:
            log.info("Nothing is new: every window has been analysed with these settings.")
        if job.rejects:
            job.warn(
                f"{len(job.rejects)} part(s) of the input were set aside, and "
                f"{job.run.counts['windows']} window(s) were analysed. "
                "The table `rejects` says why."
            )
    return job.summary


def _table_to_read(job: Job, source: TableSource | None) -> TableSource:
    if source is not None:
        return source
    if not job.store.has(tables.WAVEFORMS):
        raise InputError(
            f"{job.store.name} holds no waveforms. Run ingest first, or pass --source."
        )
    return job.store.path(tables.WAVEFORMS)


def _find_samples(
    job: Job, table: TableSource, grid: Grid, period: Span, only_meters: Sequence[str] | None
) -> Source:
    with job.stage("index", "Finding the data"):
        source = job.side_by_side(
            partial(open_source, job, table, grid.needed_for(period), only_meters),
            partial(job.store.load_logs, [tables.METERS, tables.RUNS, tables.WINDOW_RESULTS]),
        )
        # A range may have samples in its overlap alone.
        ranged = period != ALL_TIME
        if not source.meters or (ranged and plan_windows(source.pieces, grid, period).isEmpty()):
            within = " for that range and those meters" if ranged or only_meters is not None else ""
            raise job.nothing_usable(
                f"{job.run.source} has no samples{within}. Check the source and the range."
            )
    return source


def _plan(
    job: Job, source: Source, grid: Grid, period: Span, fleet: Fleet, again: bool
) -> DataFrame:
    """The windows that are to be analysed. They are counted in the run's row."""
    if not fleet.usable:
        raise job.nothing_usable(f"No meter of {job.run.source} can be analysed. Check the source.")
    plan = fingerprinted(job, plan_windows(source.pieces, grid, period), grid, period, fleet.usable)
    plan = job.keep(to_analyse(job, plan, grid, again))
    windows, samples = size_up(job, plan)
    job.run.counts |= {
        "meters": len(fleet.usable),
        "meters_moved": fleet.moved,
        "windows": windows,
        "samples": samples,
    }
    return plan


def _analyze_windows(
    job: Job, source: Source, grid: Grid, plan: DataFrame, period: Span, meters: Mapping[str, Meter]
) -> DataFrame | None:
    """The planned windows' rows for `window_results`, or None if there is no window."""
    windows, samples = job.run.counts["windows"], job.run.counts["samples"]
    if windows == 0:
        return None
    context = job.spark.sparkContext
    task = context.broadcast(
        WindowTask(job.run.run_id, job.run.started_at, period, job.settings, meters, source.reader)
    )
    done = context.accumulator(0)

    def analyze_window(pieces: pd.DataFrame) -> pd.DataFrame:
        done.add(1)
        rows = task.value.analyze(pieces)
        freeze_libraries()
        return rows

    with job.stage("windows", f"Analysing {windows} window(s)", windows, lambda: done.value):
        grouped = cut_windows(source, grid, plan, windows, samples).groupBy(*WINDOW_KEY)
        rows = job.keep(grouped.applyInPandas(analyze_window, plain_schema(tables.WINDOW_RESULTS)))
        rejected = F.col("kind") == "reject"
        outcomes = (
            rows.groupBy("kind", F.when(rejected, F.col("details")).alias("reject"))
            .count()
            .collect()
        )
    job.reject(from_json(row.reject, Reject) for row in outcomes if row.reject)
    job.run.counts["windows"] = sum(row["count"] for row in outcomes if row.kind == "window")
    if job.run.counts["windows"] == 0 and not job.store.has(tables.WINDOW_RESULTS):
        raise job.nothing_usable(
            f"Nothing of {job.run.source} could be analysed. Check the source."
        )
    if job.run.counts["windows"] == 0:
        return None
    # Few files, not one for each window; by time too, so that all cores write one meter's storm.
    return rows.where(~rejected).hint("rebalance", "meter_id", "start_time")
