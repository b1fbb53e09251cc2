"""A watch: a tenth of a second of one voltage, less the cycle that repeated itself before it.

The paper is given the ideal sine. Here it is the mean of the clean cycles before each tenth of a
second on the UTC clock, so a meter's standing harmonics are nominal, and it stays frozen while a
decision is made. No state passes from one watch to the next.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from pqspark.detectors.sequential.features import CYCLE, FEATURE_SETS, FeatureSet
from pqspark.signal.arrays import Floats, Samples
from pqspark.signal.compiled import vectorised
from pqspark.signal.signals import Signals, shared
from pqspark.times import SECOND, Span

#: Each watch looks for onsets in one slot of the UTC clock.
SLOT = SECOND // 10

#: How long it goes on after the slot, to decide on an onset at the slot's end.
DECISION_CYCLES = 2.5

REFERENCE_CYCLES = 10
_FEWEST_REFERENCE_CYCLES = 2  # A triggered record has few cycles before its disturbance.
_UNLIKE = 3.0  # A cycle with this many times the usual distortion power is not clean,
_ALIKE_PU = 0.01  # unless its rms is below this.
_LIVE_PU = 0.1  # A lower voltage is not watched.
_OFF_IDEAL_PU = 0.08  # Clean cycles that are further from a sine of 1 pu are a disturbance.
_PERIOD_REACH = 4 * SECOND // 10  # Any error of the period grows while the cycle is frozen.
_KEPT_WATCHES = 1500  # About 100 MB: enough for three phases with an event every few seconds.

_LOBES = 6  # Of the low-pass kernel, on each side.
_KERNEL_STEPS = 4096  # In each lobe.
_TURN = np.exp(-2j * np.pi * np.arange(CYCLE) / CYCLE)


@dataclass(frozen=True, eq=False)
class Watch:
    """Clean cycles and then watched ones, at 64 samples a cycle, per unit of the peak.

    Attributes:
        distortion: The paper's y: the voltage less `ideal`.
        ideal: The one cycle that the voltage would repeat if nothing happened.
        lead: How many samples are clean, a whole number of cycles.
        start_time: When the first watched sample was taken, in microseconds.
        step: Microseconds between samples.
        level_pu: The ideal cycle's fundamental, per unit of nominal.
        distances: Those of `odit.log_distances`, kept for the next detector that asks.
    """

    distortion: Samples
    ideal: Samples
    lead: int
    start_time: int = 0
    step: float = SECOND / (50 * CYCLE)
    level_pu: float = 1.0
    distances: dict[str, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)
    _features: dict[str, Samples] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.distortion) - self.lead

    def time(self, index: int) -> int:
        """The time of a watched sample."""
        return self.start_time + round(index * self.step)

    def features(self, name: FeatureSet) -> tuple[Samples, Samples]:
        """The feature vectors of the clean samples with full windows, and of the watched ones."""
        if name not in self._features:
            self._features[name] = FEATURE_SETS[name].extract(self.distortion, self.ideal)
        points = self._features[name]
        return points[FEATURE_SETS[name].window : self.lead], points[self.lead :]

    def stands_out_at(self, index: int) -> bool:
        """Whether the cycle from there is too distorted to be noise, however long one looks."""
        after = self.distortion[self.lead + index :][:CYCLE]
        return bool(np.mean(after**2) > _UNLIKE * np.mean(self.distortion[: self.lead] ** 2))

    def recovers_at(self, index: int) -> bool:
        """Whether a change there ends a disturbance that had filled the clean cycles."""
        if self._off_ideal_pu <= _OFF_IDEAL_PU:
            return False
        first = min(self.lead + index + CYCLE // 4, len(self.distortion) - CYCLE)
        after = self.distortion[first : first + CYCLE] + np.roll(self.ideal, -first)
        return _off_ideal(self.level_pu * after) < self._off_ideal_pu / 2

    @cached_property
    def _off_ideal_pu(self) -> float:
        return _off_ideal(self.level_pu * self.ideal)


def slots_in(span: Span) -> range:
    """The starts of the slots that hold some of a span."""
    return range(*span.snap(SLOT), SLOT)


def watch_of(signals: Signals, channel: str, slot: int) -> Watch | None:
    """The watch over a slot, or None if the cycles before it are missing, dead or disturbed."""
    kept = _kept(signals)
    if (channel, slot) in kept:
        return kept[channel, slot]
    watch = _set_watch(signals, channel, slot)
    if len(kept) < _KEPT_WATCHES:
        kept[channel, slot] = watch
    return watch


@shared
def _kept(signals: Signals) -> dict[tuple[str, int], Watch | None]:
    return {}


def _set_watch(signals: Signals, channel: str, slot: int) -> Watch | None:
    clock, samples = signals.stretch.clock, signals.channels[channel]
    near = signals.grid.between(slot - _PERIOD_REACH, slot + _PERIOD_REACH)
    periods = signals.grid.periods[near][np.isfinite(signals.grid.frequencies[near])]
    if len(periods) == 0:
        return None
    period = float(periods.mean())
    stride = period / CYCLE
    reach = _LOBES * max(stride, 1.0) + 1
    due = clock.position(slot)
    start = max(due, np.ceil(reach + _FEWEST_REFERENCE_CYCLES * period))
    end = due + SLOT / SECOND * float(clock.rates_at(due))
    lead = CYCLE * min(int((start - reach) / period), REFERENCE_CYCLES)
    length = min(end - start + DECISION_CYCLES * period, len(samples) - reach - start)
    if start >= end or length < period / 2:
        return None
    whole = int(start)  # Kept apart from the fraction, whose last bits must not depend on it.
    offsets = (start - whole) + stride * np.arange(-lead, int(length / stride))
    before = _band_limited(samples, whole, offsets[:lead], max(stride, 1.0), _kernel())

    cycles = before.reshape(-1, CYCLE)
    ideal = cycles.mean(axis=0)
    peak = 2 * abs(ideal @ _TURN) / CYCLE
    level_pu = peak / (np.sqrt(2) * signals.references[channel])
    if level_pu < _LIVE_PU:
        return None
    # Each clean cycle is set against the mean of the others, as a watched one is.
    clean = (cycles - ideal) / peak * (len(cycles) / (len(cycles) - 1))
    if not _clean(clean):
        return None
    watched = _band_limited(samples, whole, offsets[lead:], max(stride, 1.0), _kernel())
    watched -= ideal[np.arange(len(watched)) % CYCLE]
    return Watch(
        np.concatenate([clean.ravel(), watched / peak], dtype=np.float32),
        (ideal / peak).astype(np.float32),
        lead,
        clock.time(start),
        stride * SECOND / float(clock.rates_at(start)),
        float(level_pu),
    )


def _clean(cycles: Floats) -> bool:
    """Whether no cycle stands out from the usual change between one cycle and the next."""
    changes = np.sort(np.square(cycles[1:] - cycles[:-1]).sum(axis=1))
    usual = changes[(len(changes) - 1) // 2] / 2
    return bool(np.square(cycles).sum(axis=1).max() <= _UNLIKE * usual + CYCLE * _ALIKE_PU**2)


def _off_ideal(cycle: Samples) -> float:
    """The rms by which a cycle differs from the nearest sine of 1 pu, per unit."""
    fundamental = 2 * abs(cycle @ _TURN) / CYCLE
    return float(np.sqrt(max(2 * np.var(cycle) - 2 * fundamental + 1, 0.0)))


@cache
def _kernel() -> Floats:
    """One side of a sinc in a Kaiser window, with zeros after it."""
    lobes = np.arange(_LOBES * _KERNEL_STEPS) / _KERNEL_STEPS
    window = np.i0(8 * np.sqrt(1 - (lobes / _LOBES) ** 2))
    return np.concatenate([np.sinc(lobes) * window, np.zeros(_KERNEL_STEPS)])


@vectorised
def _band_limited(
    samples: Samples, origin: int, offsets: Floats, width: float, kernel: Floats
) -> Floats:
    """The values at `origin + offsets`, through a low-pass whose lobes are `width` samples.

    Unlike an interpolator, it removes what would alias at 64 samples a cycle.
    """
    values = np.empty(len(offsets))
    steps = _KERNEL_STEPS / width
    for row, offset in enumerate(offsets):
        first, last = int(np.ceil(offset - _LOBES * width)), int(np.floor(offset + _LOBES * width))
        near = samples[origin + first : origin + last + 1]
        total = weights = 0.0
        for index in range(len(near)):
            weight = kernel[np.uint32(abs(first + index - offset) * steps + 0.5)]
            total += weight * near[index]
            weights += weight
        values[row] = total / weights
    return values
