"""Where a channel's cycles differ by more than its noise: the only places that are searched.

One pass over the samples serves all twelve detectors. It is also what keeps their relative
limits from firing on the noise of an idle feeder.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pqspark.detectors.abnormality.excerpt import (
    ZERO_SEQUENCE,
    Excerpt,
    cut_excerpt,
    fundamental_share,
    moving_fundamental,
    moving_rms,
    samples_of,
    scales_at,
)
from pqspark.signal.arrays import Floats, Integers, Samples
from pqspark.signal.medians import running_median
from pqspark.signal.residuals import active_range, residual_profile
from pqspark.signal.resolution import adc_step, only_toggles
from pqspark.signal.signals import Context, Signals, shared
from pqspark.times import SECOND

#: The memory of what is usual, or the opening that stands in for it; and the longest change.
CONTEXT = Context(before_s=6.5, after_s=4.2)

#: A disturbance is over after three clean cycles.
CLEAN_HALF_CYCLES = 6

_BLOCK = SECOND // 5
_MEMORY_BLOCKS = 15  # What is usual is a median over so many.
_RARITY = 20.0  # Gaussian noise passes a limit less often than exp(-_RARITY).
_LEAST_CHANGE = 0.02  # Of the channel's peak.
_BRIEF_HALF_CYCLES = 12  # A record this short may hold no quiet half cycle.
_LARGEST_LOAD_STEP = 0.5  # Of the load before it.
_ROUNDING_STEPS = 2.3  # The residual of two samples that are each a count out, one interpolated.
_ROUNDING_RMS_STEPS = 0.6  # Rounding alone leaves 0.41.
_IMPULSIVE = 2.0  # Gaussian noise has an impulsiveness of 1.
_SPIKY = 1.2  # Squared crest factor over 2 ln n, which Gaussian noise keeps under 0.9.
_LARGEST_BURST = 10.0  # Of an impulsive channel's usual impulses.
_LASTING = 3.0  # Times the noise: what is left after a change that is no burst.
_FEWEST_BLOCKS = 5  # A shorter record cannot show that its impulses are a habit.


@dataclass(frozen=True, eq=False)
class Unrest:
    """A channel's residual against what is usual for it, for each half cycle of the grid.

    Attributes:
        noise: The residual's usual rms.
        excess: Its peak or energy over the most that noise or habit explains.
        surprise: The energy of the cycle that ends here, over its usual energy.
        peaks: Its largest magnitude.
        impulses: The largest magnitude that it usually reaches in a fifth of a second, if the
            sensor or the load is erratic; else zero.
    """

    noise: Floats
    excess: Floats
    surprise: Floats
    peaks: Floats
    impulses: Floats


@dataclass(frozen=True)
class Change:
    """Samples that differ from the cycle before them. Positions are those of the stretch."""

    first: int  # What is searched: the change, its echo a cycle later, and a margin.
    last: int
    onset: int  # The change itself. A lasting one ends where it begins.
    end: int
    noise: float
    load_step: bool  # Whether it is only a modest load that was switched cleanly.
    burst: bool  # Whether it is only more of the impulses that the channel always has.

    def excerpt(self, signals: Signals, channel: str) -> Excerpt:
        return cut_excerpt(signals, channel, self.first, self.last, self.noise)


@shared
def half_cycle_bounds(signals: Signals) -> Integers:
    """The first sample after each crossing, and then the end of the stretch."""
    return np.append(np.ceil(signals.grid.crossings).astype(np.int64), len(signals.stretch))


def is_record(signals: Signals) -> bool:
    """Whether a stretch is too short to have habits."""
    return len(_blocks(signals)[0]) < _MEMORY_BLOCKS


def usual_mean(signals: Signals, values: Floats) -> Floats:
    """For each half cycle, the median of the means of the blocks before it."""
    firsts, block = _blocks(signals)
    return _usual(np.add.reduceat(values, firsts) / np.bincount(block))[block]


@shared
def profile(signals: Signals, channel: str) -> Floats:
    """The rows of `residual_profile`, for each half cycle of the grid."""
    bounds = half_cycle_bounds(signals)
    return residual_profile(samples_of(signals, channel), bounds, signals.grid.periods)


@shared
def unrest(signals: Signals, channel: str) -> Unrest:
    counts, energies, squares, _ = profile(signals, channel)
    powers = energies / np.maximum(counts, 1)
    cycle_counts, cycle_energies = counts.copy(), energies.copy()
    cycle_counts[1:] += counts[:-1]
    cycle_energies[1:] += energies[:-1]
    statistics = (squares, energies, cycle_energies)
    firsts, block = _blocks(signals)
    maxima = [np.maximum.reduceat(values, firsts) for values in statistics]
    logarithms = np.log(np.maximum(squares, 1e-60))
    if is_record(signals):
        whole = counts >= 0.8 * counts.max()
        samples = samples_of(signals, channel)
        variance = np.full(len(counts), _record_variance(samples, powers[whole], counts.max()))
        habits = _record_habits(signals, maxima, powers, variance[0])
        ordinary = np.exp(np.median(logarithms[whole]))
        impulsiveness = _impulsiveness(signals, habits[0], variance, ordinary)
        impulses = np.sqrt(habits[0])
        if impulsiveness[0] < _IMPULSIVE:
            brief = len(counts) <= _BRIEF_HALF_CYCLES
            impulses[:] = 0.0 if brief else _record_impulses(squares[whole], powers[whole], counts)
            habits, impulsiveness = np.zeros_like(habits), np.ones(len(counts))
            habits[0] = 0.0 if brief else np.quantile(squares[whole], 0.25)
    else:
        variance = usual_mean(signals, powers)
        habits = np.array([_usual(each)[block] for each in maxima])
        ordinary = np.exp(usual_mean(signals, logarithms))
        impulsiveness = _impulsiveness(signals, habits[0], variance, ordinary)
        impulses = np.where(impulsiveness > _IMPULSIVE, np.sqrt(habits[0]), 0.0)
    variance = np.maximum(variance, 1e-60)
    excess = np.zeros(len(counts))
    # The samples in each statistic, and how far it must exceed its habitual maximum. A heavy
    # tail reaches as far beyond that maximum as the maximum lies beyond the ordinary.
    tests = zip(statistics, (np.ones(1), counts, cycle_counts), (4, 2, 2), habits, strict=True)
    for values, count, factor, habit in tests:
        # Laurent and Massart's bound on the tail of χ².
        noise_limit = variance * (count + 2 * np.sqrt(count * _RARITY) + 2 * _RARITY)
        limit = np.maximum(noise_limit, factor * impulsiveness * habit)
        np.maximum(excess, values / limit, out=excess)
    surprise = cycle_energies / (np.maximum(cycle_counts, 1) * variance)
    return Unrest(np.sqrt(variance), excess, surprise, np.sqrt(squares), impulses)


def _impulsiveness(signals: Signals, habit: Floats, variance: Floats, ordinary: Floats) -> Floats:
    """Standing notches are far from Gaussian too, but they come in every half cycle."""
    gaussian = 2 * math.log(signals.sample_rate * _BLOCK / SECOND) * variance
    return np.maximum(habit / np.maximum(np.maximum(gaussian, ordinary), 1e-60), 1)


def _record_habits(
    signals: Signals, maxima: list[Floats], powers: Floats, variance: float
) -> Floats:
    """The median maxima of a record's blocks; zeros unless nearly all of those are quiet."""
    firsts, block = _blocks(signals)
    quiet = np.add.reduceat(powers, firsts) < 4 * variance * np.bincount(block)
    known = quiet.sum() >= max(_FEWEST_BLOCKS, 2 * len(quiet) / 3)
    habits = [np.median(each[quiet]) if known else 0.0 for each in maxima]
    return np.outer(habits, np.ones(len(block)))


