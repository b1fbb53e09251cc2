"""One phase of a bank whose capacitance has changed a little, and for good."""

from collections.abc import Iterator

import numpy as np

from pqspark.diagnosis.failures.banks import CLOSINGS, OPENINGS, banks, phase_sizes, scatter
from pqspark.diagnosis.failures.capacitor_unbalance import phase_errors
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Remark, Signature
from pqspark.signal.arrays import Floats

_FEWEST = 4  # Operations on either side of the change.
_SIGMAS = 7.0


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for bank in banks(history, *CLOSINGS, *OPENINGS):
        events, sizes = phase_sizes(bank, "kvar_{}")
        if len(events) < 2 * _FEWEST:
            continue
        shares = sizes / sizes.mean(axis=1, keepdims=True)
        split, phase, clearness = _change(shares)
        before, after = np.median(shares[:split], axis=0), np.median(shares[split:], axis=0)
        percent = 100 * float(phase_errors(after / before)[phase]) if before.all() else 0.0
        was, now = 100 * np.abs(phase_errors(np.array([before, after]))).max(axis=1)
        clear = clearness > _SIGMAS * scatter(shares) and abs(percent) >= options.element_percent
        # A change towards balance is a repair, and a large unbalance has its own finding.
        if clear and was < now <= options.unbalance_percent:
            sizes_of = {"change_percent": abs(percent), "rose": float(percent > 0)}
            yield from (Clue(each.time, (each,), "abc"[phase], sizes_of) for each in events[split:])


def _change(shares: Floats) -> tuple[int, int, float]:
    """The operation and phase at which a step fits best, and that step over its error's scale."""
    total, counts = len(shares), np.arange(_FEWEST, len(shares) - _FEWEST + 1)
    sums = np.cumsum(shares - shares.mean(axis=0), axis=0)[counts - 1]
    scores = np.abs(sums) * np.sqrt(total / (counts * (total - counts)))[:, None]
    row, phase = np.unravel_index(np.argmax(scores), scores.shape)
    return int(counts[row]), int(phase), float(scores[row, phase])


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    if clues[-1].sizes["rose"]:
        return Remark("Its capacitance rose, as when an element shorts.")
    return Remark("Its capacitance fell, as when an element's own fuse blows.")


SIGNATURE = Signature(
    name="capacitor_elements",
    clues=_clues,
    fewest=_FEWEST,
    risk=30,
    seen="capacitor operation(s) with a changed step",
    sizes={"change_percent": "{:.1f} % off what it used to be"},
    suggests="The elements that are left bear more voltage, and may fail in turn.",
    inspect="That phase of the bank: each unit's capacitance, and the unbalance protection.",
    by_rate=False,
    remark=_remark,
)
