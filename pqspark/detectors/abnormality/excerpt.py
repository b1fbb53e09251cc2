"""A piece of one channel that may hold a change, after the healthy cycles that it is judged by."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pqspark.signal.arrays import Floats, Integers, Samples
from pqspark.signal.channels import PHASE_CURRENTS
from pqspark.signal.residuals import delayed, interpolate
from pqspark.signal.signals import Signals, shared

#: The sum of the phase currents, which is three times their zero sequence.
ZERO_SEQUENCE = "i0"

#: The healthy cycles that an excerpt begins with.
LEAD_CYCLES = 12

_LEAST_SHARE = 0.25  # A phase that carries less of the largest one's load is judged against that.
_KEPT_SAMPLES = 3_000_000  # With what is derived from them, about 100 MB.


def watched_voltages(signals: Signals) -> list[str]:
    neutral = bool(signals.voltages) and "vn" in signals.channels
    return signals.voltages + ["vn"] * neutral


def watched_currents(signals: Signals) -> list[str]:
    whole = len(signals.currents) == len(PHASE_CURRENTS)
    return signals.currents + ["in"] * ("in" in signals.channels) + [ZERO_SEQUENCE] * whole


def samples_of(signals: Signals, channel: str, part: slice = slice(None)) -> Samples:
    if channel != ZERO_SEQUENCE:
        return signals.channels[channel][part]
    first, second, third = (signals.channels[phase][part] for phase in PHASE_CURRENTS)
    total = first + second
    total += third
    return total


def scales_at(signals: Signals, channel: str, half_cycles: Integers) -> Floats:
    """The rms that relative limits refer to, as it was just before some half cycles.

    A neutral carries next to nothing when all is well, so it is judged against the phases.
    """
    if channel.startswith("v"):
        reference = signals.references[signals.voltages[0] if channel == "vn" else channel]
        return np.full(len(half_cycles), reference)
    before = np.maximum(half_cycles - 2, 0)
    loads = {phase: signals.rms(phase)[before] for phase in signals.currents or [channel]}
    largest = np.max(list(loads.values()), axis=0)
    return np.maximum(loads[channel], _LEAST_SHARE * largest) if channel in loads else largest


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Samples to be judged from `start` on, after `LEAD_CYCLES` that are taken as healthy.

    Attributes:
        samples: In volts or amperes. Where a record begins too late, its first cycle is
            repeated backward.
        start: The first sample to be judged.
        period: Samples in a cycle.
        scale: The rms that relative limits refer to; never zero.
        noise: The usual rms of `residual`.
        sample_rate: Samples a second.
        voltage: Whether it is a voltage or a current.
        offset: The position of the first sample in its stretch.
        partner: The voltage of the same phase, where powers are needed.
    """

    samples: Floats
    start: int
    period: float
    scale: float
    noise: float
    sample_rate: float
    voltage: bool
    offset: int = 0
    partner: "Excerpt | None" = None
    _resampled: dict[int, tuple[Floats, Integers]] = field(default_factory=dict, init=False)

    @property
    def cycle(self) -> int:
        """The whole number of samples nearest to a cycle."""
        return round(self.period)

    @property
    def peak(self) -> float:
        return math.sqrt(2) * self.scale

    @property
    def judged(self) -> Integers:
        return np.arange(self.start, len(self.samples))

    def earlier(self, cycles: int) -> Floats:
        """The waveform as it was some cycles before each sample."""
        return delayed(self.samples, cycles * self.period, self.period)

    @cached_property
    def residual(self) -> Floats:
        return self.samples - self.earlier(1)

    @cached_property
    def healthy(self) -> Floats:
        """The last cycle before `start`, carried on over the judged samples."""
        since = np.arange(len(self.samples) - self.start) + 2
        positions = self.start - 2 - self.period + np.mod(since, self.period)
        return interpolate(self.samples, positions, self.period)

    @property
    def deviation(self) -> Floats:
        """The judged samples less `healthy`. Unlike `residual` it has no echo."""
        return self.samples[self.start :] - self.healthy

    def resampled(self, per_cycle: int) -> tuple[Floats, Integers]:
        """Means over equal parts of a cycle, and the sample at which each is complete."""
        if per_cycle not in self._resampled:
            self._resampled[per_cycle] = self._means(per_cycle)
        return self._resampled[per_cycle]

    def _means(self, per_cycle: int) -> tuple[Floats, Integers]:
        step = self.period / per_cycle
        first = self.start - (LEAD_CYCLES * per_cycle - 1) * step
        centres = np.arange(first, len(self.samples) - 1 - step / 2, step)
        if step <= 1.5:
            values = interpolate(self.samples, centres, self.period)
        else:
            sums = np.concatenate([[0], np.cumsum(self.samples)])
            edges = np.append(centres, centres[-1] + step) + (1 - step) / 2
            values = np.diff(np.interp(edges, np.arange(len(sums)), sums)) / step
        return values, np.ceil(centres - 1e-6).astype(np.int64)


