"""A meter's capacitor banks, as their operations show them."""

from collections.abc import Iterator, Sequence

import numpy as np

from pqspark.diagnosis.failures.history import OCCASION, CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Remark, events_of
from pqspark.signal.arrays import Floats

CLOSINGS = ("capacitor_on", "prestrike")
OPENINGS = ("capacitor_off", "restrike")

_BANK_RATIO = 1.25  # Operations whose sizes leave such a gap are of different banks.
_NEAR = 2  # operations

_MAD_TO_SIGMA = 1.4826


def banks(history: MeterHistory, *causes: str) -> Iterator[list[CausedEvent]]:
    """Each bank's operations in time order. Kvar tells banks apart, or else the voltage's step."""
    operations: list[CausedEvent] = []
    for event in history.caused_by(*causes):
        last = operations[-1] if operations else None
        again = last and (last.cause in CLOSINGS) == (event.cause in CLOSINGS)
        if not (last and again and event.time - last.time < OCCASION):
            operations.append(event)
    sized = sorted((_size(event), index) for index, event in enumerate(operations))
    start = 0
    for end, ((by_kvar, size), _) in enumerate(sized, 1):
        if end == len(sized) or sized[end][0] > (by_kvar, _BANK_RATIO * size):
            yield [operations[index] for index in sorted(each for _, each in sized[start:end])]
            start = end


def _size(event: CausedEvent) -> tuple[bool, float]:
    """That of the largest phase, which a blown fuse leaves as it was."""
    kvars = event.by_phase("kvar_{}")
    return bool(kvars), max(map(abs, (kvars or event.by_phase("step_{}_pu")).values()), default=0)


def phase_sizes(bank: Sequence[CausedEvent], pattern: str) -> tuple[list[CausedEvent], Floats]:
    """The operations that have a measurement on all three phases, and a row of it for each."""
    known = [(event, own) for event in bank if len(own := event.by_phase(pattern)) == 3]
    known = [(event, own) for event, own in known if any(own.values())]
    sizes = np.abs([list(own.values()) for _, own in known]).reshape(-1, 3)
    return [event for event, _ in known], sizes


def scatter(shares: Floats) -> float:
    """The noise of a row of each operation's shares, which a lasting change does not add to."""
    if len(shares) < 2:
        return 0.0
    return float(_MAD_TO_SIGMA * np.median(np.abs(np.diff(shares, axis=0))) / np.sqrt(2))


def persistent(clues: Sequence[Clue | None]) -> Iterator[Clue]:
    """Of a clue or None for each operation, those that a neighbour bears out on the same phase."""
    for index, clue in enumerate(clues):
        near = (*clues[max(index - _NEAR, 0) : index], *clues[index + 1 : index + 1 + _NEAR])
        if clue and any(each and {*each.phases} & {*clue.phases} for each in near):
            yield clue


def where_bank_is(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    events = events_of(clues)
    if 2 * sum(event.upstream for event in events) > len(events):
        return Remark("The bank is not on this meter's feeder, but at the bus or on another.")
    return Remark()
