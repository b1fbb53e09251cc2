"""Wrong wiring, from the angles between a three-phase meter's steady voltages and currents.

The direction of the power says nothing, since generators reverse it. So three CTs that are all
reversed, or all moved on by a phase, are not found; nor is anything on a single phase.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqspark.analysis.healthy_levels import TURNS, Phasors, States
from pqspark.signal.channels import LINE_VOLTAGES, PHASE_CURRENTS, PHASE_VOLTAGES

_TOLERANCE = {"v": np.radians(6), "i": np.radians(15)}  # From a symmetrical set.
_ALIKE = {"v": 0.7, "i": 0.55}  # The least phase over the largest. Less is an unbalanced load.
_AGREEING = 0.9  # The share of the instants with like phases that must show the same.
_USUAL_LAG = np.radians(20)


class _Pattern(NamedTuple):
    rotation: int  # 1 for a-b-c, -1 for a-c-b
    reversed: int | None
    phasors: Phasors  # With the reversed one put right.


def wiring_faults(parts: list[States]) -> list[str]:
    """What steady, live instants show to be wrong, in plain phrases."""
    counts = Counter[tuple[str, ...]]()
    for states in parts:
        for at in np.unique(np.linspace(0, len(states) - 1, min(len(states), 8)).astype(int)):
            faults = _faults({name: complex(each[at]) for name, each in states.phasors.items()})
            if faults is not None:
                counts[faults] += 1
    return next((list(key) for key, n in counts.items() if n >= _AGREEING * counts.total()), [])


def _faults(phasors: dict[str, complex]) -> tuple[str, ...] | None:
    """None if the instant cannot tell."""
    names = PHASE_VOLTAGES if phasors.keys() >= set(PHASE_VOLTAGES) else LINE_VOLTAGES
    voltages, currents = _alike(phasors, names), _alike(phasors, PHASE_CURRENTS)
    supply = None if voltages is None else _pattern(voltages, "v")
    if supply is None and (phasors.keys() >= set(names) or currents is None):
        return None  # A fault, most likely.
    load = None if currents is None else _pattern(currents, "i")
    faults = [
        f"{own[pattern.reversed]} is reversed against the other phases"
        for own, pattern in ((names, supply), (PHASE_CURRENTS, load))
        if pattern and pattern.reversed is not None
    ]
    if supply and load and supply.rotation != load.rotation:
        faults.append(_swapped(names, supply, load))
    if supply and currents is not None and load is None:
        faults += _doubled(currents)
    return tuple(faults) if faults or currents is not None else None


def _alike(phasors: dict[str, complex], names: Sequence[str]) -> Phasors | None:
    own = np.array([phasors.get(name, 0) for name in names], complex)
    return own if np.abs(own).min() > _ALIKE[names[0][0]] * np.abs(own).max() else None


def _pattern(phasors: Phasors, quantity: str) -> _Pattern | None:
    for flipped in (None, 0, 1, 2):
        righted = phasors * np.where(np.arange(3) == flipped, -1, 1)
        for rotation in (1, -1):
            aligned = righted / np.abs(righted) * TURNS[:, 0] ** rotation
            if np.abs(np.angle(aligned * aligned.mean().conj())).max() < _TOLERANCE[quantity]:
                return _Pattern(rotation, flipped, righted)
    return None


def _swapped(names: Sequence[str], supply: _Pattern, load: _Pattern) -> str:
    """The phase that was left alone is the one whose power factor is likeliest."""
    lags = np.angle(supply.phasors * load.phasors.conj())
    if names == LINE_VOLTAGES:
        lags -= supply.rotation * np.pi / 6
    # Generation is as likely as load only where no phase looks like a load.
    odds = np.cos(lags - _USUAL_LAG)
    kept = int(np.argmax(odds if odds.max() > np.cos(np.radians(30)) else np.abs(odds)))
    suspects = PHASE_CURRENTS if load.rotation < 0 or names == LINE_VOLTAGES else names
    one, other = (name for row, name in enumerate(suspects) if row != kept)
    return (
        f"the voltages and currents rotate opposite ways: most likely {one} and {other} are swapped"
    )


def _doubled(currents: Phasors) -> list[str]:
    """Two CTs on one conductor read the same, and the third is a phase away."""
    for one, other, third in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        apart = abs(np.angle(currents[third] / currents[one]))
        same = abs(currents[other] / currents[one] - 1) < 0.05
        if same and abs(apart - 2 * np.pi / 3) < _TOLERANCE["i"]:
            return [f"{PHASE_CURRENTS[one]} and {PHASE_CURRENTS[other]} are on the same phase"]
    return []