def cut_excerpt(signals: Signals, channel: str, first: int, last: int, noise: float) -> Excerpt:
    """The excerpt that judges the samples from `first` to `last`, or from the second cycle.

    Each detector asks for the same ones, so they are kept, up to a limit that a storm may reach.
    """
    kept, key = _kept(signals), (channel, first, last, noise)
    if key in kept.excerpts:
        return kept.excerpts[key]
    excerpt = _cut(signals, channel, first, last, noise)
    if kept.samples + len(excerpt.samples) <= _KEPT_SAMPLES:
        kept.excerpts[key] = excerpt
        kept.samples += len(excerpt.samples)
    return excerpt


@dataclass
class _Kept:
    excerpts: dict[tuple[str, int, int, float], Excerpt] = field(default_factory=dict)
    samples: int = 0


@shared
def _kept(signals: Signals) -> _Kept:
    return _Kept()


def _cut(signals: Signals, channel: str, first: int, last: int, noise: float) -> Excerpt:
    grid = signals.grid
    half_cycle = min(int(np.searchsorted(grid.crossings, first)), len(grid) - 1)
    period = float(grid.periods[half_cycle])
    first = min(max(first, int(period) + 4), len(signals.stretch) - 1)
    lead = math.ceil(LEAD_CYCLES * period) + 2
    part = slice(max(first - lead, 0), max(last, first + 1))
    samples = samples_of(signals, channel, part).astype(np.float64)
    if first < lead:
        positions = 1 + np.mod(np.arange(first - lead, 0) - 1, period)
        samples = np.concatenate([interpolate(samples, positions, period), samples])
    scale = float(scales_at(signals, channel, np.array([half_cycle]))[0])
    least = max(noise, 1e-6 * float(np.abs(samples).max()), 1e-30)
    voltage = channel.startswith("v")
    return Excerpt(
        samples, lead, period, max(scale, least), least, signals.sample_rate, voltage, first - lead
    )


def moving_mean(values: Floats, width: int) -> Floats:
    """The mean of each value and those before it, `width` in all; zeros come before the first."""
    sums = np.cumsum(values)
    sums[width:] -= sums[:-width].copy()
    return sums / width


def moving_rms(values: Floats, width: int) -> Floats:
    return np.sqrt(np.maximum(moving_mean(values * values, width), 0))


def moving_fundamental(values: Floats, period: float, width: int) -> Floats:
    """The rms of the fundamental, by a DFT of each value and those before it."""
    turned = values * np.exp(-2j * np.pi / period * np.arange(len(values)))
    return math.sqrt(2) * np.abs(moving_mean(turned, width))


def fundamental_share(values: Floats, period: float) -> float:
    """The part of the energy that the best sine of that period explains."""
    angles = 2 * np.pi / period * np.arange(len(values))
    basis = np.array([np.sin(angles), np.cos(angles)])
    projections, energy = basis @ values, float(values @ values)
    fitted = projections @ np.linalg.solve(basis @ basis.T + 1e-9 * np.eye(2), projections)
    return float(fitted) / energy if energy else 0.0
