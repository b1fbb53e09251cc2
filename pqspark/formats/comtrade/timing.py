"""When a record's samples were taken: by its declared rates, with the gaps that its stamps show."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pqspark.errors import InputError
from pqspark.formats.comtrade.configuration import Section
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.stretch import RATE_TOLERANCE
from pqspark.times import DAY, SECOND_NS

_LONGEST_NS = 400 * DAY * 1000.0
_LEAST_RATE = 1e-3


class Run(NamedTuple):
    """Evenly spaced rows of a block, which start `offset_ns` after the record's first."""

    rows: slice
    offset_ns: int
    rate: float

    def offsets_ns(self) -> Integers:
        """The time of each row."""
        steps = (
            np.arange(self.rows.stop - self.rows.start) * SECOND_NS / max(self.rate, _LEAST_RATE)
        )
        return self.offset_ns + np.rint(steps).astype(np.int64)


def settled_sections(sections: Sequence[Section], count: int) -> list[Section]:
    """The sections of a DAT that holds `count` rows, without the empty ones."""
    ends = [section.end for section in sections]
    if ends[-1] != count == sum(ends):  # Some recorders give each section's length.
        ends = list(accumulate(ends))
    ends = list(accumulate(ends, max))
    if count < max(ends[-1] - 1, 1):  # Numbering from zero leaves a count off by one.
        raise InputError(
            f"It holds {count:,} of the {ends[-1]:,} samples that it declares, so it was cut "
            "short. Copy the file again, or correct the last sample number in the CFG."
        )
    bounded = zip(sections, pairwise([0, *ends]), strict=True)
    kept = [Section(each.rate, end) for each, (start, end) in bounded if end > start]
    return kept or [Section(sections[0].rate, count)]


class StampSteps:
    """The time from each stamp's predecessor in nanoseconds, through wraps at 16 and 32 bits."""

    def __init__(self, stamp_ns: float) -> None:
        self._stamp_ns, self._last = stamp_ns, math.nan

    def __call__(self, stamps: Floats) -> Floats:
        stamps = np.where(np.abs(stamps) < 1e18, stamps, np.nan)
        steps, self._last = np.diff(stamps, prepend=self._last), stamps[-1]
        back = np.flatnonzero(steps < 0)
        for bits in (16, 31, 32):
            wrapped = back[(steps[back] < -(2 ** (bits - 1))) & (steps[back] > -(2**bits))]
            steps[wrapped[np.abs(stamps[wrapped]) < 2**bits]] += 2**bits
        return steps * self._stamp_ns


class DeclaredClock:
    """Times rows by their section's rate. Stamps count only where they keep that rate."""

    def __init__(self, sections: Sequence[Section], stamp_ns: float) -> None:
        self._sections, self._stamp_ns, self._steps = sections, stamp_ns, StampSteps(stamp_ns)
        self._done = 0
        self._next_ns = 0.0  # when the next row is due
        self._step_ns = 0.0  # of the row before it
        self.stepped_back = False

    def runs(self, stamps: Floats) -> Iterator[Run]:
        """The runs in the next block of rows."""
        steps, first = self._steps(stamps), 0
        for section in self._sections:
            is_last = section is self._sections[-1]
            last = len(stamps) if is_last else min(section.end - self._done, len(stamps))
            if last > first:
                yield from self._section_runs(steps[first:last], first, section.rate)
                first = last
        self._done += len(stamps)

    def _section_runs(self, steps: Floats, offset: int, rate: float) -> Iterator[Run]:
        step_ns = SECOND_NS / max(rate, _LEAST_RATE)
        slack = max(step_ns / 2, 2 * self._stamp_ns)
        known = steps[:256][~np.isnan(steps[:256])]
        trusted = len(known) and abs(np.median(known) - step_ns) <= 0.02 * step_ns + self._stamp_ns
        jumps = np.abs(steps - step_ns) > slack if trusted else np.zeros(len(steps), bool)
        # One stamp out of line is a glitch: the next step makes up for it.
        glitches = np.flatnonzero(jumps[:-1] & jumps[1:])
        glitches = glitches[np.abs(steps[glitches] + steps[glitches + 1] - 2 * step_ns) <= slack]
        jumps[glitches] = jumps[glitches + 1] = False
        if abs(self._step_ns / step_ns - 1) > RATE_TOLERANCE:
            jumps[0] = trusted and self._step_ns > 0 and not math.isnan(steps[0])
        for first, last in pairwise(sorted({0, *np.flatnonzero(jumps).tolist(), len(steps)})):
            if jumps[first] and steps[first] > 0:
                self._next_ns += steps[first] - self._step_ns
            elif jumps[first]:
                # The true time is lost. A gap keeps the join from looking like an event.
                self.stepped_back = True
                self._next_ns += 2 * step_ns
            if self._next_ns > _LONGEST_NS:
                raise InputError("Its samples span more than a year. Check its rates and stamps.")
            yield Run(slice(offset + first, offset + last), round(self._next_ns), rate)
            self._next_ns += (last - first) * step_ns
            self._step_ns = step_ns


class StampedClock:
    """Times rows by their stamps alone, from the first row's."""

    def __init__(self, stamp_ns: float) -> None:
        self._steps, self._last_ns = StampSteps(stamp_ns), math.nan

    def offsets_ns(self, stamps: Floats) -> Floats:
        steps = self._steps(stamps)
        if math.isnan(self._last_ns):
            steps[0] = self._last_ns = 0.0
        offsets = self._last_ns + np.cumsum(steps)
        if not np.all(np.abs(offsets) < _LONGEST_NS):
            raise InputError(
                "It declares no sample rate, and some time stamps are missing or wild. Put its "
                "rate in the CFG."
            )
        self._last_ns = offsets[-1]
        return offsets
