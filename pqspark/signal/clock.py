"""The map between sample positions and time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pqspark.signal.arrays import EXACT_STEPS, Floats, Integers, exact
from pqspark.times import SECOND_NS


@dataclass(frozen=True, eq=False)
class SampleClock:
    """Times samples from the start of their own frame, so that no error builds up with distance.

    Frame `j` starts at position `firsts[j]` and time `starts_ns[j]`, at `rates[j]` samples a
    second. Positions may be fractional, and may lie outside the frames.
    """

    firsts: Integers
    starts_ns: Integers
    rates: Floats

    def time_ns(self, positions: ArrayLike) -> Integers:
        frame = self._frame(positions)
        offsets = (np.asarray(positions) - self.firsts[frame]) * SECOND_NS / self.rates[frame]
        return self.starts_ns[frame] + np.rint(offsets).astype(np.int64)

    def times(self, positions: ArrayLike) -> Integers:
        """The times of some positions, in microseconds."""
        return (self.time_ns(positions) + 500) // 1000

    def time(self, position: float) -> int:
        """`times` for one position, at a tenth of NumPy's cost."""
        frame = max(int(self.firsts.searchsorted(position, "right")) - 1, 0)
        offset = (position - self.firsts.item(frame)) * SECOND_NS / self.rates.item(frame)
        return (self.starts_ns.item(frame) + round(offset) + 500) // 1000

    def positions_ns(self, times_ns: ArrayLike) -> Floats:
        frame = np.maximum(np.searchsorted(self.starts_ns, np.asarray(times_ns), "right") - 1, 0)
        offsets = (np.asarray(times_ns) - self.starts_ns[frame]) * self.rates[frame] / SECOND_NS
        return self.firsts[frame] + exact(offsets)

    def position(self, time: int) -> float:
        """The fractional position of a time in microseconds."""
        time_ns = int(time) * 1000
        frame = max(int(self.starts_ns.searchsorted(time_ns, "right")) - 1, 0)
        offset = (time_ns - self.starts_ns.item(frame)) * self.rates.item(frame) / SECOND_NS
        return self.firsts.item(frame) + round(offset * EXACT_STEPS) / EXACT_STEPS

    def rates_at(self, positions: ArrayLike) -> Floats:
        return self.rates[self._frame(positions)]

    def part(self, first: int, last: int) -> "SampleClock":
        """The clock of the samples from `first` to `last`."""
        frames = slice(self._frame(first), self._frame(last - 1) + 1)
        return SampleClock(self.firsts[frames] - first, self.starts_ns[frames], self.rates[frames])

    def _frame(self, positions: ArrayLike) -> Integers:
        return np.maximum(self.firsts.searchsorted(np.asarray(positions), "right") - 1, 0)
