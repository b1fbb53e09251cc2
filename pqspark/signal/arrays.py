"""Array types, and the small operations that many methods share."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.float32]
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

#: Fractional positions are rounded to so many parts of a sample.
EXACT_STEPS = 2.0**20


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The half-open index ranges over which `mask` is true."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    changes = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def constant_runs(values: NDArray[np.generic]) -> list[tuple[int, int]]:
    """The half-open index ranges over which `values` does not change."""
    if len(values) == 0:
        return []
    bounds = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return list(pairwise(bounds))


def exact(positions: Floats) -> Floats:
    """Round fractional sample positions.

    Adding a whole index to such a number loses no bit, so that a result does not depend on
    how far from the window's first sample it lies.
    """
    return np.rint(positions * EXACT_STEPS) / EXACT_STEPS
