"""What the failure signatures know of one meter."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pqspark.tables.archive import GLITCH_NOTE, Coverage, Meter
from pqspark.tables.events import Event
from pqspark.tables.statistics import IntervalStats
from pqspark.times import HOUR, Span

#: Long-term flicker is taken over blocks of the UTC clock that are this long.
FLICKER_BLOCK = 2 * HOUR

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

CLOSINGS = ("capacitor_on", "prestrike")
OPENINGS = ("capacitor_off", "restrike")

_BANK_RATIO = 1.25  # Operations whose sizes leave such a gap are of different banks.


class CausedEvent(NamedTuple):
    """An event, or with no `event_id` a gap where the recorder froze or wrote zeros."""

    time: int
    event_id: str
    cause: str
    measurements: Mapping[str, float]
    confidence: float = 1.0
    duration_s: float = 0.0

    @property
    def phases(self) -> str:
        """The phases that hold the cause."""
        return "".join(each for each in "abc" if f"on_phase_{each}" in self.measurements)

    def by_phase(self, pattern: str) -> dict[str, float]:
        """The measurements whose names fit a pattern such as `kvar_{}`."""
        found = {phase: self.measurements.get(pattern.format(phase)) for phase in "abc"}
        return {phase: value for phase, value in found.items() if value is not None}


class Flicker(NamedTuple):
    """One voltage's Plt in a block, or an unflagged Pst where the block has too few for one."""

    time: int
    channel: str
    severity: float


@dataclass(frozen=True)
class MeterHistory:
    """Each list is in time order."""

    meter_id: str
    events: list[CausedEvent] = field(default_factory=list)
    flicker: list[Flicker] = field(default_factory=list)
    coverage: list[Span] = field(default_factory=list)
    meter: Meter | None = None

    def caused_by(self, *causes: str) -> list[CausedEvent]:
        return [event for event in self.events if event.cause in causes]

    def banks(self, *causes: str) -> Iterator[list[CausedEvent]]:
        """Capacitor operations, with banks told apart by their largest phase's kvar."""
        bank: list[CausedEvent] = []
        for event in sorted(self.caused_by(*causes), key=_bank_size):
            if bank and _bank_size(event) > _BANK_RATIO * _bank_size(bank[-1]):
                yield sorted(bank, key=lambda each: each.time)
                bank = []
            bank.append(event)
        if bank:
            yield sorted(bank, key=lambda each: each.time)


def evidence_in(
    events: Iterable[Event], statistics: Iterable[IntervalStats], coverage: Iterable[Coverage] = ()
) -> tuple[list[CausedEvent], list[Flicker]]:
    """What a history keeps of one meter's rows. Each row is taken alone, so days may be too."""
    caused = [_caused(event) for event in events if event.cause not in IGNORED_CAUSES]
    caused += [
        CausedEvent(stretch.end_time, "", "recorder_fault", {})
        for stretch in coverage
        if any(note.startswith(GLITCH_NOTE) for note in stretch.notes)
    ]
    flicker = []
    for row in statistics:
        if row.plt is not None and row.interval_start % FLICKER_BLOCK == 0:
            flicker.append(Flicker(row.interval_start, row.channel, row.plt))
        elif row.plt is None and row.pst is not None and not row.flagged:
            flicker.append(Flicker(row.interval_start, row.channel, row.pst))
    return sorted(caused, key=lambda each: (each.time, each.event_id)), sorted(flicker)


def _caused(event: Event) -> CausedEvent:
    steps = {name: step for name in STEP_COLUMNS if (step := getattr(event, name)) is not None}
    return CausedEvent(
        event.start_time,
        event.event_id,
        event.cause,
        event.measurements | steps,
        1.0 if event.cause_confidence is None else event.cause_confidence,
        event.duration_s,
    )


def _bank_size(event: CausedEvent) -> float:
    return max(event.by_phase("kvar_{}").values(), default=0.0)
