"""The three phases' samples round an episode, and their phasors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.channels import LINE_VOLTAGES, PHASE_CURRENTS, PHASE_VOLTAGES
from pqspark.signal.signals import Signals
from pqspark.times import Span

Phasors: TypeAlias = NDArray[np.complex128]

_TURN = np.exp(2j * np.pi / 3)

#: Takes phases a, b and c to the zero, positive and negative sequence.
TO_SEQUENCES = np.array([[1, 1, 1], [1, _TURN, _TURN**2], [1, _TURN**2, _TURN]]) / 3

_MOST_POINTS = 256  # in a cycle; faster samples are averaged down to between this and twice it


@dataclass(frozen=True, eq=False)
class Waves:
    """Arrays have a row for each of a, b and c, of zeros where the meter has no such channel.

    Attributes:
        voltages: To earth; or, from line voltages, to the centre of their triangle.
        period: Points in a cycle.
        first: The stretch's sample at which the points begin.
        step: Samples in a point.
    """

    signals: Signals
    voltages: Floats
    currents: Floats
    period: float
    first: int
    step: int

    @classmethod
    def cut(cls, signals: Signals, span: Span) -> "Waves":
        first, last = map(signals.stretch.index_at, span)
        step = max(int(signals.samples_per_cycle // _MOST_POINTS), 1)
        count = (last - first) // step

        def rows(names: tuple[str, ...], present: list[str]) -> Floats:
            points = np.zeros((3, count))
            for row, name in enumerate(names):
                if name in present:
                    samples = signals.channels[name][first : first + count * step]
                    points[row] = samples.reshape(count, step).mean(1) if step > 1 else samples
            return points

        lines = [name in signals.voltages for name in LINE_VOLTAGES]
        if sum(lines) >= 2:
            sides = rows(LINE_VOLTAGES, signals.voltages)
            sides[np.logical_not(lines)] = -sides.sum(axis=0)
            voltages = (sides - sides[[2, 0, 1]]) / 3
        else:
            voltages = rows(PHASE_VOLTAGES, signals.voltages)
        periods = signals.grid.periods[signals.grid.between(*span)]
        # The earliest is the least disturbed: a voltage that rings down has its own frequency.
        period = float(periods[0]) if len(periods) else signals.samples_per_cycle
        currents = rows(PHASE_CURRENTS, signals.currents)
        return cls(signals, voltages, currents, period / step, first, step)

    def __len__(self) -> int:
        return self.currents.shape[1]

    @cached_property
    def to_earth(self) -> bool:
        """Whether the voltages are measured against earth."""
        return any(name in PHASE_VOLTAGES for name in self.signals.voltages)

    @cached_property
    def three_phase(self) -> bool:
        """Whether all three voltages are known."""
        return len(self.signals.voltages) >= (3 if self.to_earth else 2)

    @cached_property
    def nominal_v(self) -> float:
        """The rms of a healthy row of `voltages`; 0 if there is none."""
        levels = [self.signals.references[name] for name in self.signals.voltages]
        return max(levels, default=0.0) / (1 if self.to_earth else math.sqrt(3))

    @cached_property
    def measured(self) -> list[bool]:
        """Which rows of `voltages` the meter has."""
        return [self.three_phase or name in self.signals.voltages for name in PHASE_VOLTAGES]

    def sagged(self, cycle: int) -> bool:
        """Whether a measured voltage is low in the cycle at a point."""
        levels = rms(self.voltages[:, cycle : cycle + self.points(1)])
        return bool(np.any(levels[self.measured] < 0.85 * self.nominal_v))

    def points(self, cycles: float) -> int:
        return round(cycles * self.period)

    def point_at(self, time: int) -> int:
        return min(
            max((self.signals.stretch.index_at(time) - self.first) // self.step, 0), len(self)
        )

    def time(self, point: int) -> int:
        return self.signals.stretch.clock.time(self.first + point * self.step)

    def repeated(self, rows: Floats, cycle: int | None, start: int, end: int) -> Floats:
        """What `rows` would be from `start` to `end` if the cycle at point `cycle` went on."""
        if cycle is None:
            return np.zeros((len(rows), end - start))
        places = np.mod(np.arange(start - cycle, end - cycle), self.period)
        whole = places.astype(np.intp)
        known = rows[:, cycle : cycle + math.ceil(self.period) + 1]
        below, above = (known.take(at, axis=1, mode="clip") for at in (whole, whole + 1))
        return below + (places - whole) * (above - below)

    def change(self, rows: Floats, cycle: int | None, start: int, end: int) -> Floats:
        """How `rows` differ from that."""
        return rows[:, start:end] - self.repeated(rows, cycle, start, end)

    def phasors(self, rows: Floats, cycle: int | None) -> Phasors:
        """The rms phasors of the steady cycle at a point. All angles count from point 0."""
        if cycle is None:
            return np.zeros(len(rows), complex)
        return rows[:, cycle : cycle + self.points(1)] @ self._kernel * self.unwind(cycle)

    def sliding_phasors(self, rows: Floats, starts: Integers) -> Phasors:
        """Those of several cycles, by row and start."""
        windows = rows[:, starts[:, None] + np.arange(self.points(1))]
        return windows @ self._kernel * self.unwind(starts)

    @cached_property
    def _kernel(self) -> Phasors:
        """Least squares, since a cycle is no whole number of points."""
        angles = 2 * np.pi / self.period * np.arange(self.points(1))
        basis = np.array([np.cos(angles), -np.sin(angles), np.ones(len(angles))])
        real, imaginary, _ = np.linalg.solve(basis @ basis.T, basis)
        return real + 1j * imaginary

    def unwind(self, starts: Integers | int) -> Phasors:
        """Takes peak phasors whose angles count from `starts` to rms ones from point 0."""
        return np.asarray(np.exp(-2j * np.pi / self.period * starts) / math.sqrt(2), np.complex128)


def rms(rows: Floats) -> Floats:
    return np.sqrt(np.vecdot(rows, rows) / rows.shape[-1])
