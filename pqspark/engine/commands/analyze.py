"""The main job."""

import json
import logging
from collections.abc import Sequence
from datetime import date
from functools import partial

from pyspark.sql import SparkSession

from pqspark import tables
from pqspark.analysis.results import WINDOW_ROWS
from pqspark.analysis.window import overlap_for
from pqspark.engine.analysing.batch import analyze_batch
from pqspark.engine.planning.agenda import Agenda, Due
from pqspark.engine.planning.ledger import LEDGER
from pqspark.engine.planning.meters import Fleet, resolve_meters
from pqspark.engine.planning.plan import plan_batch
from pqspark.engine.planning.windows import Grid
from pqspark.engine.publishing.publish import Publisher
from pqspark.engine.reading.archive import Archive, open_archive
from pqspark.engine.reading.listing import TableSource, source_name
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.errors import InputError, SettingsError
from pqspark.formats.meters import MeterList, read_meters
from pqspark.settings import Config, load_settings
from pqspark.tables.bookkeeping import Run
from pqspark.times import ALL_TIME, DAY, Span, parse_period, to_date
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.meter_days import MeterDay, MeterDays
from pqspark.warehouse.places import chosen
from pqspark.warehouse.small_files import reading_uris

_FEW_WINDOWS = 2000
_WINDOWS_A_DAY = 144

log = logging.getLogger(__name__)


