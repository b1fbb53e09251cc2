"""A bank with one phase's reactive step missing, or far from the others'."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pqspark.diagnosis.failures.banks import (
    CLOSINGS,
    OPENINGS,
    banks,
    phase_sizes,
    scatter,
    where_bank_is,
)
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature
from pqspark.signal.arrays import Floats

# Steps of voltage are coarser, and a pole's step shows on its neighbours too: with a neutral that
# floats, half of one phase's kvar shows as a third of its step.
_BY_VOLTAGE = 0.3
_LEAST_STEP_PU = 0.004
_OUT = 0.2  # Of the largest phase's step.
_SIGMAS = 9.0  # Of one share, which is six of a difference between two phases.
_FEWEST = 2


def phase_errors(sizes: Floats) -> Floats:
    """Each phase's signed distance from the middle one; from the largest, if two are out."""
    usual, largest = np.median(sizes, axis=-1, keepdims=True), sizes.max(axis=-1, keepdims=True)
    return sizes / np.where(usual < _OUT * largest, largest, usual) - 1


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    limit = options.unbalance_percent / 100
    for bank in banks(history, *CLOSINGS, *OPENINGS):
        events, sizes = phase_sizes(bank, "kvar_{}")
        if events:
            yield from _lasting_errors(events, sizes, limit)
            continue
        events, sizes = phase_sizes(bank, "step_{}_pu")
        if events and np.median(sizes.max(axis=1)) >= _LEAST_STEP_PU:
            clues = list(_lasting_errors(events, sizes, max(limit, _BY_VOLTAGE)))
            # A neutral that swings spoils the steps too, but differently on closing and opening.
            kinds = {(each.phases, each.events[0].cause in CLOSINGS) for each in clues}
            yield from (x for x in clues if {(x.phases, True), (x.phases, False)} <= kinds)


def _lasting_errors(events: list[CausedEvent], sizes: Floats, limit: float) -> Iterator[Clue]:
    """Runs of operations with the same phase off the same way, by more than noise explains."""
    errors, noise = phase_errors(sizes), scatter(sizes / sizes.mean(axis=1, keepdims=True))
    worst = np.abs(errors).max(axis=1)
    signs = np.sign(errors) * (np.abs(errors) > np.maximum(limit, 0.7 * worst)[:, None])
    for odd, run in groupby(range(len(events)), key=lambda index: signs[index].tolist()):
        own, phases = list(run), "".join(k for k, sign in zip("abc", odd, strict=True) if sign)
        if phases and len(own) >= _FEWEST and np.sqrt(worst[own] @ worst[own]) > _SIGMAS * noise:
            for index in own:
                size = {"unbalance_percent": 100 * float(worst[index])}
                yield Clue(events[index].time, (events[index],), phases, size)


SIGNATURE = Signature(
    name="capacitor_unbalance",
    clues=_clues,
    fewest=_FEWEST,
    risk=45,
    seen="capacitor operation(s) with an odd step",
    sizes={"unbalance_percent": "{:.0f} % off that of the other phases"},
    suggests="A missing step is a blown fuse or a stuck pole; a larger one is a shorted element.",
    inspect="That phase of the bank: fuses, switch pole and each unit's capacitance.",
    by_rate=False,
    remark=where_bank_is,
)
