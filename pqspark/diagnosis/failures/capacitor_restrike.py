"""A capacitor switch that conducts again after it has opened."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.banks import where_bank_is
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    return (clue_from(event, "ringing_pu") for event in history.caused_by("restrike"))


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
