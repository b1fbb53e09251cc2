"""When more current flowed than the load had drawn: a fault's shots, and reclosures."""

from typing import NamedTuple

import numpy as np

from pqspark.diagnosis.location.waves import Waves, rms
from pqspark.signal.arrays import Floats
from pqspark.signal.signals import Signals

#: Current that pauses for fewer cycles is one sputtering arc. No recloser is this quick.
_PAUSE_CYCLES = 5

#: A rise of the rms current by this factor is more than a restless load's, within a few cycles.
LEAST_RISE = 1.04

_STEADY_HALF_CYCLES = 8
_SETTLING_CYCLES = 3  # after a burst, before the load is read
_DEEPEST_SEARCH = 4  # Finds at least this many bursts in an episode, and at most 15.


class Burst(NamedTuple):
    """Points of `Waves`. `before` and `after` begin a cycle of load, if one was recorded."""

    start: int
    end: int
    before: int | None
    after: int | None
    peak_a: float  # above the load


def sudden_rises(signals: Signals) -> list[int]:
    """The times at which a phase's rms current steps up from one steady level to another."""
    steady, count = _STEADY_HALF_CYCLES, len(signals.grid)
    rising = np.zeros(count, bool)
    for channel in signals.currents:
        levels = signals.rms(channel)
        at = 1 + np.flatnonzero(levels[2:] > LEAST_RISE * levels[:-2])
        at = at[(at >= steady) & (at < count - steady)]
        offsets = np.arange(1, steady + 1)
        before, after = levels[at[:, None] - offsets], levels[at[:, None] + offsets]
        rising[at[after.min(axis=1) > LEAST_RISE**2 * before.max(axis=1)]] = True
    found = np.flatnonzero(rising)
    return signals.grid.times[found[np.diff(found, prepend=-count) > steady]].tolist()


def find_bursts(waves: Waves, start: int, end: int, load: int | None) -> list[Burst]:
    """The bursts that peak between two points, in time order. `load` begins a cycle of load."""
    return _search(waves, start, end, load, 0)


def _search(waves: Waves, start: int, end: int, load: int | None, depth: int) -> list[Burst]:
    """The largest burst, and then those on either side, each against the load before it."""
    if end <= start or depth == _DEEPEST_SEARCH or (depth and not _rises(waves, start, end, load)):
        return []
    burst = _largest(waves, start, end, load)
    if burst is None:
        return []
    pause = waves.points(_PAUSE_CYCLES)
    found = [*_search(waves, start, burst.start - pause, load, depth + 1), burst]
    if burst.after is not None:
        found += _search(waves, burst.end + pause, end, burst.after, depth + 1)
    return found


def _rises(waves: Waves, start: int, end: int, load: int | None) -> bool:
    cycle = waves.points(1)
    count = (end - start) // cycle
    if load is None or count < 1:
        return False
    levels = rms(waves.currents[:, start : start + count * cycle].reshape(3, count, cycle))
    base = rms(waves.currents[:, load : load + cycle])
    # On a dead line the base is noise, which the largest current of all puts in proportion.
    margin = (LEAST_RISE - 1) * base.max() + 1e-3 * np.abs(waves.currents).max()
    return bool(np.any(levels.max(axis=1) > base + margin))


def _largest(waves: Waves, start: int, end: int, load: int | None) -> Burst | None:
    cycle, pause = waves.points(1), waves.points(_PAUSE_CYCLES)
    origin = 0 if load is None or load > start else load
    usual = waves.repeated(waves.currents, load, origin, len(waves))
    excess = np.zeros(len(waves))
    excess[origin:] = _excess(waves.currents[:, origin:], usual)
    top = start + int(np.argmax(excess[start:end]))
    peak, lasting = float(excess[top]), float(excess[-cycle:].max())
    if peak <= 0:
        return None
    level = min(max(0.1 * peak, 0.6 * np.abs(usual[:, :cycle]).max()), 0.4 * peak)
    first, _ = _run_round(excess > level, top, pause)
    # A load that the burst leaves behind, as when a fuse blows after a reclosure, is not of it.
    over = lasting < 0.1 * peak or (lasting < 0.45 * peak and not waves.sagged(len(waves) - cycle))
    end_level = max(level, 1.3 * lasting) if over else min(level, max(0.7 * lasting, 0.1 * peak))
    _, last = _run_round(excess > end_level, top, pause)
    first -= _foot(excess[max(first - cycle // 3, 0) : first + 1][::-1], peak)
    last += _foot(excess[last : last + cycle // 3 + 1], peak)

    before = first - waves.points(1.5)
    after = min(last + waves.points(_SETTLING_CYCLES), len(waves) - cycle - 2)
    if before < 0:
        before = first - cycle - 2
    return Burst(
        first,
        max(last, first + 1),
        before if before >= 0 else None,
        after if after >= last + cycle // 4 else None,
        peak,
    )


def _excess(currents: Floats, usual: Floats) -> Floats:
    """How far any phase lies outside the range from none of its load to all of it."""
    over, under = currents - np.maximum(usual, 0), np.minimum(usual, 0) - currents
    return np.maximum(np.maximum(over, under).max(axis=0), 0)


def _run_round(high: np.ndarray, point: int, pause: int) -> tuple[int, int]:
    """The first and last high point that no pause parts from `point`."""
    points = np.flatnonzero(high)
    breaks = np.flatnonzero(np.diff(points) > pause)
    firsts, lasts = points[np.r_[0, breaks + 1]], points[np.r_[breaks, -1]]
    run = int(np.searchsorted(lasts, point))
    return int(firsts[run]), int(lasts[run])


def _foot(slope: Floats, peak: float) -> int:
    """How many points a flank goes on falling for."""
    stopped = (slope[:-1] <= 0.01 * peak) | (np.diff(slope) >= 0)
    return int(np.argmax(np.r_[stopped, True]))
