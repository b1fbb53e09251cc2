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
_AT_ONCE_DEG = 2.5  # Phases are not exactly 120° apart, least of all with an isolated neutral.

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
    """Each pole's distance from voltage zero, but for one that only echoes another.

    A pole that closes exactly at zero leaves no mark, so its time is read off the next pole's.
    """
    angles = event.by_phase("closing_angle_{}_deg")
    errors = {phase: min(angle, 180 - angle) for phase, angle in angles.items()}
    at_once = [
        pair
        for pair in ("ab", "bc", "ca")
        if len(angles) == 3 and abs(angles[pair[1]] - (angles[pair[0]] + 60) % 180) < _AT_ONCE_DEG
    ]
    off_zero = [phase for phase, error in errors.items() if error > _AT_ZERO_DEG]
    if len(at_once) == len(off_zero) == 1 and off_zero[0] in at_once[0]:
        del errors[off_zero[0]]
    return errors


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
