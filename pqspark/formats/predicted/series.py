"""A series of 32-bit counts, each predicted from the four before it and four a cycle earlier.

The weights are fitted by least squares, and only what they fail to predict is stored. Arithmetic
wraps at 32 bits, so any series comes back exactly, however badly it is predicted.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from pqspark.formats.predicted.bits import (
    DAMAGED,
    Counts,
    Words,
    bit_length,
    get,
    get_residuals,
    get_signed,
    put,
    put_residuals,
)
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.compiled import compiled, vectorised

_TAPS = 8
_NO_CYCLE = 6  # With this lag the taps are the last eight samples.
_FIT_POINTS = 384
_FEWEST_FITTED = 32  # Fewer samples do not repay the weights' bits.
_WHOLE_BITS = 4  # of a weight, with its sign
_FINEST_SHIFT = 24
_SIZE_BITS, _SHIFT_BITS = 6, 5
#: The most that a series' header takes, which a reader may run past the end before it notices.
HEADER_WORDS = 10


def room_for(count: int) -> int:
    """The words that a series can take: a residual has at most 35 bits, with its parameter."""
    return HEADER_WORDS + count * 5 // 8


@compiled
def put_series(words: Words, at: int, counts: NDArray[Any], sample_rate: float) -> int:
    """Write the counts, and return the position after them."""
    if len(counts) == 0:
        return at
    base, step, levels = _levelled(counts)
    lag, shift, weights = _best_predictor(levels, sample_rate)
    at = put(words, at, base, 32)
    at = _put_sized(words, _put_sized(words, at, step), lag)
    if step == 0:
        return at
    lead = lag + 2 if lag else len(levels)
    residuals = np.empty(len(levels), np.int32)
    last = before = 0
    for index in range(lead):
        residuals[index] = levels[index] - (2 * last - before)
        last, before = levels[index], last
    if lag:
        at = put(words, at, shift, _SHIFT_BITS)
        for weight in weights:
            at = put(words, at, weight, shift + _WHOLE_BITS)
        _subtract_predictions(levels, lag, shift, weights, residuals)
    return put_residuals(words, put_residuals(words, at, residuals[:lead]), residuals[lead:])


@compiled
def get_series(words: Words, at: int, end: int, counts: NDArray[Any]) -> int:
    """Fill `counts` from the bits before `end`, and return the position after them or DAMAGED."""
    if at < 0 or at > end:
        return DAMAGED
    if len(counts) == 0:
        return at
    base = get_signed(words, at, 32)
    step, at = _get_sized(words, at + 32)
    lag, at = _get_sized(words, at)
    if step == 0:
        counts[:] = base
        return at if at <= end else DAMAGED
    lead, shift, weights = len(counts), 0, np.zeros(_TAPS, np.int64)
    if lag:
        if not _NO_CYCLE <= lag <= len(counts) - 2:
            return DAMAGED
        lead, shift, at = lag + 2, get(words, at, _SHIFT_BITS), at + _SHIFT_BITS
        for tap in range(_TAPS):
            weights[tap] = get_signed(words, at, shift + _WHOLE_BITS)
            at += shift + _WHOLE_BITS
    levels = np.empty(len(counts), np.int32)
    at = get_residuals(words, get_residuals(words, at, end, levels[:lead]), end, levels[lead:])
    last = before = 0
    for index in range(lead):
        levels[index] += 2 * last - before
        last, before = levels[index], last
    if lag:
        _add_predictions(levels, lag, shift, weights)
    for index in range(len(counts)):
        counts[index] = base + step * levels[index]
    return at


@compiled
def _put_sized(words: Words, at: int, number: int) -> int:
    width = bit_length(number)
    return put(words, put(words, at, width, _SIZE_BITS), number, width)


@compiled
def _get_sized(words: Words, at: int) -> tuple[int, int]:
    width = get(words, at, _SIZE_BITS)
    return get(words, at + _SIZE_BITS, width), at + _SIZE_BITS + width


@compiled
def _levelled(counts: NDArray[Any]) -> tuple[int, int, Counts]:
    """Counts as `base + step * level`, with levels round zero. A constant has step 0."""
    first, step, total = np.int64(counts[0]), 0, 0
    for index in range(len(counts)):
        step = math.gcd(step, counts[index] - first)
        if step == 1:
            break
    for index in range(len(counts)):
        total += counts[index] - first
    base = first + step * (total // (len(counts) * max(step, 1)))
    levels = np.empty(len(counts), np.int32)
    for index in range(len(counts)):
        levels[index] = counts[index] - base
    if step > 1:
        for index in range(len(counts)):
            levels[index] = (counts[index] - base) // step
    return base, step, levels  # type: ignore[return-value]


@compiled
def _best_predictor(levels: Counts, sample_rate: float) -> tuple[int, int, Integers]:
    """The lag, the shift and the weights. Lag 0 says that the series is too short for any."""
    best, best_cost = (0, 0, np.zeros(_TAPS, np.int64)), np.inf
    for lag in (_NO_CYCLE, _cycle_lag(levels, sample_rate)):
        if lag >= _NO_CYCLE and len(levels) >= max(lag + _FEWEST_FITTED, 4 * lag):
            shift, weights, cost = _fit(_sampled_taps(levels, lag))
            if cost < best_cost:
                best, best_cost = (lag, shift, weights), cost
    return best


@compiled
def _cycle_lag(levels: Counts, sample_rate: float) -> int:
    """The whole samples in a cycle of 50 or of 60 Hz, whichever the series repeats after."""
    slow, fast, evidence = int(sample_rate / 50 + 0.01), int(sample_rate / 60 + 0.01), 0
    for index in range(slow, len(levels), (len(levels) // 64) | 1):
        level = np.int64(levels[index])
        evidence += abs(level - levels[index - fast]) - abs(level - levels[index - slow])
    return slow if evidence > 0 else fast


@compiled
def _sampled_taps(levels: Counts, lag: int) -> Floats:
    """For evenly spread samples, a row for each tap, and a last row with the samples themselves."""
    lead = lag + 2
    stride = ((len(levels) - lead) // _FIT_POINTS) | 1  # Odd, so that it meets many phases.
    taps = np.empty((_TAPS + 1, (len(levels) - lead) // stride))
    for row, back in enumerate((1, 2, 3, 4, lag - 1, lag, lag + 1, lag + 2, 0)):
        for point in range(taps.shape[1]):
            taps[row, point] = levels[uint64(lead + point * stride - back)]
    return taps


@vectorised
def _fit(taps: Floats) -> tuple[int, Integers, float]:
    """Weights in units of 2**-shift, and the mean size of the errors that they leave."""
    points = taps.shape[1]
    factor = np.zeros((_TAPS + 1, _TAPS + 1))  # Cholesky's, of the normal equations
    power = 0.0
    for row in range(_TAPS + 1):
        for column in range(row + 1):
            total = 0.0
            for point in range(points):
                total += taps[row, point] * taps[column, point]
            # A pure sine leaves the equations singular, so a little noise is assumed.
            power, floor = total / points, 0.01 * points + 1e-14 * total
            for earlier in range(column):
                total -= factor[row, earlier] * factor[column, earlier]
            factor[row, column] = (
                math.sqrt(max(total, 0.0) + floor)
                if row == column
                else total / factor[column, column]
            )
    shift = min(max(bit_length(math.sqrt(power)), 6), _FINEST_SHIFT)
    unit, limit = 2.0**-shift, 2.0 ** (shift + _WHOLE_BITS - 1) - 1
    weights, errors = np.zeros(_TAPS, np.int64), taps[_TAPS].copy()
    # Each weight is rounded before the next is solved for, which then makes up for the rounding.
    for tap in range(_TAPS - 1, -1, -1):
        total = factor[_TAPS, tap]
        for later in range(tap + 1, _TAPS):
            total -= factor[later, tap] * weights[later] * unit
        weights[tap] = round(min(max(total / factor[tap, tap] / unit, -limit), limit))
        weight = weights[tap] * unit
        for point in range(points):
            errors[point] -= weight * taps[tap, point]
    return shift, weights, np.abs(errors).mean()


@compiled
def _subtract_predictions(
    levels: Counts, lag: int, shift: int, weights: Integers, residuals: Counts
) -> None:
    # As 32-bit factors, the products fit vector instructions.
    w1, w2, w3, w4, c1, c2, c3, c4 = weights.astype(np.int32)
    near, out, half = levels[lag - 2 :], residuals[lag + 2 :], (1 << shift) >> 1
    for i in range(len(out)):
        recent = w1 * near[i + 3] + w2 * near[i + 2] + w3 * near[i + 1] + w4 * near[i]
        earlier = c1 * levels[i + 3] + c2 * levels[i + 2] + c3 * levels[i + 1] + c4 * levels[i]
        out[i] = near[i + 4] - ((half + earlier + recent) >> shift)


@compiled
def _add_predictions(levels: Counts, lag: int, shift: int, weights: Integers) -> None:
    """Turn the residuals after the lead into levels, in place."""
    # Raised so that the sum's top half is the level, one shift both divides it and wraps it.
    up, half = 32 - shift, (1 << shift) >> 1
    w1, w2, w3, w4 = weights[:4] << up
    c1, c2, c3, c4 = weights[4:].astype(np.int32)
    x4, x3, x2, last = levels[lag - 2 : lag + 2].astype(np.int64)
    # What older samples add to the next three sums, so that only one product waits for the last.
    soon, later, latest = w2 * x2 + w3 * x3 + w4 * x4, w3 * x2 + w4 * x3, w4 * x2
    known = np.empty(lag - 1, np.int64)
    # The share of the cycle before is known for nearly a cycle ahead, so it can be vectorised.
    for first in range(lag + 2, len(levels), lag - 1):
        size, old, new = (
            min(lag - 1, len(levels) - first),
            levels[first - lag - 2 :],
            levels[first:],
        )
        old1, old2, old3 = old[1:], old[2:], old[3:]
        for i in range(size):
            earlier = c1 * old3[i] + c2 * old2[i] + c3 * old1[i] + c4 * old[i]
            known[i] = ((half + earlier) << up) + (np.int64(new[i]) << 32)
        for i in range(size):
            new[i] = level = (known[i] + soon + w1 * last) >> 32
            soon, later, latest, last = later + w2 * last, latest + w3 * last, w4 * last, level
