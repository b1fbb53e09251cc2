"""A bank that used to close softly, and now rings as if it had no resistor or inductor."""

from collections.abc import Iterator

import numpy as np

from pqspark.diagnosis.failures.banks import CLOSINGS, banks, where_bank_is
from pqspark.diagnosis.failures.capacitor_sync_close import synchronous_closings
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature

_KNOWN = 5  # Among so many closings, some pole has closed near a voltage peak.
_MOST_KNOWN = 30
_LOUDER = 1.3
_LEAST_PU = 0.15  # Less ringing harms nothing.


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for bank in banks(history, "capacitor_on"):
        if synchronous_closings(bank, history, options):
            continue
        usual: list[float] = []
        for event in bank:
            if len(ringing := event.by_phase("ringing_{}_pu")) < 3:
                continue
            loudest = max(ringing, key=ringing.__getitem__)
            limit = max(_LOUDER * np.quantile(usual, 0.8), _LEAST_PU) if usual else np.inf
            if len(usual) >= _KNOWN and ringing[loudest] >= limit:
                yield Clue(event.time, (event,), loudest, {"ringing_pu": ringing[loudest]})
            elif len(usual) < _MOST_KNOWN:
                usual.append(ringing[loudest])


SIGNATURE = Signature(
    name="capacitor_pre_insertion",
    clues=_clues,
    fewest=3,
    risk=35,
    seen="capacitor closing(s) far louder than before",
    sizes={"ringing_pu": "with {:.2f} pu of ringing"},
    suggests="A pole misses its pre-insertion resistor or inductor, and the full surge gets by.",
    inspect="That pole of the capacitor switch: its pre-insertion part, arcing horn and alignment.",
    by_rate=False,
    mistaken=CLOSINGS,
    by_phase=False,
    remark=where_bank_is,
)
