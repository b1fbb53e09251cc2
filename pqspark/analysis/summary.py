"""The little that is kept of each meter's day for what looks further than the days beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pqspark import tables
from pqspark.analysis.history import Layer, coverage_in, join_coverage, loose_ends
from pqspark.analysis.results import Outline
from pqspark.detectors.voltage_variation import Variation
from pqspark.diagnosis.failures.assessment import assess_meter
from pqspark.diagnosis.failures.flicker import Flicker
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory, evidence_in
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.tables.archive import Coverage, Meter
from pqspark.tables.follow_up import Review
from pqspark.tables.table import Table, Time
from pqspark.times import Span


@dataclass(kw_only=True)
class DaySummary:
    """What coverage, long variations and findings need of one meter's UTC day."""

    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "The day's first instant."]
    coverage: Annotated[list[Coverage], "Its coverage."] = field(default_factory=list)
    loose_ends: Annotated[list[Variation], "Its variations at either midnight."] = field(
        default_factory=list
    )
    loose_count: Annotated[int, "How many those are, by which Delta skips days with none."] = 0
    events: Annotated[list[CausedEvent], "Its events that findings may rest on."] = field(
        default_factory=list
    )
    flicker: Annotated[list[Flicker], "Its flicker, likewise."] = field(default_factory=list)
    digests: Annotated[dict[str, int], "Of its rows in each table that has any."] = field(
        default_factory=dict
    )


DAY_SUMMARIES = Table("day_summaries", DaySummary, dated_by="start_time")

#: The names in a summary's `digests`.
DIGESTED = [table.name for table in (*tables.DAY_TABLES, tables.EVENT_WAVEFORMS)]

#: The tables that are made from all of a meter's summaries.
ASSESSED = (tables.COVERAGE, tables.FINDINGS, tables.METER_HEALTH)


def summarise(
    meter_id: str, day: Span, outlines: list[Layer[Outline]], rows: Mapping[str, list[Any]]
) -> DaySummary:
    """A day's summary from its windows and its rows of the result tables."""
    coverage, ends = coverage_in(meter_id, day, outlines), loose_ends(day, outlines)
    events, flicker = evidence_in(
        rows[tables.EVENTS.name],
        rows[tables.INTERVAL_STATS.name],
        coverage,
        rows[tables.FAULT_SEQUENCES.name],
    )
    return DaySummary(
        meter_id=meter_id,
        start_time=day.start,
        coverage=coverage,
        loose_ends=ends,
        loose_count=len(ends),
        events=events,
        flicker=flicker,
    )


def assess(
    meter: Meter,
    days: list[DaySummary],
    present: int,
    options: FindingOptions,
    reviews: Sequence[Review] = (),
) -> list[list[Any]]:
    """A meter's rows of each of `ASSESSED`, at the fleet's present."""
    days = sorted(days, key=lambda day: day.start_time)
    coverage = join_coverage(meter.meter_id, (row for day in days for row in day.coverage))
    history = MeterHistory(
        meter.meter_id,
        sorted((each for day in days for each in day.events), key=lambda each: each[:2]),
        [each for day in days for each in day.flicker],
        [Span(row.start_time, row.end_time) for row in coverage],
        meter,
    )
    findings, health = assess_meter(history, present, options, reviews)
    return [coverage, findings, [health]]
