"""Faults at a place on a line, solved as a loop of resistance and inductance, and reclosing."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pqspark.signal.arrays import Floats
from pqspark.simulate.scene import Scene, Truth, rows

AngleAt = Callable[[Floats], Floats]

_STEP = math.radians(0.25)  # in the search for a current zero


class _Loop(NamedTuple):
    weights: list[float]  # of phases a, b and c in its current
    source: complex  # The phasor that drives it, for each conductor, against phase a's.


@dataclass(frozen=True)
class LineFault:
    """One phase to earth, two phases, or three. Each loop ends at a zero of its current.

    Impedances are those of one conductor's share of the loop, per unit of the meter's nominal
    voltage over its load. With a `duration_s` of 0 it is a cable's pulse: it waits for a
    voltage peak, and burns against `arc_pu` of that peak until the first zero. Further
    `pulses` follow a cycle apart.
    """

    start_s: float
    duration_s: float = 0.1
    phases: str = "a"
    source_pu: complex = 0.003 + 0.03j
    line_pu: complex = 0.015 + 0.03j
    arc_pu: float = 0.0
    pulses: int = 1

    @property
    def truth(self) -> Truth:
        if self.duration_s:
            return Truth(self.start_s, self.duration_s, "sag", self.phases, "fault")
        return Truth(
            self.start_s, (self.pulses - 0.5) / 55, "overcurrent", self.phases, "incipient_fault"
        )

    def times_s(self, angle_at: AngleAt) -> tuple[float, float]:
        """When it begins, and when its last loop ends, on a meter's `angle`."""
        start_s, angle, speed = self._onset(angle_at)
        return start_s, start_s + max(self._length(x, angle, speed) for x in self._loops()) / speed

    def apply(self, scene: Scene) -> None:
        start_s, angle, speed = self._onset(scene.angle_at)
        if self.pulses > 1:
            replace(self, start_s=start_s + 1.5 * math.pi / speed, pulses=self.pulses - 1).apply(
                scene
            )
        for loop in self._loops():
            part = scene.during(start_s, self._length(loop, angle, speed) / speed)
            current, slope = self._current(loop, angle, scene.angle[part] - angle)
            drop = self.source_pu.real * current + self.source_pu.imag * slope
            scene.added_current[:, part] += np.outer(loop.weights, current)
            scene.added_voltage[:, part] -= np.outer(loop.weights, drop)
            for phase in np.flatnonzero(loop.weights).tolist():
                # The loop's current has no harmonics, so its voltage may have none.
                sine = scene.voltage[phase, part] * np.exp(1j * scene.phase_angle(phase, part))
                scene.added_voltage[phase, part] += sine.imag
                scene.voltage[phase, part] = 0

    def _loops(self) -> list[_Loop]:
        turns = np.exp(-2j * np.pi / 3 * np.arange(3))
        each = np.eye(3)[rows(self.phases)]
        loops = [each[0] - each[1]] if len(each) == 2 else each
        return [_Loop(list(one), complex(one @ turns / (one @ one))) for one in loops]

    def _onset(self, angle_at: AngleAt) -> tuple[float, float, float]:
        """The time, phase a's angle then, and its speed."""
        angle, later = angle_at(np.array([self.start_s, self.start_s + 0.01])).tolist()
        speed, wait = (later - angle) / 0.01, 0.0
        if not self.duration_s:
            wait = (math.radians(80) - angle - cmath.phase(self._loops()[0].source)) % math.pi
        return self.start_s + wait / speed, angle + wait, speed

    def _current(self, loop: _Loop, angle: float, since: Floats) -> tuple[Floats, Floats]:
        """The current and its slope, some radians after the fault began at `angle`."""
        whole, source = self.source_pu + self.line_pu, loop.source * cmath.exp(1j * angle)
        steady, decay = source / whole, whole.real / whole.imag
        arc = math.copysign(self.arc_pu, source.imag) / whole.real * (not self.duration_s)
        wave, offset = steady * np.exp(1j * since), (arc - steady.imag) * np.exp(-decay * since)
        return wave.imag - arc + offset, wave.real - decay * offset

    def _length(self, loop: _Loop, angle: float, speed: float) -> float:
        since = self.duration_s * speed + _STEP * np.arange(1, round(math.tau / _STEP))
        signs = np.sign(self._current(loop, angle, since)[0])
        return float(since[np.argmax(signs != signs[0])])


@dataclass(frozen=True)
class Reclosing:
    """A fault, and what protection does: a shot after each dead time but a last one that holds.

    Attributes:
        outcome: `reclosed` if the fault is gone after the last dead time. Else the last shot
            ends in `lockout`, in a `fuse` that takes `fused_share` of the faulted phases' load,
            or is `self_cleared`.
        dropped_share: Of the load, which lies beyond the recloser.
        line_side: Whether the voltage is measured beyond it too.
    """

    fault: LineFault
    dead_times_s: Sequence[float] = ()
    outcome: str = "lockout"
    dropped_share: float = 1.0
    fused_share: float = 0.2
    line_side: bool = False

    @property
    def truth(self) -> Truth:
        return self.fault.truth

    @property
    def later_truths(self) -> list[Truth]:
        """Each further shot, timed to a few cycles. A reclosure that holds only restores load."""
        truths, truth = [], self.truth
        for dead_s in self.dead_times_s[: self.shots - 1]:
            truth = truth._replace(start_s=truth.start_s + truth.duration_s + dead_s)
            truths.append(truth)
        return truths

    @property
    def shots(self) -> int:
        return len(self.dead_times_s) + (self.outcome != "reclosed")

    def apply(self, scene: Scene) -> None:
        shot = self.fault
        for dead_s in [*self.dead_times_s, math.inf][: self.shots]:
            shot.apply(scene)
            end_s = shot.times_s(scene.angle_at)[1]
            part = scene.during(end_s, dead_s)
            if dead_s < math.inf or self.outcome == "lockout":
                scene.current[:, part] *= 1 - self.dropped_share
                scene.voltage[:, part] *= not self.line_side
            elif self.outcome == "fuse":
                scene.current[rows(shot.phases), part] *= 1 - self.fused_share
            shot = replace(shot, start_s=end_s + dead_s)
