"""A channel's values between its samples, to put it on the grid of the others."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Floats, runs

#: A sample's weight in a quintic spline falls by 0.43 a step, so to 2e-9 at this distance.
REACH = 24

_SETTLED = 3  # samples from an end, past which a spline follows the wave


def sampled_at(samples: NDArray[Any], positions: Floats, period: float) -> NDArray[Any]:
    """The values at rising fractional indices. Counts stay counts, and gaps stay gaps.

    Past an end the wave goes on as it did a `period` of samples before.
    """
    margin = REACH + math.ceil(max(-positions[0], positions[-1] - len(samples), 0))
    nearest = np.clip(np.rint(positions), 0, len(samples) - 1)
    values = np.full(len(positions), np.nan)
    with np.errstate(all="ignore"):
        for first, last in runs(np.isfinite(samples)):
            own = slice(*nearest.searchsorted([first, last]))
            run = samples[first:last].astype(np.float64)
            before, after = (_lead_in(each, margin, period) for each in (run, run[::-1]))
            extended = np.concatenate([before, run, after[::-1]])
            values[own] = _spline(extended, positions[own] + (margin - first))
        if samples.dtype.kind != "f":
            return as_counts(np.clip(np.rint(values), -(2**31), 2**31 - 1))
        are_counts = np.array_equal(samples, np.rint(samples), equal_nan=True)
        return (np.rint(values) if are_counts else values).astype(samples.dtype)


def as_counts(values: NDArray[Any]) -> NDArray[Any]:
    """In 16 or 32 bits if all are whole numbers that fit; else as they are."""
    if len(values) == 0 or (values.dtype.kind == "f" and not np.all(values == np.rint(values))):
        return values
    low, high = values.min(), values.max()
    for kind in (np.int16, np.int32):
        if np.iinfo(kind).min <= float(low) and float(high) <= np.iinfo(kind).max:
            return values.astype(kind)
    return values


def _lead_in(run: Floats, count: int, period: float) -> Floats:
    """The `count` values before a run."""
    if not 2 * _SETTLED <= period <= len(run) - 2 * _SETTLED:
        return np.pad(run[: count + 1], (count, 0), "reflect", reflect_type="odd")[:count]
    later = (np.arange(-count, 1) - _SETTLED) % period + _SETTLED
    values = _spline(run[: math.ceil(period) + REACH], later)
    return values[:-1] + (run[0] - values[-1])


def _spline(samples: Floats, positions: Floats) -> Floats:
    from scipy.ndimage import map_coordinates  # Few files need it, and it is slow to import.

    return map_coordinates(samples, [positions], order=5, mode="mirror")