def _record_impulses(squares: Floats, powers: Floats, counts: Floats) -> float:
    """A short record shows impulsive noise only by the crest factor of most half cycles."""
    crests = squares / np.maximum(2 * math.log(max(counts.max(), 2)) * powers, 1e-60)
    return 2 * math.sqrt(np.quantile(squares, 0.25)) if np.median(crests) > _SPIKY else 0.0


@shared
def find_changes(signals: Signals, channel: str) -> list[Change]:
    """The runs of half cycles whose residual neither noise nor habit explains, in time order."""
    if len(signals.grid) == 0:
        return []
    state, bounds = unrest(signals, channel), half_cycle_bounds(signals)
    marked = np.flatnonzero(state.excess > 1)
    if len(marked):
        least = _LEAST_CHANGE * math.sqrt(2) * scales_at(signals, channel, marked)
        marked = marked[state.peaks[marked] > least]
    changes = []
    for first, last in _group(marked, signals.grid.times):
        part = int(bounds[max(first - 1, 0)]), int(bounds[min(last + 3, len(bounds) - 1)])
        noise = float(state.noise[first])
        excerpt = cut_excerpt(signals, channel, *part, noise)
        if _only_rounding(signals, channel, excerpt):
            continue
        onset, echo_end = active_range(excerpt.residual[excerpt.start :], noise)
        judged = excerpt.offset + excerpt.start
        onset, end = judged + onset, judged + max(echo_end - excerpt.cycle, onset)
        load_step = _is_load_step(excerpt) or _answers_load_step(signals, channel, *part)
        burst = _is_burst(excerpt, float(state.impulses[first]))
        changes.append(Change(*part, onset, end, noise, load_step, burst))
    return changes


