"""Which meter-days a run takes on, and in which batches."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.planning import ledger
from pqspark.engine.planning.ledger import ANALYSED, PUBLISHED, REQUESTED, Entry
from pqspark.engine.planning.meters import Fleet
from pqspark.engine.reading.archive import Archive
from pqspark.engine.runtime.job import Job
from pqspark.tables.columns import records
from pqspark.tables.ids import content_id
from pqspark.times import ALL_TIME, SECOND, Span, now
from pqspark.warehouse.meter_days import MeterDay, MeterDays, day_span, days_in

_SAMPLES_PER_CORE = 5_000_000_000  # About four minutes, of which committing adds a tenth.

# The driver holds a batch's windows, and its predicates name each day.
_MOST_METER_DAYS = 2000
_MOST_DAYS = 200


@dataclass(frozen=True)
class Due:
    """A meter's day that is to be analysed, or published, or both."""

    meter_id: str
    day: int
    samples: int
    digest: int | None
    stale: bool  # Its samples or settings are not those that were analysed.
    flawed: bool  # They are, but some could not be read, and may have been restored.
    unpublished: bool
    left_by: str | None  # The run that began on it and did not finish.
    # Windows between these two times are redone unless they were analysed since the request.
    since: int | None
    until: int | None
    requested_at: int | None
    request: str | None  # Its digest, until it has been met.

    @property
    def key(self) -> MeterDay:
        return self.meter_id, self.day

    @property
    def to_analyse(self) -> bool:
        return self.stale or self.flawed or self.request is not None

    @property
    def is_retry(self) -> bool:
        return not (self.stale or self.unpublished or self.request)


class Expired(NamedTuple):
    ever: set[MeterDay]
    absent: set[MeterDay]  # Those that have not been restored as they were.


