"""Bringing the result tables up to date with `window_results`.

The tables are a function of `window_results` and `meters`, and whole meter-days are replaced at a
time. So publishing can be repeated, and that is all it takes to heal a killed run.
"""

from collections.abc import Mapping
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import WINDOW_ROWS
from pqspark.analysis.summary import ASSESSED, DAY_SUMMARIES
from pqspark.engine.publishing.carry import carry
from pqspark.engine.publishing.stitch import stitch_days
from pqspark.engine.publishing.writing import DayWriter
from pqspark.engine.runtime.job import Job
from pqspark.fleet.condition import EVIDENCE, assess_fleet
from pqspark.fleet.topology import groups_of
from pqspark.tables.archive import Meter
from pqspark.warehouse.meter_days import MeterDay, MeterDays


class Publisher:
    """Publishes a run's batches one by one, and then what is made from all days."""

    def __init__(self, job: Job, meters: Mapping[str, Meter]) -> None:
        self._job, self._store, self._meters = job, job.store, meters
        self._counts: dict[MeterDay, list[int]] = {}  # The rows in each of the day tables.
        self._changed = MeterDays((), meters)

    def publish(self, changed: MeterDays, thorough: bool) -> None:
        """Write the days whose rows depend on the windows of `changed`.

        Only the rows that differ are written, unless it is `thorough`: after a killed run, or when
        more than the windows has changed.
        """
        job, groups = self._job, groups_of(self._meters.values())
        days = MeterDays(changed, self._meters).with_meters(lambda key: groups.get(key, ()))
        days = days.with_days_beside().rounded_up()

        stored = self._store.snapshot(WINDOW_ROWS)
        carried = carry(self._store, stored, days)
        days = days.plus((each.meter_id, day) for each in carried for day in each.days)
        variations = {each.meter_id: each.variations for each in carried}
        stitched = stitch_days(job, stored, days, variations, self._meters)
        writer = DayWriter(job, stitched, days, self._meters, thorough)
        writer.write(stored)

        self._counts |= {(row.meter_id, row.day): row.counts for row in writer.totals}
        self._changed = self._changed.plus(changed)

    def assess(self, all_coverage: bool) -> None:
        """Write the findings and health, and the coverage that this run changed or else all."""
        job, replace = self._job, self._store.replace
        summaries = job.keep(self._store.read(DAY_SUMMARIES).select(*EVIDENCE))
        reviews = self._store.rows(tables.REVIEWS)
        assessed = job.settle(assess_fleet(summaries, self._meters, job.settings, reviews))
        coverage, findings, health = (_rows(assessed, each.name) for each in ASSESSED)
        writes = [
            partial(replace, tables.FINDINGS, findings.coalesce(1)),
            partial(replace, tables.METER_HEALTH, health.coalesce(1)),
        ]
        if all_coverage:
            writes.append(partial(replace, tables.COVERAGE, coverage))
        elif self._changed:
            near = self._changed.with_days_beside().touching
            writes.append(partial(replace, tables.COVERAGE, coverage.where(near), near))
        job.side_by_side(*writes)
        for index, table in enumerate(tables.DAY_TABLES if self._changed else ()):
            job.run.counts[table.name] = sum(counts[index] for counts in self._counts.values())


def _rows(nested: DataFrame, column: str) -> DataFrame:
    return nested.select(F.inline(column))
