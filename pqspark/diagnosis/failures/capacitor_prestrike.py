"""A capacitor switch that arcs again and again while it closes."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.banks import where_bank_is
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    return (clue_from(event, "strikes") for event in history.caused_by("prestrike"))


SIGNATURE = Signature(
    name="capacitor_prestrike",
    clues=_clues,
    fewest=2,
    risk=40,
    seen="capacitor closing(s) with repeated strikes",
    sizes={"strikes": "{:.0f} to a closing"},
    suggests="The switch closes too slowly or its contacts are worn.",
    inspect="The capacitor switch: closing speed, contacts and pre-insertion parts.",
    by_phase=False,
    mistaken=("capacitor_on",),
    remark=where_bank_is,
)
