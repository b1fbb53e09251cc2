"""Cycle tracking: the zero crossings and the period of the fundamental."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Floats, Integers, Mask, Samples, exact
from pqspark.signal.compiled import vectorised
from pqspark.signal.medians import running_median
from pqspark.signal.stretch import Stretch
from pqspark.times import SECOND_NS

#: How far either side of a crossing the tracker looks: coasting, then the period's median.
TRACKING_REACH_S = 1.0

_MEDIAN_HALF_CYCLES = 25  # Either side. A phase jump spoils six estimates of the period.
_COAST_HALF_CYCLES = 50
_LIVE_SHARE = 0.3  # Of a channel's alternating power that must be at the fundamental.
_LARGEST_DEVIATION = 0.2  # Of the frequency from nominal.


@dataclass(frozen=True, eq=False)
class CycleGrid:
    """The zero crossings of the fundamental, one entry for each half cycle.

    Attributes:
        crossings: Fractional sample positions, rising and falling by turns.
        rising: Whether the reference channel rises through each crossing.
        periods: Samples in a cycle. A phase jump moves the crossings but not the period, so
            a window of one period holds a whole cycle of every undisturbed channel.
        frequencies: In hertz; NaN where no channel is live and the grid coasts.
        times: The crossings in microseconds since the epoch.
    """

    crossings: Floats
    rising: Mask
    periods: Floats
    frequencies: Floats
    times: Integers

    def __len__(self) -> int:
        return len(self.crossings)

    def between(self, start: int, end: int) -> slice:
        """The entries whose times lie in a half-open range."""
        return slice(*self.times.searchsorted((start, end)).tolist())


def track_cycles(
    stretch: Stretch, nominal_frequency: float, floors: Mapping[str, float]
) -> CycleGrid:
    """Follow the first live channel among `floors`, which gives the least live rms of each.

    A phasor is taken over two cycles at each nominal half cycle of the UTC clock. Where no
    channel is live the phase coasts for 50 half cycles, and then follows that clock.
    """
    numbers, ticks = _clock_ticks(stretch, nominal_frequency)
    nominal_speed = 2 * np.pi * nominal_frequency / stretch.sample_rate  # radians a sample
    phasors = np.zeros((max(len(floors), 1), len(ticks)), np.complex128)
    for row, (channel, floor) in enumerate(floors.items()):
        phasors[row] = _live_phasors(stretch.channels[channel], ticks, nominal_speed, floor)

    measured = _speeds(phasors, ticks, nominal_speed)
    speeds = np.where(np.isnan(measured), nominal_speed, measured)
    reference = phasors[np.argmax(phasors != 0, axis=0), np.arange(len(ticks))]
    phases = _coast(reference, ticks, speeds, clock_phases=np.where(numbers % 2, np.pi, 0.0))

    tick, crossings, rising = _crossings(phases, ticks, nominal_speed)
    inside = (crossings >= 0) & (crossings <= len(stretch) - 1)
    tick, crossings = tick[inside], crossings[inside]
    live_speeds = np.where(reference != 0, measured, np.nan)[tick]
    return CycleGrid(
        crossings=crossings,
        rising=rising[inside],
        periods=exact(2 * np.pi / speeds[tick]),
        frequencies=live_speeds * stretch.clock.rates_at(crossings) / (2 * np.pi),
        times=stretch.clock.times(crossings),
    )


def live_phasors(
    stretch: Stretch, channel: str, nominal_frequency: float
) -> NDArray[np.complex128]:
    """The fundamental at each nominal half cycle; zero where it does not stand out from noise."""
    _, ticks = _clock_ticks(stretch, nominal_frequency)
    speed = 2 * np.pi * nominal_frequency / stretch.sample_rate
    return _live_phasors(stretch.channels[channel], ticks, speed, 0.0)


def _clock_ticks(stretch: Stretch, nominal_frequency: float) -> tuple[Integers, Integers]:
    """The nominal half cycles since the epoch that enclose a stretch, and their samples."""
    per_second = round(2 * nominal_frequency)
    first, last = (
        int(ns) * per_second // SECOND_NS for ns in stretch.clock.time_ns([0, len(stretch)])
    )
    numbers = np.arange(first - 1, last + 3)
    seconds, rest = np.divmod(numbers, per_second)
    positions = stretch.clock.positions_ns(seconds * SECOND_NS + rest * SECOND_NS // per_second)
    return numbers, np.floor(positions + 0.5).astype(np.int64)


def _live_phasors(
    samples: Samples, ticks: Integers, speed: float, floor: float
) -> NDArray[np.complex128]:
    """Rms phasors with the phase of a sine at each tick; zero where the channel is not live."""
    reach = int(2 * np.pi / speed)
    angles = speed * np.arange(-reach, reach + 1)
    hann = 1 + np.cos(angles / 2)  # Two cycles wide: blind to every harmonic.
    hann /= hann.sum()
    sine, cosine = hann * np.sin(angles), hann * (np.cos(angles) - hann @ np.cos(angles))
    kernels = np.array([np.sqrt(2) * sine, np.sqrt(2) * cosine, hann], np.float32)
    real, imaginary, power = _correlate(samples, ticks - reach, kernels)
    square = real**2 + imaginary**2
    live = (square > _LIVE_SHARE * power) & (square > floor**2) & (power > 0)
    return np.where(live, real + 1j * imaginary, 0)


@vectorised
def _correlate(samples: Samples, firsts: Integers, kernels: Samples) -> Floats:
    """Two correlations and the weighted variance of each window that fits in the samples."""
    sums = np.zeros((3, len(firsts)))
    sine, cosine, weight = kernels[0], kernels[1], kernels[2]
    for column, first in enumerate(firsts):
        if first < 0 or first + len(weight) > len(samples):
            continue
        window = samples[first : first + len(weight)]
        real = imaginary = mean = square = np.float32(0)
        for index in range(len(window)):
            value = window[index] - window[0]  # so that a flat line sums to exactly zero
            real += sine[index] * value
            imaginary += cosine[index] * value
            mean += weight[index] * value
            square += weight[index] * value * value
        sums[0, column], sums[1, column], sums[2, column] = real, imaginary, square - mean * mean
    return sums


def _speeds(phasors: NDArray[np.complex128], ticks: Integers, nominal_speed: float) -> Floats:
    """Radians a sample, from the advance of all live channels over a cycle; else NaN."""
    distances = np.maximum(ticks[2:] - ticks[:-2], 1)
    advances = (phasors[:, 2:] * phasors[:, :-2].conj()).sum(axis=0)
    excess = _wrap(np.angle(advances) - nominal_speed * distances) / distances
    excess[(advances == 0) | (np.abs(excess) > _LARGEST_DEVIATION * nominal_speed)] = np.nan
    padded = np.concatenate([[np.nan], excess, [np.nan]])
    return nominal_speed + running_median(padded, _MEDIAN_HALF_CYCLES, _MEDIAN_HALF_CYCLES)


def _coast(
    reference: NDArray[np.complex128], ticks: Integers, speeds: Floats, clock_phases: Floats
) -> Floats:
    """The phase at every tick: measured, carried from the nearest live tick, or the clock's."""
    live, index = reference != 0, np.arange(len(ticks))
    far = 2 * (len(ticks) + _COAST_HALF_CYCLES)
    earlier = np.maximum.accumulate(np.where(live, index, -far))
    later = np.minimum.accumulate(np.where(live, index, far)[::-1])[::-1]
    nearest = np.where(index - earlier <= later - index, earlier, later)
    near = np.abs(nearest - index) <= _COAST_HALF_CYCLES
    nearest = np.where(near, nearest, index)
    carried = np.angle(reference)[nearest] + speeds[nearest] * (ticks - ticks[nearest])
    return np.where(near, carried, clock_phases)


def _crossings(
    phases: Floats, ticks: Integers, nominal_speed: float
) -> tuple[Integers, Floats, Mask]:
    """Where the phase, linear between ticks, passes each multiple of pi; with the tick before."""
    halves = np.mod(phases / np.pi, 2.0)
    distances = np.diff(ticks)
    expected = nominal_speed * distances / np.pi
    ends = halves[1:] + 2 * np.rint((halves[:-1] + expected - halves[1:]) / 2)
    ends = np.where(ends <= halves[:-1], ends + 2, ends)
    # Count from `halves` itself, so that rounding cannot give a crossing to two ticks or none.
    counts = np.ceil(halves[1:]) + np.rint(ends - halves[1:]) - np.ceil(halves[:-1])
    tick = np.repeat(np.arange(len(distances)), counts.astype(np.int64))
    multiple = np.ceil(halves[tick]) + np.arange(len(tick)) - np.searchsorted(tick, tick)
    share = (multiple - halves[tick]) / (ends[tick] - halves[tick])
    return tick, ticks[tick] + exact(share * distances[tick]), multiple % 2 == 0


def _wrap(angles: Floats) -> Floats:
    return np.mod(angles + np.pi, 2 * np.pi) - np.pi
