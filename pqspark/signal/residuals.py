"""What is left of a waveform once the cycle before it is taken away.

A cycle is no whole number of samples, so the earlier one is interpolated: the frequency
correction of the equipment failure report's appendix A. Its straight line leaves 10 % of a sine
at 7 samples a cycle. The four weights here are exact for a line plus the fundamental.
"""

import math

import numpy as np

from pqspark.signal.arrays import Floats, Integers, Samples
from pqspark.signal.compiled import compiled, vectorised

_LEAST_SHARE = 0.05  # Of its peak: less is no part of a disturbance.
_ALARM_LEVELS = 10.0  # The cumulative sum's threshold, in multiples of its drift.


@compiled
def _weights(share: float, period: float) -> tuple[float, float, float, float]:
    """For samples -1, 0, 1 and 2, to give the value at `share` (Everett's formula)."""
    angle, rest = 2 * math.pi / period, 1 - share
    if angle < 0.15:  # The limit for small angles: cubic interpolation, with no sines to take.
        near, far = rest * (rest * rest - 1) / 6, share * (share * share - 1) / 6
    else:
        sine, bend = math.sin(angle), 2 * math.cos(angle) - 2
        near = (math.sin(angle * rest) / sine - rest) / bend
        far = (math.sin(angle * share) / sine - share) / bend
    return near, rest - 2 * near + far, share - 2 * far + near, far


@compiled
def interpolate(samples: Floats, positions: Floats, period: float) -> Floats:
    """The waveform at fractional positions, which are kept one sample inside each end."""
    values = np.empty(len(positions))
    for row, position in enumerate(positions):
        at = min(max(math.floor(position), 1), len(samples) - 3)
        one, two, three, four = _weights(min(max(position - at, 0.0), 1.0), period)
        values[row] = (
            one * samples[at - 1] + two * samples[at] + three * samples[at + 1]
        ) + four * samples[at + 2]
    return values


@compiled
def delayed(samples: Floats, lag: float, period: float) -> Floats:
    """x(k - lag); or x(k) itself, for as long as the samples do not reach that far back."""
    whole = int(lag)
    one, two, three, four = _weights(lag - whole, period)
    values = samples.copy()
    later, earlier = values[whole + 2 :], samples[: max(len(samples) - whole + 1, 0)]
    for at in range(len(later)):
        later[at] = (
            one * earlier[at + 3] + two * earlier[at + 2] + three * earlier[at + 1]
        ) + four * earlier[at]
    return values


@vectorised
def residual_profile(samples: Samples, bounds: Integers, periods: Floats) -> Floats:
    """Of x[k] - x(k - period) between each two bounds: rows of the count, the sum of squares,
    the largest square, and the sum."""
    profile = np.zeros((4, len(periods)))
    step = np.uint64(1)  # Unsigned indices need no test for wrapping, so the loop vectorises.
    for column, period in enumerate(periods):
        whole = int(period)
        first, last = max(bounds[column], whole + 2), bounds[column + 1]
        if first >= last:
            continue
        weights = _weights(period - whole, period)
        one, two = np.float32(weights[0]), np.float32(weights[1])
        three, four = np.float32(weights[2]), np.float32(weights[3])
        total, signed, largest = np.float32(0), np.float32(0), np.int32(0)
        for offset in range(last - first):
            now = np.uint64(first + offset)
            then = now - np.uint64(whole)
            residual = samples[now] - (
                one * samples[then + step]
                + two * samples[then]
                + three * samples[then - step]
                + four * samples[then - step - step]
            )
            square = np.float32(residual * residual)
            total += square
            signed += residual
            largest = max(largest, square.view(np.int32))  # Positive floats sort as their bits.
        profile[0, column], profile[1, column] = last - first, total
        profile[2, column] = np.int32(largest).view(np.float32)
        profile[3, column] = signed
    return profile


def active_range(deviation: Floats, noise: float) -> tuple[int, int]:
    """The half-open range that stands out from noise of that rms, and from its own tails."""
    squares = deviation * deviation
    level = max(3 * noise**2, _LEAST_SHARE**2 * float(squares.max()))
    return _first_rise(squares, level), len(squares) - _first_rise(squares[::-1].copy(), level)


@compiled
def _first_rise(squares: Floats, level: float) -> int:
    """Where Page's cumulative sum last left zero before its alarm; or, with none, its maximum."""
    total = highest = 0.0
    since = onset = 0
    for index, square in enumerate(squares):
        total += square - level
        if total <= 0:
            total, since = 0.0, index + 1
        elif total > highest:
            highest, onset = total, since
            if total > _ALARM_LEVELS * level:
                break
    return onset