def _only_rounding(signals: Signals, channel: str, excerpt: Excerpt) -> bool:
    """Whether a channel moved by a count or two. It may have no noise to compare that with."""
    first, last = excerpt.offset + excerpt.start, excerpt.offset + len(excerpt.samples)
    inputs = signals.currents if channel == ZERO_SEQUENCE else [channel]
    recorded = [signals.channels[name][max(2 * first - last, 0) : last] for name in inputs]
    if all(only_toggles(each) for each in recorded):
        return True
    steps, residual = [adc_step(each) for each in recorded], excerpt.residual[excerpt.start :]
    return bool(
        np.abs(residual).max() < _ROUNDING_STEPS * sum(steps)
        and moving_rms(residual, excerpt.cycle).max() < _ROUNDING_RMS_STEPS * math.hypot(*steps)
    )


def _is_burst(excerpt: Excerpt, impulse: float) -> bool:
    """Whether a current's impulses crowded together for a while, and left it as it was."""
    if excerpt.voltage or not impulse:
        return False
    deviation = excerpt.deviation
    return bool(
        np.abs(deviation).max() < _LARGEST_BURST * impulse
        and moving_fundamental(deviation, excerpt.period, excerpt.cycle).max() < impulse
        and deviation[-excerpt.cycle :].std() < _LASTING * excerpt.noise
    )


@shared
def _blocks(signals: Signals) -> tuple[Integers, Integers]:
    """The first half cycle in each fifth of a clock second, and the block of each half cycle."""
    numbers = signals.grid.times // _BLOCK
    fresh = np.diff(numbers, prepend=numbers[:1] - 1) > 0
    return np.flatnonzero(fresh), np.cumsum(fresh) - 1


def _usual(values: Floats) -> Floats:
    """The median of the blocks before each; at the opening of a stretch, of the opening."""
    medians = running_median(values, _MEMORY_BLOCKS - 1, 0)
    latest = np.maximum(np.arange(len(values)), min(_MEMORY_BLOCKS, len(values))) - 1
    return medians[latest]


def _record_variance(samples: Samples, powers: Floats, count: float) -> float:
    """From the quietest quarter of a record, since its event may fill the rest."""
    spread = 2 / (9 * max(count, 1))  # Wilson and Hilferty's quantile of χ², with a margin.
    variance = float(np.quantile(powers, 0.25)) / (1 - spread - 0.9 * math.sqrt(spread)) ** 3
    if len(powers) > _BRIEF_HALF_CYCLES:
        return variance
    # White noise gives third differences 20 times its variance, and the residual twice.
    white = (float(np.median(np.abs(np.diff(samples, 3)))) / 0.6745) ** 2 / 10
    return min(variance, 2 * white)


def _group(marked: Integers, times: Integers) -> Iterator[tuple[int, int]]:
    """The first and last of each run. One that has lasted a second is cut on the clock."""
    if len(marked) == 0:
        return
    fresh = np.diff(marked, prepend=-CLEAN_HALF_CYCLES - 2) > CLEAN_HALF_CYCLES
    when = times[marked]
    began = np.maximum.accumulate(np.where(fresh, when, when[0]))
    fresh[1:] |= (np.diff(when // SECOND) > 0) & (when - began >= SECOND)[1:]
    yield from zip(marked[fresh].tolist(), marked[np.roll(fresh, -1)].tolist(), strict=True)


def _answers_load_step(signals: Signals, channel: str, first: int, last: int) -> bool:
    """Whether a neutral only carries the harmonics of a load that its phases show switching."""
    if channel not in ("in", ZERO_SEQUENCE):
        return False
    beside = [
        each.load_step
        for phase in signals.currents
        for each in changes_within(signals, phase, first, last)
    ]
    return bool(beside) and all(beside)


def changes_within(signals: Signals, channel: str, first: int, last: int) -> list[Change]:
    """Those that overlap a range of samples."""
    changes = find_changes(signals, channel)
    start = bisect_right(changes, first, key=lambda each: each.last)
    return changes[start : bisect_left(changes, last, key=lambda each: each.first)]


def _is_load_step(excerpt: Excerpt) -> bool:
    """Whether a current went straight to another sine, not far from the last."""
    if excerpt.voltage:
        return False
    deviation = excerpt.deviation
    lasting = deviation[-excerpt.cycle :]
    size = float(np.abs(lasting).max())
    return (
        size < _LARGEST_LOAD_STEP * excerpt.peak
        and float(np.abs(deviation).max()) < 1.5 * size + 2 * excerpt.noise
        and fundamental_share(lasting, excerpt.period) > 0.5
    )
