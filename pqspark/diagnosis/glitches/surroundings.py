"""The samples round a sudden change, against what the cycle before it would have led to."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqspark.detectors.abnormality.changes import half_cycle_bounds, profile
from pqspark.signal.arrays import Floats, Mask
from pqspark.signal.channels import phases_of
from pqspark.signal.residuals import delayed, interpolate
from pqspark.signal.resolution import adc_step
from pqspark.signal.signals import Signals

#: What is usual for a channel is learnt from so many half cycles.
PAST_HALF_CYCLES = 16

#: A smaller deviation is none. Of the peak, for a voltage and for a current.
LEAST_DEVIATION = {"v": 0.005, "i": 0.02}

_SEARCHED_CYCLES = 3
_DRIFT = {"v": 0.03, "i": 0.25}  # Of the peak: what may have changed while nothing was recorded.
_GAUSSIAN_PEAK = 4.5  # Times the rms.
_GAUSSIAN_RARE = 4.0  # Likewise: what 7 % of half cycles pass is less, at any rate.
_LONG_PAST_HALF_CYCLES = 200
_LIVE_PU = 0.14  # A peak of 0.1 pu.
_NOISELESS = 1e-4  # Of the peak. No recorder is so clean; computed waveforms are.


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Every array has a row for each of `names`. Positions are those of the stretch.

    Attributes:
        signals: The whole stretch.
        names: The channels that are watched.
        half_cycle: The one in which the change was noticed.
    """

    signals: Signals
    names: list[str]
    half_cycle: int

    @cached_property
    def period(self) -> float:
        return float(self.signals.grid.periods[self.half_cycle - 2])

    @cached_property
    def cycle(self) -> int:
        return math.ceil(self.period)

    @cached_property
    def start(self) -> int:
        """The first sample that may be wrong. The cycle before it is taken as healthy."""
        return max(int(half_cycle_bounds(self.signals)[self.half_cycle - 1]), self.cycle + 4)

    @cached_property
    def end(self) -> int:
        return min(self.start + _SEARCHED_CYCLES * self.cycle, self.length)

    @property
    def length(self) -> int:
        return len(self.signals.stretch)

    @cached_property
    def voltage(self) -> Mask:
        return np.array([name[0] == "v" for name in self.names])

    @cached_property
    def phase(self) -> Mask:
        """Not the neutrals, which some recorders compute from the phases."""
        return np.array([bool(phases_of([name])) for name in self.names])

    def samples(self, first: int, last: int) -> Floats:
        return np.array([self.signals.channels[name][first:last] for name in self.names], float)

    @cached_property
    def healthy(self) -> Floats:
        return self.samples(self.start - self.cycle - 4, self.start)

    def forecast(self, first: int, last: int, shift: float = 0.0) -> Floats:
        """The healthy cycle carried on, and advanced by `shift` samples."""
        since = np.arange(first - self.start, last - self.start) + shift + 2
        positions = self.cycle + 2 - self.period + np.mod(since, self.period)
        return np.array([interpolate(row, positions, self.period) for row in self.healthy])

    def error(self, first: int, last: int, shift: float = 0.0) -> Floats:
        return self.samples(first, last) - self.forecast(first, last, shift)

    @cached_property
    def deviation(self) -> Floats:
        """The error from `start` to `end`."""
        return self.error(self.start, self.end)

    @cached_property
    def peaks(self) -> Floats:
        return np.asarray(np.ptp(self.healthy, axis=1) / 2)

    @cached_property
    def scales(self) -> Floats:
        """The peak, but of the largest like channel for one that carries little."""
        largest = [self.peaks[self.voltage == each].max() for each in self.voltage]
        return np.maximum(self.peaks, np.array(largest) * np.where(self.phase, 0.25, 1))

    @cached_property
    def _past(self) -> Floats:
        """The mean and the largest square of the residual, sorted over the half cycles before."""
        past = slice(max(self.half_cycle - 1 - PAST_HALF_CYCLES, 0), self.half_cycle - 1)
        rows = np.array([profile(self.signals, name)[:3, past] for name in self.names])
        counts, energies, squares = rows[:, :, rows[0, 0] > 0].transpose(1, 0, 2)
        return np.sort([energies / counts, squares])

    @cached_property
    def noise(self) -> Floats:
        """The usual rms of a cycle's difference from the one before."""
        powers = self._past[0]
        return np.maximum(np.sqrt(powers[:, powers.shape[1] // 2]), 1e-6 * self.scales + 1e-30)

    @cached_property
    def impulses(self) -> Floats:
        """The largest such difference that is no rarity."""
        squares = self._past[1]
        return np.sqrt(squares[:, 3 * squares.shape[1] // 4])

    @cached_property
    def outliers(self) -> Floats:
        """The impulses of the past two seconds, where Gaussian noise has none such; else zero."""
        past = slice(max(self.half_cycle - _LONG_PAST_HALF_CYCLES, 0), self.half_cycle - 1)
        squares = [profile(self.signals, name)[2, past] for name in self.names]
        rare = np.sqrt(np.quantile(squares, 0.93, axis=1))
        return np.where(rare > _GAUSSIAN_RARE * self.noise, rare, 0.0)

    @cached_property
    def limits(self) -> Floats:
        """The least deviation that means something."""
        least = np.array([LEAST_DEVIATION[name[0]] for name in self.names]) * self.scales
        return np.max(
            [_GAUSSIAN_PEAK * self.noise, 2 * self.impulses, least, 2 * self.steps], axis=0
        )

    @cached_property
    def steps(self) -> Floats:
        return np.array([adc_step(row) for row in self.samples(self.start - self.cycle, self.end)])

    @cached_property
    def excess(self) -> Floats:
        """The deviation over its limit."""
        return np.abs(self.deviation) / self.limits[:, None]

    @cached_property
    def steady(self) -> bool:
        """Whether the healthy cycle is like the one before. Else the change may be an echo."""
        own = slice(max(self.half_cycle - 3, 0), self.half_cycle - 1)
        squares = np.array([profile(self.signals, name)[2, own].max() for name in self.names])
        return bool(np.all(np.sqrt(squares) < np.where(self.voltage, 1.5, 3) * self.limits))

    def is_clear(self, row: int) -> bool:
        """Whether a deviation is beyond doubt. Few samples give the noise only roughly, and
        current sensors have impulses of their own."""
        return bool(self.excess[row].max() > (1.1 + 7 / self.period if self.voltage[row] else 2))

    @cached_property
    def alive(self) -> Mask:
        """The channels that carry a waveform; a voltage, more than a dead line picks up."""
        levels = np.array([self.signals.references.get(name, 0.0) for name in self.names])
        floors = [3 * self.noise, 3 * self.steps, 0.02 * self.scales, _LIVE_PU * levels]
        fed = self.phase | np.array([np.any(self.phase[self.voltage == v]) for v in self.voltage])
        return np.asarray(fed & (self.peaks > np.max(floors, axis=0)))

    def noise_in_steps(self, row: int) -> float:
        """A channel's white noise over its ADC step; zero if it has no noise."""
        earlier = max(self.start - 5 * self.cycle, 0)
        samples = self.signals.channels[self.names[row]][earlier : self.start].astype(float)
        positions = np.arange(self.cycle + 2, len(samples))
        residual = samples[positions] - delayed(samples, self.period, self.period)[positions]
        noise = float(np.diff(residual).std()) / 2
        if noise < _NOISELESS * self.peaks[row]:
            return 0.0
        return noise / max(adc_step(samples), 1e-30)

    def healthy_until(self, position: int) -> bool:
        """Whether every voltage, and on the whole every current, is as forecast before it."""
        excess = self.excess[:, : max(position - self.start, 0)]
        return excess.size == 0 or bool(
            np.all(excess[self.voltage] < 1.5) and np.all((excess**2).mean(axis=1) < 1)
        )

    def shift_at(self, first: int, rows: Mask) -> float:
        """By how many samples the cycle from `first` on is ahead of the forecast, on some rows."""
        last = first + self.cycle
        angles = 2 * np.pi / self.period * np.arange(self.cycle)
        fit = np.linalg.pinv(np.array([np.cos(angles), -np.sin(angles), np.ones(self.cycle)]))
        phasor = fit[:, 0] + 1j * fit[:, 1]
        actual, shift = self.samples(first, last) @ phasor, 0.0
        weights = rows / np.maximum(self.noise, 1e-3 * self.scales + 1e-30) ** 2
        for _ in range(2):  # Harmonics leak into the fit, but alike once the two are aligned.
            turn = actual * (self.forecast(first, last, shift) @ phasor).conj() @ weights
            shift += float(np.angle(turn)) * self.period / (2 * np.pi)
        return shift

    def resumes(self, position: int, hit: Mask) -> bool:
        """Whether the healthy waveform is back from that very sample on, at whatever phase."""
        last = position + self.cycle
        if last > self.length:
            return False
        drift = np.array([_DRIFT[name[0]] for name in self.names]) * self.scales

        def fits(shift: float) -> Mask:
            errors = np.abs(self.error(position, last, shift))
            close = errors.max(axis=1) < 1.5 * self.limits + drift
            on_the_whole = np.sqrt((errors**2).mean(axis=1)) < 3 * self.noise + drift / 2
            return np.asarray(close | (on_the_whole & ~self.voltage))

        leading = hit & self.voltage if np.any(hit & self.voltage) else hit
        shifted = fits(self.shift_at(position, leading))
        return bool(shifted.all() or np.where(hit, shifted, fits(0.0)).all())
