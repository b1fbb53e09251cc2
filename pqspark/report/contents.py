"""What a report shows, as small pandas tables whose times are in microseconds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pqspark.tables.archive import Meter
from pqspark.times import DAY, HOUR, MINUTE, Span

_STEPS = (MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 28 * DAY, 364 * DAY)
_MOST_TICKS = 190


@dataclass(frozen=True)
class Ticks:
    """Equal steps of time."""

    start: int
    end: int
    step: int

    @classmethod
    def over(cls, span: Span, shortest: int) -> "Ticks":
        """The finest round steps, of `shortest` or more, of which few cover the span."""
        least = max(shortest, (span.end - span.start) / _MOST_TICKS)
        step = next((each for each in _STEPS if each >= least), _STEPS[-1])
        start = span.snap(min(step, DAY)).start
        return cls(start, start - (start - span.end) // step * step, step)

    @property
    def count(self) -> int:
        return (self.end - self.start) // self.step

    def index(self, times: Any) -> np.ndarray:
        return (np.asarray(times, np.int64) - self.start) // self.step


@dataclass(frozen=True, kw_only=True)
class Contents:
    """Apart from a row for each meter, its size does not grow with the warehouse."""

    observed: Span  # From the first to the last data in the range.
    ticks: Ticks  # The steps of `activity` and `trends`.
    #: By rank: each meter's health and counts.
    meters: pd.DataFrame
    #: The meters that get a page, by rank.
    detailed: list[str]
    known: dict[str, Meter]
    #: By `place`.
    findings: pd.DataFrame
    incidents: pd.DataFrame
    #: Rows of `events` that a `list` shows: `finding` (whose place is in that column), `meter`,
    #: `sag`, `incident` or `fault`; with the event's `place` in the list.
    events: pd.DataFrame
    #: The latest rows of `fault_sequences`, and those of the events in `drawn`; with `latest`.
    sequences: pd.DataFrame
    #: Rows of `faults` in time order: of the events in `drawn`, and the first of each sequence.
    faults: pd.DataFrame
    #: `events` by `time`, `cause` and `meter_id`, which is null for meters without a page.
    activity: pd.DataFrame
    #: Measurements by `meter_id`, `channel` and `time`.
    trends: pd.DataFrame
    #: One variation for each small cell of the ITIC plane, with the number of `events` in it.
    itic: pd.DataFrame
    #: The events whose waveforms are worth their bytes, the worthiest first.
    drawn: list[str]
    traces: pd.DataFrame
    transitions: pd.DataFrame

    @property
    def totals(self) -> dict[str, int]:
        return {
            "findings": max(self.findings.all_active, default=0),
            "meters": len(self.meters),
            "silent": (self.meters.status == "silent").sum(),
            "events": self.meters.events.sum(),
            "sags": self.meters.sags.sum(),
        }

    @property
    def calendar(self) -> Ticks:
        return Ticks.over(self.observed, max(DAY, self.ticks.step))
