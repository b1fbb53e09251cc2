"""A batch's windows whose input or settings differ from when they were last analysed."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pyspark.sql import functions as F

from pqspark.analysis.results import WINDOW_ROWS
from pqspark.engine.planning.agenda import Due
from pqspark.engine.planning.windows import Grid, plan_windows, require_room
from pqspark.engine.reading.archive import Archive
from pqspark.engine.reading.sources import Source
from pqspark.engine.runtime.job import Job
from pqspark.times import MINUTE, Span, SpanSet
from pqspark.warehouse.frames import floor_divide
from pqspark.warehouse.meter_days import MeterDay, MeterDays, day_span, days_in


class Stored(NamedTuple):
    """The latest analysis of a window."""

    analysed_at: int
    fingerprint: str | None


class Window(NamedTuple):
    meter_id: str
    number: int
    core: Span
    samples: int
    fingerprint: str  # A digest of all that its results depend on.
    stored: Stored | None

    def days(self, before: int = 0, after: int = 0) -> list[MeterDay]:
        return [(self.meter_id, day) for day in days_in(self.core.widen(before, after))]


@dataclass
class Plan:
    source: Source | None = None
    days: list[MeterDay] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    has_samples: bool = False  # Whether any window has data, changed or not.


def plan_batch(
    job: Job, archive: Archive, grid: Grid, period: Span, batch: list[Due], rules: Mapping[str, str]
) -> Plan:
    """Of the windows in `period` that the batch's samples reach, those to analyse."""
    due = {each.key: each for each in batch if each.to_analyse}
    if not due:
        return Plan()
    reached = defaultdict(list)
    for meter_id, day in due:
        reached[meter_id].append(day_span(day).widen(grid.margin, grid.margin).clip(period))
    wanted = {meter_id: SpanSet(spans) for meter_id, spans in reached.items()}
    # With a minute to spare, since a window's digest takes in whole pieces of whole minutes.
    needed = {
        meter_id: [grid.needed_for(span).widen(MINUTE, MINUTE) for span in own.spans]
        for meter_id, own in wanted.items()
    }
    source = archive.near(needed)
    found = plan_windows(source.pieces, grid, period).select(
        "meter_id", "window", "samples", "digest"
    )
    stored, plan = _stored_windows(job, grid, wanted), Plan(source, list(due))
    for meter_id, number, samples, digest in zip(
        *found.toArrow().to_pydict().values(), strict=True
    ):
        core = grid.core(number)
        if wanted[meter_id].within(core):
            plan.has_samples = True
            parts = " ".join(map(str, (rules[meter_id], digest, *core.clip(period))))
            fingerprint = hashlib.md5(parts.encode(), usedforsecurity=False).hexdigest()
            window = Window(
                meter_id, number, core, samples, fingerprint, stored.get((meter_id, number))
            )
            if not _is_current(window, due):
                require_room(job, meter_id, samples)
                plan.windows.append(window)
    return plan


def _is_current(window: Window, due: Mapping[MeterDay, Due]) -> bool:
    if window.stored is None or window.stored.fingerprint != window.fingerprint:
        return False
    return all(time <= window.stored.analysed_at for time in _requests(window, due))


def _requests(window: Window, due: Mapping[MeterDay, Due]) -> Iterator[int]:
    for each in filter(None, map(due.get, window.days(before=1))):
        if each.requested_at and window.core.overlaps(Span(each.since or 0, each.until or 0)):
            yield each.requested_at


def _stored_windows(
    job: Job, grid: Grid, wanted: Mapping[str, SpanSet]
) -> dict[tuple[str, int], Stored]:
    if not job.store.has(WINDOW_ROWS):
        return {}
    days = MeterDays(
        (meter_id, day)
        for meter_id, own in wanted.items()
        for span in own.spans
        for day in days_in(span)
    )
    first = floor_divide(F.unix_micros("start_time"), grid.length)
    last = floor_divide(F.unix_micros("end_time") - 1, grid.length)
    latest = (
        job.store.read(WINDOW_ROWS)
        .where(f"kind = 'window' AND {days.touching}")
        .withColumn("window", F.explode(F.sequence(first, last)))
        .groupBy("meter_id", "window")
        .agg(F.unix_micros(F.max("analysed_at")), F.max_by("fingerprint", "analysed_at"))
    )
    rows = zip(*latest.toArrow().to_pydict().values(), strict=True)
    return {(meter_id, number): Stored(*rest) for meter_id, number, *rest in rows}
