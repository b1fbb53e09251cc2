"""Sub-synchronous modes: one tone below the mains frequency, in each half second of the clock.

The mean of the residual over each half cycle holds no fundamental and no harmonic, and comes at
twice the mains frequency. So its spectrum is the sub-synchronous band, at next to no cost.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pqspark.detectors.abnormality.changes import half_cycle_bounds, profile
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.residuals import delayed
from pqspark.signal.signals import Signals
from pqspark.times import SECOND

HOP = SECOND // 4
BLOCK_S = 0.5

_MARGIN_HZ = 3.8  # Nearer to zero is a decaying offset; nearer to the mains, a swing.
_LOBE_HZ = 3.5  # Either side of a tone, under a Hann window of half a second.
_PURITY = 0.75  # The tone's share of the band's power.
_LEAST_GAIN = 0.3  # Of the half-cycle means, at the edges of the band.
_POINTS = 512
_LIVE_PU = 0.75  # Under a fault or after a trip, a network rings at frequencies of its own.


class Tone(NamedTuple):
    first: int  # Half cycles of the grid.
    last: int
    size_pu: float  # Its rms over the nominal voltage, or over the current's fundamental.
    frequency_hz: float


def find_tones(signals: Signals, channels: list[str], least_pu: float) -> Iterator[Tone]:
    """The blocks in which all the channels hold one tone, of `least_pu` or more."""
    times, length = signals.grid.times, round(2 * BLOCK_S * signals.nominal_frequency)
    firsts = np.flatnonzero(np.diff(times // HOP)) + 1
    firsts = firsts[(firsts > 2) & (firsts + length < len(times))]
    for name in channels:
        firsts = firsts[_is_restless(signals, name, firsts, length, least_pu)]
        if len(firsts) == 0:
            return
    blocks, window = firsts[:, None] + np.arange(length), np.hanning(length + 2)[1:-1]
    power = np.zeros((len(firsts), _POINTS // 2 + 1))
    for name in channels:
        power += np.abs(np.fft.rfft(_means(signals, name, blocks) * window, _POINTS)) ** 2
    mains_hz = length * SECOND / 2 / (times[firsts + length] - times[firsts])
    hertz = np.outer(2 * mains_hz, np.fft.rfftfreq(_POINTS))
    peaks = hertz[np.arange(len(firsts)), power.argmax(axis=1)]
    near = np.abs(hertz - peaks[:, None]) < _LOBE_HZ
    pure = (power * near).sum(axis=1) > _PURITY * power.sum(axis=1)
    pure &= (peaks > _MARGIN_HZ) & (peaks < mains_hz - _MARGIN_HZ)
    for first, frequency in zip(firsts[pure].tolist(), peaks[pure].tolist(), strict=True):
        own = slice(first, first + length)
        levels = (np.median(signals.rms(v)[own]) / signals.references[v] for v in signals.voltages)
        if min(levels, default=1) < _LIVE_PU:
            continue
        sizes = [_size_pu(signals, name, own, frequency) for name in channels]
        if max(sizes) >= least_pu and min(sizes) > max(sizes) / 4:
            yield Tone(own.start, own.stop, max(sizes), frequency)


def _means(signals: Signals, channel: str, blocks: Integers) -> Floats:
    counts, _, _, sums = profile(signals, channel)
    return np.asarray(sums[blocks] / np.maximum(counts[blocks], 1))


def _is_restless(
    signals: Signals, channel: str, firsts: Integers, length: int, least_pu: float
) -> np.ndarray:
    """A first sieve, on the middle of each block: all that quiet data costs."""
    middles = firsts[:, None] + np.arange(length // 4, length - length // 4)
    level = signals.references.get(channel) or signals.rms(channel)[firsts + length // 2]
    power = _means(signals, channel, middles).var(axis=1)
    # Averaging takes white noise down by the count, and leaves a tone.
    count, energies = signals.samples_per_cycle / 2, profile(signals, channel)[1]
    white = energies[middles].mean(axis=1) / count**2
    large = power > (_LEAST_GAIN * least_pu * level) ** 2
    return np.asarray(large & (power > min(2.5, count / 4) * white))


def _size_pu(signals: Signals, channel: str, own: slice, frequency_hz: float) -> float:
    """From the samples, since the means fold a tone above the mains onto one below it."""
    bounds, period = half_cycle_bounds(signals), float(np.median(signals.grid.periods[own]))
    first = max(int(bounds[own.start]) - int(period) - 2, 0)
    samples = signals.channels[channel][first : bounds[own.stop]].astype(np.float64)
    residual = (samples - delayed(samples, period, period))[int(period) + 2 :]
    speed, window = 2 * np.pi * frequency_hz / signals.sample_rate, np.hanning(len(residual))
    line = abs(residual * window @ np.exp(-1j * speed * np.arange(len(residual)))) / window.sum()
    rms = math.sqrt(2) * line / (2 * math.sin(speed * period / 2))
    level = signals.references.get(channel) or math.sqrt(max(samples.var() - rms**2, rms**2 / 9))
    return float(rms / level) if level else 0.0
