"""One channel round an event, laid out as whole cycles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqspark.signal.arrays import Floats, Integers, Mask

_LAST_CYCLES = 3
_LEAST_NOISE = 2e-4  # Of the peak: what interpolation and a drifting frequency leave.


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each cycle. Positions count points along the rows, one row after another.

    Attributes:
        cycles: In volts or amperes.
        lead: How many of the first rows come before the event.
    """

    cycles: Floats
    lead: int

    @property
    def points(self) -> int:
        """Points in a cycle."""
        return int(self.cycles.shape[1])

    @cached_property
    def before(self) -> Floats:
        return self.cycles[: self.lead].mean(axis=0)

    @cached_property
    def after(self) -> Floats:
        return self.cycles[self.tail].mean(axis=0)

    @property
    def tail(self) -> slice:
        return slice(max(len(self.cycles) - _LAST_CYCLES, self.lead), None)

    @cached_property
    def change(self) -> Floats:
        """What the event adds to the waveform before it."""
        return (self.cycles - self.before).ravel()

    @cached_property
    def passing(self) -> Floats:
        """What is neither the waveform before the event nor that after it."""
        early, late = self.change, (self.cycles - self.after).ravel()
        turn = int(np.argmin(np.cumsum(np.abs(early) - np.abs(late))))
        return np.concatenate([early[: turn + 1], late[turn + 1 :]])

    @cached_property
    def bursts(self) -> Floats:
        """What lasts two cycles at most: each point less its median over five cycles.

        A median passes a step and a slow drift unchanged, so neither shows here.
        """
        rows = np.vstack([self.before, self.before, self.cycles, self.after, self.after])
        a, b, c, d, e = (rows[shift : shift + len(self.cycles)] for shift in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(d, e))
        high = np.minimum(np.maximum(a, b), np.maximum(d, e))
        return (c - np.clip(c, np.minimum(low, high), np.maximum(low, high))).ravel()

    @cached_property
    def spectra(self) -> np.ndarray:
        """Each cycle's harmonics, as peak phasors of a sine."""
        return np.fft.rfft(self.cycles, axis=1) * (2j / self.points)

    @property
    def phasors(self) -> np.ndarray:
        return self.spectra[:, 1]

    @cached_property
    def first(self) -> complex:
        """The fundamental before the event."""
        return complex(self.phasors[: self.lead].mean())

    @cached_property
    def last(self) -> complex:
        """The fundamental after it."""
        return complex(self.phasors[self.tail].mean())

    @cached_property
    def noise(self) -> float:
        """The rms of what does not repeat, in the quieter cycles."""
        spreads = np.diff(self.cycles, axis=0).std(axis=1) / math.sqrt(2)
        quiet = np.sort(spreads)[len(spreads) // 4]
        if self.lead > 2:  # A long disturbance leaves no quiet quarter.
            quiet = min(quiet, spreads[: self.lead - 1].mean())
        least = _LEAST_NOISE * float(np.abs(self.cycles).max()) + 1e-30
        return max(float(quiet), least)

    @property
    def live(self) -> bool:
        """Whether the fundamental before the event stands out from the noise."""
        return abs(self.first) > 5 * self.noise

    def degrees_at(self, position: float) -> float:
        """How far a position lies after a zero of the fundamental, from 0 to 180."""
        phasor = self.phasors[max(int(position) // self.points - 1, 0)]
        return float(np.degrees(np.angle(phasor)) + 360 * position / self.points) % 180

    def thd_percent(self, rows: slice) -> float | None:
        harmonics = np.abs(self.spectra[rows, 1:51].mean(axis=0))
        if harmonics[0] <= 5 * self.noise:
            return None
        return float(100 * np.linalg.norm(harmonics[1:]) / harmonics[0])


def peak(wave: np.ndarray) -> float:
    return float(np.abs(wave).max(initial=0.0))


def runs(mask: Mask, bridge: float = 0) -> Integers:
    """The first and one past the last position of each run, joined over gaps up to `bridge`."""
    held = np.flatnonzero(mask)
    if not len(held):
        return np.empty((0, 2), np.int64)
    breaks = np.flatnonzero(np.diff(held) > bridge + 1)
    spells = np.empty((len(breaks) + 1, 2), np.int64)
    spells[0, 0], spells[1:, 0] = held[0], held[breaks + 1]
    spells[:-1, 1], spells[-1, 1] = held[breaks] + 1, held[-1] + 1
    return spells


def smoothed(wave: Floats, points: int) -> Floats:
    """The mean over a sixth of a cycle, which keeps a pulse at mains frequency and no ringing."""
    width = max(points // 6, 1)
    return np.convolve(wave, np.full(width, 1 / width), "same")
