"""A capacitor switch that conducts again after it has opened."""

from collections.abc import Iterator
from statistics import median

from pqspark.diagnosis.failures.banks import CLOSINGS, where_bank_is
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from

# A restrike closes the switch onto up to twice the voltage of a closing, so it cannot ring far
# less than one. A faint ringing is a clean opening that stirs a resonance.
_PLAIN_PU, _OF_A_CLOSING = 0.05, 0.25


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    closings = [each.measurements.get("ringing_pu", 0) for each in history.caused_by(*CLOSINGS)]
    least_pu = min(_PLAIN_PU, _OF_A_CLOSING * median(closings or [0]))
    for event in history.caused_by("restrike"):
        if event.measurements.get("ringing_pu", least_pu) >= least_pu:
            yield clue_from(event, "ringing_pu")


SIGNATURE = Signature(
    name="capacitor_restrike",
    clues=_clues,
    fewest=2,
    risk=50,
    seen="capacitor opening(s) with a restrike",
    sizes={"ringing_pu": "of {:.2f} pu"},
    suggests="The switch no longer withstands the recovery voltage; each restrike pits it.",
    inspect="The capacitor switch: contacts, alignment, and its oil, gas or vacuum.",
    by_phase=False,
    mistaken=("capacitor_off",),
    remark=where_bank_is,
)
