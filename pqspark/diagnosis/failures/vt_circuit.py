"""Notches in one voltage that are not on the line."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    return (clue_from(event, "notch_depth_pu") for event in history.caused_by("vt_notching"))


SIGNATURE = Signature(
    name="vt_circuit",
    clues=_clues,
    fewest=2,
    risk=40,
    seen="spell(s) of voltage notches",
    sizes={"notch_depth_pu": "{:.2f} pu deep"},
    suggests="No other channel shows them, so they arise in the voltage transformer or its wiring.",
    inspect="That phase's voltage transformer, and its secondary fuses, terminals and earthing.",
    mistaken=("recorder_fault", "incipient_fault"),
    one_phase=True,
)