def analyze(
    spark: SparkSession,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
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
    max_days: int | None = None,
    strict: bool = False,
    config: Config = None,
) -> Summary:
    """Find the events in an archive, and leave every result table current.

    Args:
        spark: A session with Delta Lake.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        source: A Parquet or Delta table to read in place. By default, `waveforms`.
        meters: A `meters.csv` file, or `Meter` objects. Others get inferred nominal values.
        start, end: A half-open range whose results are replaced. With neither, only what is new
            or changed is analysed.
        detectors, interval, window, exhaustive: Override the settings of those names.
        only_meters: Analyse these meters alone.
        full: Analyse everything again.
        max_days: Take on no more than this many past days, the newest first. Days later than all
            that has been analysed are always taken. `counts["days_left"]` says how many remain.
        strict: Raise `InputError` where part of the input would go to `rejects`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    with reading_uris(spark):
        settings = load_settings(
            config,
            interval=interval,
            window=window,
            exhaustive=exhaustive,
            detectors={"enabled": detectors},
        )
        period, listed = parse_period(start, end), read_meters(meters)
    if max_days is not None and max_days < 1:
        raise SettingsError(f"--max-days cannot be {max_days}. Give 1 or more.")
    grid = Grid(settings.window_length, *overlap_for(settings))
    with running(spark, chosen(warehouse, schema), "analyze", settings, strict) as job:
        table = _table_to_read(job, source)
        job.run.source = source_name(table)
        job.run.range_start = None if start is None else period.start
        job.run.range_end = None if end is None else period.end

        with job.stage("index", "Finding the data"):
            archive = job.side_by_side(
                partial(open_archive, job, table, grid.needed_for(period), only_meters),
                partial(job.store.load_logs, [tables.METERS, tables.RUNS, LEDGER, WINDOW_ROWS]),
            )
        if not archive.meters:
            raise _no_samples(job, period != ALL_TIME or only_meters is not None)
        fleet = resolve_meters(job, listed, archive)
        if not fleet.usable:
            raise job.nothing_usable(
                f"No meter of {job.run.source} can be analysed. Check the source."
            )

        agenda = Agenda(job, archive, fleet, period)
        due = agenda.due(again=full or period != ALL_TIME, only=only_meters)
        _Analysis(job, archive, fleet, agenda, grid, period).run(due, max_days)
    return job.summary


class _Analysis:
    """Takes days from the ledger through the windows to the result tables, a batch at a time."""

    def __init__(
        self, job: Job, archive: Archive, fleet: Fleet, agenda: Agenda, grid: Grid, period: Span
    ) -> None:
        self._job, self._archive, self._fleet, self._agenda = job, archive, fleet, agenda
        self._grid, self._period = grid, period
        self._publisher = Publisher(job, fleet.known)
        self._unsaved_meters, self._published = fleet.changed, False
        self._unpublished: set[MeterDay] = set()
        self._failed = self._failed_again = 0  # Windows that gave nothing but a reject.

    def run(self, due: list[Due], max_days: int | None) -> None:
        job, taken = self._job, self._agenda.within(due, max_days)
        batches, left = self._agenda.batches(taken), set(due) - set(taken)
        self._unpublished = {each.key for each in due if each.unpublished}
        job.run.healed_runs = sorted({each.left_by for each in due if each.left_by})
        job.run.counts |= {
            "meters": len(self._fleet.usable),
            "meters_moved": self._fleet.moved,
            "windows": 0,
            "samples": 0,
            "batches": len(batches),
            "days_left": len({each.day for each in left if not each.is_retry}),
        }
        if self._period != ALL_TIME and not any(each.to_analyse for each in due):
            raise _no_samples(job, narrowed=True)
        for number, batch in enumerate(batches, 1):
            if len(batches) > 1:
                days = [to_date(each.day * DAY) for each in batch]
                log.info("Batch %d of %d: %s to %s", number, len(batches), min(days), max(days))
            with job.batch():
                self._do(batch, alone=len(batch) == len(due))
        self._conclude()

    def _do(self, batch: list[Due], alone: bool) -> None:
        job, agenda, grid, period = self._job, self._agenda, self._grid, self._period
        plan = plan_batch(job, self._archive, grid, period, batch, agenda.rules)
        if alone and period != ALL_TIME and not plan.has_samples:
            raise _no_samples(job, narrowed=True)
        changing = MeterDays(key for window in plan.windows for key in window.days())
        changing = changing.plus(each.key for each in batch if each.unpublished)
        thorough = not self._unpublished.isdisjoint(changing)
        if len(plan.windows) + _WINDOWS_A_DAY * len(changing) * thorough < _FEW_WINDOWS:
            job.expect_few_rows()
        job.begin()
        analysed = job.side_by_side(
            partial(analyze_batch, job, plan, grid, period, self._fleet.usable, agenda),
            partial(agenda.open, batch, changing),
            self._save_meters,
            self._archive.remember,
        )
        job.run.counts["windows"] += analysed.stored
        job.run.counts["samples"] += sum(window.samples for window in plan.windows)
        retried = {each.key for each in batch if each.is_retry}
        self._failed += len(analysed.failed)
        self._failed_again += sum(not retried.isdisjoint(each.days()) for each in analysed.failed)
        if plan.windows and not analysed.stored and not job.store.has(WINDOW_ROWS) and alone:
            raise job.nothing_usable(
                f"Nothing of {job.run.source} could be analysed. Check the source."
            )
        if analysed.stored or thorough:
            with job.stage("publish", "Stitching and writing tables"):
                if analysed.rows is not None:
                    job.store.append(WINDOW_ROWS, analysed.rows)
                publish = partial(self._publisher.publish, changing, thorough)
                job.side_by_side(publish, job.store_rejects)
            self._published = True
        agenda.close(batch, changing, grid.margin, analysed.flawed)

    def _conclude(self) -> None:
        job, last = self._job, self._job.previous("analyze")
        interrupted = last is not None and last.status != "finished"
        if (
            self._published
            or self._fleet.changed
            or interrupted
            or _judges_otherwise(last, job.run)
            or _review_was_cut_short(job, last)
        ):
            job.begin()
            self._save_meters()
            with job.stage("assess", "Judging the equipment"):
                self._publisher.assess(all_coverage=interrupted or last is None)
        else:
            log.info("Nothing is new: every window has been analysed with these settings.")
        self._archive.remember()
        self._archive.prune()
        windows = job.run.counts["windows"]
        # Old failures count only until a run has finished in spite of them.
        failed = self._failed if interrupted else self._failed - self._failed_again
        job.weigh(failed, failed + windows, "windows")
        if job.rejects:
            job.warn(
                f"{len(job.rejects)} part(s) of the input were set aside, and {windows} window(s) "
                "were analysed. The table `rejects` says why."
            )

    def _save_meters(self) -> None:
        self._job.store.put(tables.METERS, self._unsaved_meters, "meter_id")
        self._unsaved_meters = []


def _judges_otherwise(last: Run | None, run: Run) -> bool:
    if last is None or last.version != run.version:
        return True
    return bool(json.loads(last.settings).get("findings") != json.loads(run.settings)["findings"])


def _review_was_cut_short(job: Job, last: Run | None) -> bool:
    """Its verdict may be stored, and not yet show in the findings."""
    review = job.previous("review") if job.store.has(tables.REVIEWS) else None
    if review is None or review.status == "finished":
        return False
    return last is None or review.started_at > last.started_at


def _table_to_read(job: Job, source: TableSource | None) -> TableSource:
    if source is not None:
        return source
    if not job.store.has(tables.WAVEFORMS):
        raise InputError(
            f"{job.store.name} holds no waveforms. Run ingest first, or pass --source."
        )
    return job.store.place.locate(tables.WAVEFORMS)


def _no_samples(job: Job, narrowed: bool) -> InputError:
    within = " for that range and those meters" if narrowed else ""
    return job.nothing_usable(
        f"{job.run.source} has no samples{within}. Check the source and the range."
    )
