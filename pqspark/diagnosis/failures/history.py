"""What the failure signatures know of one meter."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import zip_longest
from typing import NamedTuple

from pqspark.diagnosis.failures.flicker import Flicker, flicker_of, readings_in
from pqspark.tables.archive import GLITCH_NOTE, Coverage, Meter
from pqspark.tables.events import Event
from pqspark.tables.faults import FaultSequence
from pqspark.tables.statistics import IntervalStats
from pqspark.times import SECOND, Span, micros

#: No signature looks at events with these causes.
IGNORED_CAUSES = (
    "unknown",
    "tap_change",
    "load_switching",
    "motor_start",
    "transformer_energizing",
    "oscillation",
)

#: Columns of `events` that count as measurements.
STEP_COLUMNS = ("step_a_pu", "step_b_pu", "step_c_pu")

FAULTS = ("fault", "incipient_fault")

#: Events that begin within this time of the first are one occasion, such as one record.
OCCASION = 5 * SECOND

#: A cause that is less sure than this is no evidence.
LEAST_CONFIDENCE = 0.6

#: The measurement that marks a glitch which no voltage shows.
CURRENTS_ALONE = "currents_alone"

#: A noisy sensor gives hundreds of spikes on a current alone. `count` takes them for this cause.
CURRENT_SPIKE = "current_spike"

_LEAST_SURGE = 1.0  # Times the load. Less is switching, unless the neutral shifts.
_OWN_SURGE = 2.0  # Times the load. Motors and banks feed less than this into a fault elsewhere.


class CausedEvent(NamedTuple):
    """An event, or with no `event_id` a gap where the recorder froze or wrote zeros."""

    time: int
    event_id: str
    cause: str
    measurements: Mapping[str, float]
    confidence: float = 1.0
    duration_s: float = 0.0

    @property
    def end(self) -> int:
        return self.time + micros(self.duration_s)

    @property
    def upstream(self) -> bool:
        """Whether it is known not to lie on the meter's feeder."""
        return self.measurements.get("upstream") == 1

    @property
    def shifted_neutral(self) -> bool:
        return "neutral_shift_pu" in self.measurements

    @property
    def local(self) -> bool:
        """Whether a fault is known to lie on the meter's feeder: by its direction or current."""
        measured = self.measurements
        surge = measured.get("burst_ratio", _OWN_SURGE) * ("fault_current_a" in measured)
        if "upstream" not in measured:
            return surge >= _OWN_SURGE
        return not self.upstream and (surge >= _LEAST_SURGE or self.shifted_neutral)

    @property
    def phases(self) -> str:
        """The phases that hold the cause."""
        return "".join(each for each in "abc" if f"on_phase_{each}" in self.measurements)

    def by_phase(self, pattern: str) -> dict[str, float]:
        """The measurements whose names fit a pattern such as `kvar_{}`."""
        measured = self.measurements
        return {phase: measured[name] for phase, name in _names(pattern) if name in measured}


@cache
def _names(pattern: str) -> list[tuple[str, str]]:
    return [(phase, pattern.format(phase)) for phase in "abc"]


@dataclass(frozen=True)
class MeterHistory:
    """Each list is in time order."""

    meter_id: str
    events: list[CausedEvent] = field(default_factory=list)
    flicker: list[Flicker] = field(default_factory=list)
    coverage: list[Span] = field(default_factory=list)
    meter: Meter | None = None

    def caused_by(self, *causes: str) -> list[CausedEvent]:
        """The events that have one of some causes with enough confidence."""
        own = (event for event in self.events if event.cause in causes)
        return [event for event in own if event.confidence >= LEAST_CONFIDENCE]

    def count(self, causes: Iterable[str], span: Span) -> int:
        """How many events of some causes lie in a span, or at its end."""
        own = (self._times.get(cause, []) for cause in causes)
        return sum(bisect_right(each, span.end) - bisect_left(each, span.start) for each in own)

    @cached_property
    def _times(self) -> dict[str, list[int]]:
        times = defaultdict(list)
        for event in self.events:
            alone = {CURRENTS_ALONE, "spike_pu"} <= event.measurements.keys()
            times[CURRENT_SPIKE if alone else event.cause].append(event.time)
        return times


def evidence_in(
    events: Iterable[Event],
    statistics: Iterable[IntervalStats],
    coverage: Iterable[Coverage] = (),
    sequences: Iterable[FaultSequence] = (),
) -> tuple[list[CausedEvent], list[Flicker]]:
    """What a history keeps of one meter's rows. Each day's may be taken alone."""
    outcomes = {each.event_ids[0]: _outcome(each) for each in sequences if each.event_ids}
    caused = [
        _caused(event, outcomes.get(event.event_id, {}))
        for event in events
        if event.cause not in IGNORED_CAUSES
    ]
    stretches = list(coverage)
    caused += [
        _gap(stretch, note, following)
        for stretch, following in zip_longest(stretches, stretches[1:])
        if (note := next((each for each in stretch.notes if each.startswith(GLITCH_NOTE)), None))
    ]
    flicker = flicker_of(readings_in(statistics))
    return sorted(caused, key=lambda each: (each.time, each.event_id)), flicker


def _gap(stretch: Coverage, note: str, following: Coverage | None) -> CausedEvent:
    """Where the other channels go on at once, the gap is a long one."""
    named = set(re.findall(r"\w+", note)).intersection(stretch.channels) or stretch.channels
    alone = {CURRENTS_ALONE: 1.0} if {name[0] for name in named} == {"i"} else {}
    length = (following and following.start_time - stretch.end_time) or SECOND
    return CausedEvent(stretch.end_time, "", "recorder_fault", alone, duration_s=length / SECOND)


def _outcome(sequence: FaultSequence) -> dict[str, float]:
    """Measurements for a sequence's first event, such as `lockout` = 1."""
    timed = {} if sequence.breaker_time_s is None else {"breaker_time_s": sequence.breaker_time_s}
    return {sequence.outcome: 1.0} | timed


def _caused(event: Event, outcome: dict[str, float]) -> CausedEvent:
    steps = {name: step for name in STEP_COLUMNS if (step := getattr(event, name)) is not None}
    return CausedEvent(
        event.start_time,
        event.event_id,
        event.cause,
        event.measurements | steps | outcome,
        1.0 if event.cause_confidence is None else event.cause_confidence,
        event.duration_s,
    )