class Agenda:
    """The ledger beside the source and the settings, as they are when the run starts."""

    def __init__(self, job: Job, archive: Archive, fleet: Fleet, period: Span) -> None:
        self._job, self._fleet, self._period = job, fleet, period
        self.rules = ledger.analysis_rules(job.settings, fleet.usable)
        tolerance_s = job.settings.incidents.clock_tolerance_s
        self._publishing = ledger.publishing_rules(tolerance_s, fleet.known)
        self._requests: list[Entry] = []
        rules = pa.table(
            {
                "meter_id": list(fleet.known),
                "analysis": pa.array(map(self.rules.get, fleet.known), pa.string()),
                "publishing": [self._publishing[key] for key in fleet.known],
            }
        )
        key = ["meter_id", "day"]
        self._days = job.settle(
            ledger.standing(job.store)
            .join(archive.days, key, "full")
            .join(self._status_counts(), key, "left")
            .join(F.broadcast(job.spark.createDataFrame(rules)), "meter_id")
        )

    def due(self, again: bool, only: Collection[str] | None) -> list[Due]:
        """The days in the order of work: what a killed run left, the newest first, then retries.

        With `again`, all of the period is redone. But if the same was asked before and has not
        been finished, that goes on.
        """
        days = days_in(self._period)
        selected = F.col("digest").isNotNull() & F.col("analysis").isNotNull()
        selected &= F.col("day").between(days[0], days[-1])
        current = F.expr("analysed.data <=> digest AND analysed.rules <=> analysis")
        found = self._days.select(
            "meter_id",
            "day",
            F.when(selected, F.col("samples")).otherwise(0).alias("samples"),
            "digest",
            selected.alias("selected"),
            (selected & ~current).alias("stale"),
            (selected & current & ~F.col("analysed.whole")).alias("flawed"),
            F.expr(
                "published IS NOT NULL AND NOT "
                "(published.rules <=> publishing AND published.data <=> status) AS unpublished"
            ),
            F.expr("if(published.rules IS NULL, published.run_id, NULL) AS left_by"),
            "requested.since",
            "requested.until",
            F.col("requested.at").alias("requested_at"),
            F.when(selected, F.col("requested.rules")).alias("request"),
        )
        wanted = F.expr("stale OR flawed OR unpublished OR request IS NOT NULL") | (
            F.col("selected") & again
        )
        table = found.where(wanted).toArrow()
        due: list[Due] = records({name: table[name] for name in table.column_names}, Due)
        if again:
            due = list(self._requested(due, table["selected"].to_pylist(), only))
        known = self._fleet.known
        return sorted(
            due,
            key=lambda each: (
                each.left_by is None,
                each.is_retry,
                -each.day,
                known[each.meter_id].group or "",
                each.meter_id,
            ),
        )

    def within(self, due: list[Due], max_days: int | None) -> list[Due]:
        """What a killed run left, days later than all that is known, and the newest of the rest."""
        if max_days is None or not due:
            return due
        (latest,) = self._days.where("published IS NOT NULL").agg(F.max("day")).collect()[0]
        past = (each for each in due if latest is None or each.day <= latest)
        ordered = sorted(past, key=lambda each: (each.is_retry, -each.day))
        put_off = set(list(dict.fromkeys(each.day for each in ordered))[max_days:])
        return [each for each in due if each.left_by or each.day not in put_off]

    def batches(self, due: list[Due]) -> list[list[Due]]:
        budget = self._job.settings.engine.batch_samples or _SAMPLES_PER_CORE * self._job.cores
        batches: list[list[Due]] = []
        samples, days = 0, set[int]()
        for each in due:
            samples += each.samples * each.to_analyse
            days.add(each.day)
            full = samples > budget or len(days) > _MOST_DAYS
            if not batches or full or len(batches[-1]) == _MOST_METER_DAYS:
                batches.append([])
                samples, days = each.samples * each.to_analyse, {each.day}
            batches[-1].append(each)
        return batches

    def expired(self, days: MeterDays) -> Expired:
        rows = self._days.where(F.col("expired").isNotNull() & F.col("day").isin(list(days.by_day)))
        absent = "digest IS NULL OR coalesce(digest != expired.data, false)"
        found = {
            (row[0], row[1]): row[2] for row in rows.selectExpr("meter_id", "day", absent).collect()
        }
        return Expired(set(found), {key for key, lacking in found.items() if lacking})

    def open(self, batch: list[Due], changing: MeterDays) -> None:
        """Note, before any of their rows is written, which days are not to be trusted."""
        entries = [self._entry(each.key, ANALYSED) for each in batch if each.to_analyse]
        entries += [self._entry(key, PUBLISHED) for key in changing]
        self._record(entries if changing else [])

    def close(
        self, batch: list[Due], changed: MeterDays, reach: int, flawed: set[MeterDay]
    ) -> None:
        """A day counts as analysed only if the run could redo all windows that it reaches."""
        entries = []
        for each in filter(lambda each: each.to_analyse, batch):
            reached = day_span(each.day).widen(reach, reach)
            entry = self._entry(each.key, ANALYSED)
            entry.rules, entry.whole = self.rules[each.meter_id], each.key not in flawed
            entry.data = each.digest if reached.clip(self._period) == reached else None
            entries += [entry, self._entry(each.key, REQUESTED)] if each.request else [entry]
        status = {}
        if changed and self._job.store.has(tables.STATUS_CHANGES):
            counts = self._status_counts().where(F.col("day").isin(list(changed.by_day)))
            status = {(row.meter_id, row.day): row.status for row in counts.collect()}
        for key in changed:
            entry = self._entry(key, PUBLISHED)
            entries.append(replace(entry, rules=self._publishing[key[0]], data=status.get(key)))
        self._record(entries)

    def _requested(
        self, due: list[Due], selected: list[bool], only: Collection[str] | None
    ) -> Iterator[Due]:
        run = self._job.run
        request = content_id(run.source, run.settings, *self._period, repr(sorted(only or ())))
        begun = any(each.request == request for each in due)
        for each, chosen in zip(due, selected, strict=True):
            if chosen and not begun:
                since, until = day_span(each.day).widen(0, SECOND).clip(self._period)
                entry = self._entry(each.key, REQUESTED)
                self._requests.append(
                    replace(
                        entry, written_at=run.started_at, rules=request, since=since, until=until
                    )
                )
                yield replace(
                    each, since=since, until=until, requested_at=run.started_at, request=request
                )
                continue
            # The days at a range's edges stay stale, and must not be taken again and again.
            rest = replace(each, stale=each.stale and self._period == ALL_TIME)
            if rest.to_analyse or rest.unpublished:
                yield rest

    def _status_counts(self) -> DataFrame:
        """Status changes reach `fault_sequences`, and may come after their samples."""
        changes = self._job.store.read(tables.STATUS_CHANGES)
        day = F.unix_date("date").cast("long").alias("day")
        return changes.groupBy("meter_id", day).agg(F.count("*").alias("status"))

    def _entry(self, key: MeterDay, stage: str) -> Entry:
        run_id = self._job.run.run_id
        return Entry(meter_id=key[0], day=key[1], stage=stage, run_id=run_id, written_at=now())

    def _record(self, entries: Iterable[Entry]) -> None:
        ledger.record(self._job.store, [*self._requests, *entries])
        self._requests = []
