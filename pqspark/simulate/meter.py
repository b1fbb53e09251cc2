"""A simulated meter on a drifting, distorted, noisy supply."""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pqspark.signal.arrays import Floats, Samples
from pqspark.signal.recording import Recording, Scale
from pqspark.simulate.scene import Disturbance, Scene, Truth
from pqspark.tables.archive import Meter
from pqspark.times import SECOND_NS, parse_time

_BLOCK_S = 5
_FULL_SCALE_PU = {"v": 2, "i": 25}
_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None].astype(np.complex64)


@dataclass(frozen=True, kw_only=True)
class SimulatedMeter:
    """The same fields always give the same samples."""

    meter_id: str = "meter"
    site: str | None = None
    feeder: str | None = None
    seed: int = 0
    start: str = "2026-01-01"
    duration_s: float = 60.0
    sample_rate: float = 3840.0
    channels: Sequence[str] = ("va", "vb", "vc", "ia", "ib", "ic")
    nominal_voltage: float = 120.0
    nominal_frequency: float = 60.0
    frequency_offset_hz: float = 0.0
    frequency_drift_hz: float = 0.02  # rms, over periods of 20 s to 10 min
    voltage_drift_pu: float = 0.001
    load_a: float = 100.0
    load_drift_pu: float = 0.03
    power_factor: float = 0.95
    voltage_harmonics: Mapping[int, float] = field(
        default_factory=lambda: {3: 0.01, 5: 0.02, 7: 0.01}
    )
    current_harmonics: Mapping[int, float] = field(
        default_factory=lambda: {3: 0.04, 5: 0.06, 7: 0.03}
    )
    snr_db: float = 55.0
    adc_bits: int | None = 16  # None gives floats, which are never clipped.
    gaps: Sequence[tuple[float, float]] = ()  # start and length in seconds
    disturbances: Sequence[Disturbance] = ()
    line: Mapping[str, Any] = field(default_factory=dict)  # Line data, by the names of `Meter`.

    @property
    def meter(self) -> Meter:
        return Meter(
            meter_id=self.meter_id,
            nominal_voltage=self.nominal_voltage,
            nominal_frequency=self.nominal_frequency,
            site=self.site,
            feeder=self.feeder,
            **self.line,
        )

    @property
    def start_time(self) -> int:
        return parse_time(self.start)

    @property
    def truth(self) -> list[Truth]:
        firsts = [truth for each in self.disturbances if (truth := each.truth)]
        later = [one for each in self.disturbances for one in getattr(each, "later_truths", ())]
        return sorted(firsts + later)

    def angle(self, time_s: Floats) -> Floats:
        """The phase of phase a's undisturbed sine, in radians."""
        frequency = self.nominal_frequency + self.frequency_offset_hz
        drift = self.frequency_drift_hz * self._wander(0, time_s, integrated=True)
        return 2 * np.pi * (frequency * time_s + drift) + self._random(0).uniform(0, 2 * np.pi)

    def recordings(self) -> Iterator[Recording]:
        """The samples, a few seconds at a time."""
        count = round(self.duration_s * self.sample_rate)
        block = round(_BLOCK_S * self.sample_rate)
        for first in range(0, count, block):
            time_s = np.arange(first, min(first + block, count)) / self.sample_rate
            start_ns = self.start_time * 1000 + round(first * SECOND_NS / self.sample_rate)
            whole = self._record(self._scene(time_s), start_ns, self._random(10, first))
            recorded = np.ones(len(time_s) + 2, bool)
            recorded[[0, -1]] = False
            for start_s, length_s in self.gaps:
                recorded[1:-1] &= (time_s < start_s) | (time_s >= start_s + length_s)
            for start, end in np.flatnonzero(np.diff(recorded)).reshape(-1, 2).tolist():
                yield whole.part(start, end)

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(self.meter_id.encode()), *stream])

    def _wander(self, stream: int, time_s: Floats, integrated: bool = False) -> Floats:
        """A slow random process of unit rms, or its integral."""
        random = self._random(1, stream)
        speeds = 2 * np.pi / np.geomspace(20, 600, 6) * random.uniform(0.8, 1.2, 6)
        sizes = speeds**-0.5 * np.sqrt(2 / np.sum(1 / speeds)) / (speeds if integrated else 1)
        knots = np.arange(math.floor(time_s.min() * 50), math.ceil(time_s.max() * 50) + 1) / 50
        values = np.sin(np.outer(knots, speeds) + random.uniform(0, 2 * np.pi, 6)) @ sizes
        return np.asarray(np.interp(time_s, knots, values))

    def _scene(self, time_s: Floats) -> Scene:
        shape = (3, len(time_s))
        voltage, current = np.empty(shape, np.complex64), np.empty(shape, np.complex64)
        voltage[:] = 1 + self.voltage_drift_pu * self._wander(1, time_s)
        current[:] = 1 + self.load_drift_pu * self._wander(2, time_s)
        current *= np.complex64(np.exp(-1j * math.acos(self.power_factor)))
        added = np.zeros((2, *shape), np.float32)
        frequency = self.nominal_frequency + self.frequency_offset_hz
        scene = Scene(
            time_s, self.angle(time_s), voltage, current, added[0], added[1], frequency, self.angle
        )
        for disturbance in self.disturbances:
            disturbance.apply(scene)
        return scene

    def _record(self, scene: Scene, start_ns: int, random: np.random.Generator) -> Recording:
        angle = np.mod(scene.angle, 2 * np.pi).astype(np.float32)
        rotation = (np.cos(angle) + 1j * np.sin(angle)) * _TURNS
        sides = {
            "v": (scene.voltage, scene.added_voltage, self.voltage_harmonics, self.nominal_voltage),
            "i": (scene.current, scene.added_current, self.current_harmonics, self.load_a),
        }
        noise_rms = np.float32(10 ** (-self.snr_db / 20) / 2**0.5)
        channels: dict[str, np.ndarray] = {}
        scales = {}
        for quantity, (phasors, added, harmonics, base) in sides.items():
            wanted = [name for name in self.channels if name[0] == quantity]
            if not wanted:
                continue
            waves = self._waves(phasors, rotation, harmonics) + added
            for name in wanted:
                noise = random.standard_normal(len(angle), np.float32)
                wave = _measured(waves, name[1:]) + noise * noise_rms
                channels[name] = wave * np.float32(base * 2**0.5)
                if self.adc_bits is not None:
                    top, full_scale = 2 ** (self.adc_bits - 1) - 1, _FULL_SCALE_PU[quantity]
                    counts = np.clip(np.rint(wave * np.float32(top / full_scale)), -top, top)
                    channels[name] = counts.astype(np.int16 if top < 2**15 else np.int32)
                    scales[name] = Scale(base * 2**0.5 * full_scale / top)
        return Recording(self.meter_id, start_ns, self.sample_rate, channels, scales)

    def _waves(
        self, phasors: np.ndarray, rotation: np.ndarray, harmonics: Mapping[int, float]
    ) -> Samples:
        distortion = np.zeros(rotation.shape, np.float32)
        power, reached = rotation, 1
        for order, size in sorted(harmonics.items()):
            if order * self.nominal_frequency < 0.48 * self.sample_rate:
                for _ in range(order - reached):
                    power = power * rotation
                distortion += np.float32(size) * power.imag
                reached = order
        waves: Samples = (phasors * rotation).imag + np.abs(phasors) * distortion
        return waves


def _measured(waves: Samples, phases: str) -> Samples:
    """One phase, the difference of two scaled to the same nominal, or the sum for a neutral."""
    if phases == "n":
        return np.asarray(waves.sum(axis=0))
    first, *second = (waves["abc".index(phase)] for phase in phases)
    return np.asarray((first - second[0]) / np.float32(3**0.5) if second else first)
