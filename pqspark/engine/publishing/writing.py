"""Stitched days into their tables, with what joins them across meters: incidents and faults."""

from collections.abc import Mapping
from functools import partial

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.summary import DAY_SUMMARIES
from pqspark.engine.publishing.stitch import STITCHED
from pqspark.engine.publishing.waveforms import place_waveforms
from pqspark.engine.runtime.job import Job
from pqspark.fleet.faults import locate_fleet_faults
from pqspark.fleet.incidents import link_incidents
from pqspark.fleet.topology import networks_of
from pqspark.tables.archive import Meter
from pqspark.tables.table import Table
from pqspark.warehouse.frames import conform
from pqspark.warehouse.layout import laid_out
from pqspark.warehouse.meter_days import MeterDay, MeterDays, day_of, days_in
from pqspark.warehouse.store import on_days

_ROW_A_DAY = (tables.DAILY_STATS, DAY_SUMMARIES)


class DayWriter:
    def __init__(
        self,
        job: Job,
        stitched: DataFrame,
        days: MeterDays,
        meters: Mapping[str, Meter],
        thorough: bool,
    ) -> None:
        self._job, self._store, self._meters = job, job.store, meters
        self._days, self._thorough = days, thorough
        self._before: dict[MeterDay, dict[str, int]] = {}
        self._stitched, self.totals = job.side_by_side(
            partial(_computed, job, stitched), self._read_digests
        )

    def write(self, stored: DataFrame) -> None:
        """`stored` is `window_results`, as the days were stitched from it."""
        plain = (each for each in tables.DAY_TABLES if each != tables.EVENTS)
        self._job.side_by_side(
            self._write_events,
            partial(self._write_waveforms, stored),
            self._write_faults,
            *(partial(self._write, table, self._differing(table)) for table in plain),
        )
        # Last, since how the summaries differ tells a rerun what to write.
        self._write(DAY_SUMMARIES, self._days)

    def _read_digests(self) -> None:
        if self._store.has(DAY_SUMMARIES) and not self._thorough:
            summaries = self._store.read(DAY_SUMMARIES).where(self._days.dated)
            rows = summaries.select("meter_id", day_of("start_time"), "digests").collect()
            self._before = {(meter_id, day): digests for meter_id, day, digests in rows}

    def _differing(self, table: Table, derived: Table | None = None) -> MeterDays:
        """The days whose rows in a table are not those stored, for it and for one made from it."""
        if self._thorough or not self._store.has(derived or table):
            return self._days
        after = {(row.meter_id, row.day): row.digests.get(table.name) for row in self.totals}
        return self._days.among(
            key for key in self._days if after.get(key) != self._before.get(key, {}).get(table.name)
        )

    def _rows(self, table: Table, days: MeterDays) -> DataFrame:
        return conform(self._stitched.select(F.inline(table.name)), table).where(days.dated)

    def _write(self, table: Table, days: MeterDays, rows: DataFrame | None = None) -> None:
        if not days:
            return
        index, keys = STITCHED.index(table), set(days)
        own = [row for row in self.totals if (row.meter_id, row.day) in keys and row.counts[index]]
        meters = 1 if table in _ROW_A_DAY else len({row.meter_id for row in own})
        size = sum(row.sizes[index] for row in own)
        rows = self._rows(table, days) if rows is None else rows
        self._store.replace(
            table, laid_out(rows, table, meters, size, len(days.by_day)), days.dated
        )

    def _write_waveforms(self, stored: DataFrame) -> None:
        if days := self._differing(tables.EVENT_WAVEFORMS):
            place_waveforms(self._job, stored, self._stitched, days)

    def _write_events(self) -> None:
        """With the incidents, and the events of other meters that have joined or left one."""
        job, store = self._job, self._store
        days = self._differing(tables.EVENTS, tables.INCIDENTS)
        related = networks_of(self._meters.values())
        if not days or not (related or self._thorough or not store.has(tables.INCIDENTS)):
            self._write(tables.EVENTS, days)
            return
        # An incident may lie across midnight.
        near = MeterDays(self._days).among(
            (meter_id, day + step) for meter_id, day in days for step in (-1, 0, 1)
        )
        dates, beside = on_days(near.spans), on_days(near.with_days_beside().spans)
        others = store.snapshot(tables.EVENTS).where(f"{beside} AND NOT {days.dated}")
        events = self._rows(tables.EVENTS, days).unionByName(others, True)
        incidents = job.settle(link_incidents(events, near.spans, self._meters, job.settings))
        starting = conform(incidents, tables.INCIDENTS).where(dates)
        store.replace(tables.INCIDENTS, starting.coalesce(1), dates)

        links = incidents.select("incident_id", F.explode("event_ids").alias("event_id"))
        if store.has(tables.EVENTS):
            before = others.where(dates).withColumnRenamed("incident_id", "was")
            moved = before.join(links, "event_id", "left").where("NOT was <=> incident_id")
            keys = moved.select("meter_id", day_of("start_time")).distinct().collect()
            days = days.plus((meter_id, day) for meter_id, day in keys)
        linked = events.where(days.dated).drop("incident_id").join(links, "event_id", "left")
        self._write(tables.EVENTS, days, linked)

    def _write_faults(self) -> None:
        """With those of the meters at the other ends of the lines."""
        days = self._differing(tables.FAULT_STAGES, tables.FAULTS)
        if not days:
            return
        others = self._store.snapshot(tables.FAULT_STAGES).where(f"NOT {days.dated}")
        stages = self._rows(tables.FAULT_STAGES, days).unionByName(others, True)
        reached = days.with_days_beside().by_meter
        days = days.plus(
            (meter.meter_id, day)
            for meter in self._meters.values()
            for span in reached.get(meter.remote_meter_id or "", ())
            for day in days_in(span)
        )
        faults = locate_fleet_faults(stages, days, self._meters)
        self._store.replace(tables.FAULTS, faults.coalesce(1), days.dated)


def _computed(job: Job, stitched: DataFrame) -> tuple[DataFrame, list[Row]]:
    stitched = job.settle(stitched)
    return stitched, stitched.select("meter_id", "day", "digests", "counts", "sizes").collect()
