"""A fault's magnetic force swings conductors together, nearer the source and seconds later."""

from collections.abc import Iterator
from itertools import pairwise

from pqspark.diagnosis.failures.history import FAULTS, CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.places import place_of, where
from pqspark.diagnosis.failures.signature import Clue, Remark, Signature, clue_from
from pqspark.times import SECOND

_LONGEST_SWING = 10 * SECOND
_NEARER = 0.85  # Of the first fault's reactance.
_LARGER = 1.25  # Times its current, where there is no reactance to compare.


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    faults = [event for event in history.caused_by(*FAULTS) if event.local]
    for first, second in pairwise(faults):
        # Only currents that flow out on one conductor and back on another push them apart.
        between_phases = len(first.phases) >= 2 and len(second.phases) == 2
        soon = second.time - first.end <= _LONGEST_SWING
        same_wires = set(second.phases) <= set(first.phases)
        if between_phases and soon and same_wires and _nearer(second, first):
            yield clue_from(second, "fault_current_a")._replace(events=(second, first))


def _nearer(second: CausedEvent, first: CausedEvent) -> bool:
    near, far = place_of(second), place_of(first)
    if near and far and not (near.to_earth or far.to_earth):
        return near.ohm <= _NEARER * far.ohm and not near.matches(far)
    amperes = [each.measurements.get("fault_rms_a") for each in (second, first)]
    return bool(amperes[0] and amperes[1] and amperes[0] >= _LARGER * amperes[1])


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    words, figures = where(clues[-1].events[:1], history)
    if not words:
        return Remark()
    inspect = f"The spans {words}: burn marks, sag and spacing. Fit spacers."
    return Remark(f"The conductors last met {words}.", figures, inspect)


SIGNATURE = Signature(
    name="conductor_slap",
    clues=_clues,
    fewest=1,
    risk=45,
    seen="second fault(s) nearer the source, seconds after a first,",
    sizes={"fault_current_a": "of {:,.0f} A peak"},
    suggests="The first fault's current swung them together, and the next one's will too.",
    inspect="Long or slack spans between the meter and the first fault: burn marks and spacing.",
    remark=_remark,
)
