"""An earth fault on a phase that was already conducting at the voltage's peaks."""

from bisect import bisect_left
from collections.abc import Iterator

from pqspark.diagnosis.failures.arcing import spells_of_arcing, through_insulation
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.places import first_shots, where
from pqspark.diagnosis.failures.signature import Clue, Remark, Signature, clue_from
from pqspark.times import HOUR

_THIRD_HARMONIC = 0.2  # Of the current in the cycle before: openXDA's "possible arrester".
_OVER_OTHERS = 3.0  # Rectifiers draw a third harmonic too, but on every phase.
_RUNAWAY = HOUR  # An arrester that conducts at mains frequency soon overheats.


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    bursts = [event for event in spells_of_arcing(history) if through_insulation(event)]
    times = [event.time for event in bursts]
    for fault in first_shots([event for event in history.caused_by("fault") if event.local]):
        recent = bursts[bisect_left(times, fault.time - _RUNAWAY) : bisect_left(times, fault.time)]
        before = [event for event in recent if event.phases == fault.phases]
        if len(fault.phases) == 1 and (before or _distorted_before(fault)):
            yield clue_from(fault, "fault_current_a")._replace(events=(fault, *before))


def _distorted_before(fault: CausedEvent) -> bool:
    own = fault.measurements.get("third_harmonic_before", 0)
    others = fault.measurements.get("third_harmonic_others", own)
    return own >= max(_THIRD_HARMONIC, _OVER_OTHERS * others)


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    words, figures = where(clues[-1].events[:1], history)
    if not words:
        return Remark()
    return Remark(f"The latest lay {words}.", figures, f"That phase's arresters {words}.")


SIGNATURE = Signature(
    name="arrester_breakdown",
    clues=_clues,
    fewest=1,
    risk=50,
    seen="earth fault(s) after conduction at the voltage's peaks",
    sizes={"fault_current_a": "of {:,.0f} A peak"},
    suggests="An arrester has probably burnt out, and left its equipment without protection.",
    inspect="That phase's arresters: a blown disconnector, or a burst or scorched housing.",
    remark=_remark,
)
