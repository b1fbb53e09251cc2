"""Which phases a fault joins, from what it adds to the currents or takes from the voltages."""

from itertools import groupby

import numpy as np

from pqspark.diagnosis.location.waves import rms
from pqspark.signal.arrays import Floats

PAIRS = ("ab", "bc", "ca")

#: The three phases, the three pairs, and the residual.
_COMBINATIONS = np.vstack([np.eye(3), np.eye(3) - np.eye(3)[[1, 2, 0]], np.ones(3)])

_EARTH_SHARE = 0.15  # of the largest phase's change; unequal CTs leave less in the residual
_SHORTEST_STAGE = 3  # windows of a cycle, half a cycle apart; poles that open in turn give fewer


def fault_type(change: Floats) -> str:
    """The type, by the changes between phases, which no path of the zero sequence alters.

    From one phase to earth, the other two do not change against each other. Between two
    phases, their difference changes twice as much as the others. With three, all are alike.
    """
    return _type_of(rms(_COMBINATIONS @ change).tolist())


def _type_of(sizes: list[float]) -> str:
    phases, pairs, residual = sizes[:3], sizes[3:6], sizes[6]
    earthed, evenness = residual > _EARTH_SHARE * max(phases), min(pairs) / (max(pairs) or 1)
    if earthed and evenness < 0.35:
        return "cab"[pairs.index(min(pairs))] + "g"
    if min(phases) > 0.6 * max(phases) and evenness > 0.6 and residual < max(phases):
        return "abc"
    if earthed:
        return PAIRS[(phases.index(min(phases)) + 1) % 3] + "g"
    return PAIRS[pairs.index(max(pairs))]


def split_stages(change: Floats, period: float) -> list[tuple[int, int, str]]:
    """The first point, end and type of each stage of one shot."""
    cycle, count = round(period), change.shape[1]
    starts = np.rint(np.arange(0, count - cycle + 1, period / 2)).astype(int)
    starts = starts[starts <= count - cycle]
    sizes = rms((_COMBINATIONS @ change)[:, starts[:, None] + np.arange(cycle)])
    flowing = sizes[:3].max(axis=0) > 0.05 * sizes[:3].max(initial=0)
    typed = zip(starts[flowing].tolist(), map(_type_of, sizes.T[flowing].tolist()), strict=True)
    stages: list[tuple[int, str]] = []
    for kind, group in groupby(typed, key=lambda each: each[1]):
        own = [start for start, _ in group]
        if len(own) >= _SHORTEST_STAGE and (not stages or stages[-1][1] != kind):
            # The first window to show a new phase has it in its later half.
            stages.append((own[0] + cycle // 2 if stages else 0, kind))
    stages = stages or [(0, fault_type(change))]
    ends = [start for start, _ in stages[1:]] + [count]
    return [(start, end, kind) for (start, kind), end in zip(stages, ends, strict=True)]


def loop_of(kind: str) -> Floats:
    """The weights of a, b and c in the voltage and current of the faulted loop."""
    weights = np.zeros(3)
    weights["abc".index(kind[0])] = 1
    if kind[1] != "g":
        weights["abc".index(kind[1])] = -1
    return weights
