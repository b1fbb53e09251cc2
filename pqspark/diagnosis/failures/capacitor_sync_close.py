"""A bank that should close at voltage zero, and does not."""

import math
from collections.abc import Iterator

from pqspark.diagnosis.failures.banks import banks, persistent, where_bank_is
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature

_AT_ZERO_DEG = 20
_BY_CHANCE = _AT_ZERO_DEG / 90
_BY_CONTROL = 0.9
_AT_ONCE_DEG = 6.0  # A sample, at 64 to the cycle.
_LOUDER = 2.0  # A pole that is far from zero rings this much more than one that is near it.
_PLAINLY = 1.2  # And at least this much, though the poles ring together.

# Log-likelihood ratios of control against chance. A run of good closings could come anywhere in
# years of data, so it needs more evidence than one with which the data begin.
_CONVINCING, _HEAD_START = 12.0, 4.0


def synchronous_closings(
    bank: list[CausedEvent], history: MeterHistory, options: FindingOptions
) -> list[CausedEvent]:
    """A bank's closings from the time that it is known to have synchronous control."""
    evidence = _CONVINCING if history.meter_id in options.synchronous_meters else _HEAD_START
    for index, event in enumerate(bank):
        if evidence >= _CONVINCING:
            return bank[index:]
        evidence = max(evidence + _weight(list(_errors(event).values())), 0.0)
    return []


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for bank in banks(history, "capacitor_on"):
        closings = synchronous_closings(bank, history, options)
        yield from persistent([_mistimed(event, options.closing_error_deg) for event in closings])


def _errors(event: CausedEvent) -> dict[str, float]:
    """Each pole's distance from voltage zero, but for those whose ringing belies it.

    A pole that closes at zero leaves little mark, so its time is read off noise or the next pole's.
    """
    angles = event.by_phase("closing_angle_{}_deg")
    ringing = dict.fromkeys(angles, 0.0) | event.by_phase("ringing_{}_pu")
    errors = {phase: min(angle, 180 - angle) for phase, angle in angles.items()}
    off_zero = {phase for phase, error in errors.items() if error > _AT_ZERO_DEG}
    floors = (size * (1 / _LOUDER if k in off_zero else _PLAINLY) for k, size in ringing.items())
    least = max(floors, default=0.0)
    belied = {phase for phase in off_zero if ringing[phase] < least}
    at_once = [
        (first, second)
        for first, second in ("ab", "bc", "ca")
        if len(angles) == 3 and abs((angles[second] - angles[first] + 30) % 180 - 90) < _AT_ONCE_DEG
    ]
    if len(at_once) == 1 and len(rest := off_zero - belied) == 1 and rest < set(at_once[0]):
        (echo,), (partner,) = rest, set(at_once[0]) - rest
        if partner not in off_zero and ringing[echo] <= _LOUDER * ringing[partner]:
            belied.add(echo)
    return {phase: error for phase, error in errors.items() if phase not in belied}


def _mistimed(event: CausedEvent, limit_deg: float) -> Clue | None:
    errors = _errors(event)
    if late := "".join(phase for phase, error in errors.items() if error > limit_deg):
        return Clue(event.time, (event,), late, {"closing_error_deg": max(errors.values())})
    return None


def _weight(errors_deg: list[float]) -> float:
    """Two poles at zero are no sign of control while the third is not."""
    if all(error <= _AT_ZERO_DEG for error in errors_deg):
        return len(errors_deg) * math.log(_BY_CONTROL / _BY_CHANCE)
    return math.log((1 - _BY_CONTROL) / (1 - _BY_CHANCE))


SIGNATURE = Signature(
    name="capacitor_sync_close",
    clues=_clues,
    fewest=2,
    risk=30,
    seen="capacitor closing(s) away from voltage zero",
    sizes={"closing_error_deg": "by {:.0f}°"},
    suggests="The bank has synchronous control, whose timing has drifted or failed.",
    inspect="The synchronous closing control: each pole's timing and mechanism.",
    by_phase=False,
    by_rate=False,
    remark=where_bank_is,
)
