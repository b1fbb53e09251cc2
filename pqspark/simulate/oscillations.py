"""Power swings, pole slips and sub-synchronous modes."""

from dataclasses import dataclass

import numpy as np

from pqspark.simulate.scene import Scene, Truth


@dataclass(frozen=True)
class _Oscillation:
    start_s: float
    duration_s: float
    frequency_hz: float
    size_pu: float = 0.03  # Of the voltage, at the start.
    growth_per_s: float = 0.0
    current_pu: float = 0.2

    @property
    def truth(self) -> Truth:
        return Truth(self.start_s, self.duration_s, "abnormal", "abc")


@dataclass(frozen=True)
class PowerSwing(_Oscillation):
    """The voltage and the current rise and fall by turns. It stops after whole half periods."""

    def apply(self, scene: Scene) -> None:
        halves = round(2 * self.frequency_hz * self.duration_s)
        part = scene.during(self.start_s, halves / 2 / self.frequency_hz)
        since_s = scene.time_s[part] - self.start_s
        wave = np.exp(self.growth_per_s * since_s) * np.sin(2 * np.pi * self.frequency_hz * since_s)
        scene.voltage[:, part] *= (1 - self.size_pu * wave) * np.exp(1j * self.size_pu * wave)
        scene.current[:, part] *= 1 + self.current_pu * wave


@dataclass(frozen=True)
class PoleSlip(_Oscillation):
    """Two sources out of step. `size_pu` is the far one's share of the meter's voltage."""

    def apply(self, scene: Scene) -> None:
        slips = round(self.frequency_hz * self.duration_s)
        part = scene.during(self.start_s, slips / self.frequency_hz)
        apart = 1 - np.exp(-2j * np.pi * self.frequency_hz * (scene.time_s[part] - self.start_s))
        scene.voltage[:, part] *= 1 - self.size_pu * apart
        scene.current[:, part] += -1j * self.current_pu * apart


@dataclass(frozen=True)
class SubsynchronousMode(_Oscillation):
    """A balanced tone below the mains frequency."""

    def apply(self, scene: Scene) -> None:
        part = scene.during(self.start_s, self.duration_s)
        since_s = scene.time_s[part] - self.start_s
        angles = 2 * np.pi * (self.frequency_hz * since_s - np.arange(3)[:, None] / 3)
        envelope = np.exp(self.growth_per_s * since_s)
        scene.added_voltage[:, part] += self.size_pu * envelope * np.sin(angles)
        scene.added_current[:, part] += self.current_pu * envelope * np.cos(angles)
