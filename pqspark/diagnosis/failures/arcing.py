"""Small erratic bursts of current, by themselves or in the wake of a fault."""

from collections.abc import Iterator
from statistics import median

from pqspark.diagnosis.failures.history import CURRENT_SPIKE, CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Remark, Signature, clue_from, events_of

_FEWEST_BURSTS = 3
_AT_PEAK = 0.6  # The voltage, of its peak, with which bursts flow through failing insulation.
_SMOOTH = 0.5  # The share of the bursts' energy that is near the mains frequency.


def spells_of_arcing(history: MeterHistory) -> list[CausedEvent]:
    """A fault that shifts the neutral outlasts its first pulse: what follows is still the fault."""
    return [
        event
        for event in history.caused_by("arcing", "fault")
        if event.measurements.get("bursts", 0) >= _FEWEST_BURSTS
        and not (event.upstream or event.shifted_neutral)
    ]


def through_insulation(event: CausedEvent) -> bool:
    """Whether bursts are drawn by the voltage's peaks, as through an arrester, and do not ring."""
    measured = event.measurements
    smooth = measured.get("burst_slow_share", 0) >= _SMOOTH
    return smooth and measured.get("burst_voltage", 0) >= _AT_PEAK


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    return (clue_from(event, "bursts") for event in spells_of_arcing(history))


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    events = events_of(clues)
    if median(event.cause == "fault" for event in events) > 0.5:
        inspect = "Line switches and clamps that carried those faults, with a thermal camera."
        return Remark("They followed faults, as in a burnt contact.", inspect=inspect)
    if median(map(through_insulation, events)) > 0.5:
        inspect = "Arresters first, then bushings and insulators on this phase."
        return Remark("They flow at the voltage's peaks, as through an arrester.", inspect=inspect)
    return Remark()


SIGNATURE = Signature(
    name="arcing",
    clues=_clues,
    fewest=2,
    risk=45,
    seen="spell(s) of arcing",
    sizes={"bursts": "of {:.0f} bursts"},
    suggests="An arc too small to trip anything is burning a contact or tracking over insulation.",
    inspect="Arresters, bushings, line switches and clamps on this phase, with a thermal camera.",
    mistaken=("recorder_fault", CURRENT_SPIKE, "fault"),
    one_phase=True,
    remark=_remark,
)
