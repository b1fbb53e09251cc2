"""A feeder drawn at random, and a disturbance of each cause on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pqspark.simulate.capacitors import Bank, CapacitorOff, CapacitorOn
from pqspark.simulate.defects import Arcing, Fault, IncipientFault, OpenTap, VtNotching
from pqspark.simulate.line_faults import LineFault
from pqspark.simulate.loads import LoadSwitch, MotorStart, TapChange, TransformerInrush
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.scene import Disturbance
from pqspark.times import DAY, to_datetime

#: A triggered record holds this much before its disturbance, and lasts this long.
TRIGGER_S, RECORD_S = 1.2, 3.0

_RATES = (3200.0, 3840.0, 4096.0, 6400.0, 7680.0)


class Feeder:
    """One meter's supply, load and capacitor bank. Each method draws a disturbance on it.

    A `wear` from 0 to 1 takes a defect from its mildest to its worst.
    """

    def __init__(self, seed: int, meter: SimulatedMeter | None = None) -> None:
        self.random = np.random.default_rng(seed)
        uniform = self.uniform
        self.meter = meter or SimulatedMeter(
            meter_id=f"feeder-{seed}",
            sample_rate=float(self.random.choice(_RATES)),
            nominal_voltage=float(self.random.choice([120, 230, 6350, 7200])),
            nominal_frequency=float(self.random.choice([50, 60])),
            frequency_offset_hz=uniform(-0.1, 0.1),
            load_a=uniform(30, 400),
            power_factor=uniform(0.85, 0.99),
            voltage_harmonics={order: uniform(0.002, 0.015) for order in (3, 5, 7)},
            current_harmonics={order: uniform(0.01, 0.08) for order in (3, 5, 7)},
            snr_db=uniform(45, 60),
        )
        self.phase = self.any_phase()  # Where its defect is, if it has one.
        self.bank = Bank(
            current_pu=uniform(0.15, 0.6),
            ringing_hz=uniform(300, 800),
            decay_s=uniform(0.003, 0.01),
            collapse=uniform(0.3, 0.8),
            shares=(uniform(0.98, 1.02), uniform(0.98, 1.02), uniform(0.98, 1.02)),
        )

    def uniform(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def any_phase(self) -> str:
        return str(self.random.choice(list("abc")))

    def record(self, day: float, *disturbances: Disturbance) -> SimulatedMeter:
        """A triggered record, this many days after the meter's start."""
        start = to_datetime(self.meter.start_time + round(day * DAY / 1000) * 1000)
        return replace(
            self.meter,
            start=start.isoformat(),
            seed=int(self.random.integers(2**31)),
            duration_s=RECORD_S,
            disturbances=disturbances,
        )

    def capacitor_on(self) -> CapacitorOn:
        return CapacitorOn(TRIGGER_S, self.bank)

    def capacitor_off(self) -> CapacitorOff:
        return CapacitorOff(TRIGGER_S, self.bank)

    def synchronous_close(self, error_deg: float = 0.0) -> CapacitorOn:
        a, b, c = (self.uniform(-6, 6) + error_deg * (each == self.phase) for each in "abc")
        return CapacitorOn(TRIGGER_S, self.bank, (a, b, c))

    def prestrike(self, wear: float) -> CapacitorOn:
        return CapacitorOn(TRIGGER_S, self.bank, None, 2 + round(2 * wear), self.phase)

    def restrike(self, wear: float) -> CapacitorOff:
        return CapacitorOff(TRIGGER_S, self.bank, self.phase, 1 + wear)

    def tap_change(self) -> TapChange:
        step_pu = 0.00625 * self.uniform(0.95, 1.05) * self.random.choice([-1, 1])
        return TapChange(TRIGGER_S, step_pu, "abc" if self.uniform(0, 1) < 0.7 else self.phase)

    def load_switching(self) -> LoadSwitch:
        current_pu = self.uniform(0.2, 0.6) * self.random.choice([-1, 1])
        return LoadSwitch(TRIGGER_S, current_pu, self.uniform(0.8, 1), complex(0.015, 0.04))

    def motor_start(self) -> MotorStart:
        uniform = self.uniform
        return MotorStart(TRIGGER_S, uniform(0.25, 1.1), uniform(1.5, 6), uniform(0.02, 0.18))

    def transformer_energizing(self) -> TransformerInrush:
        uniform = self.uniform
        return TransformerInrush(TRIGGER_S, uniform(0.08, 0.3), uniform(2, 8), uniform(0.01, 0.03))

    def fault(self) -> Fault:
        uniform, phases = self.uniform, str(self.random.choice(["a", "b", "c", "bc", "abc"]))
        current_pu = uniform(4, 14) if uniform(0, 1) < 0.6 else 0.0
        return Fault(TRIGGER_S, uniform(0.08, 0.4), phases, uniform(0.3, 0.8), current_pu)

    def line_fault(self, phases: str, reactance_pu: float) -> LineFault:
        """A fault whose place the samples show, behind this reactance from the meter."""
        return LineFault(TRIGGER_S, phases=phases, line_pu=reactance_pu * (0.5 + 1j))

    def incipient_fault(self, wear: float) -> IncipientFault:
        cycles = 0.25 + wear * self.uniform(0.25, 2.5)
        peak_pu = (3 + 4 * wear) * self.uniform(0.9, 1.1)
        angle_deg = self.uniform(70, 105)
        return IncipientFault(TRIGGER_S, cycles, self.phase, peak_pu, angle_deg, 0.04 * peak_pu)

    def tap_changer_open(self, wear: float) -> OpenTap:
        cycles = (0.5 + 2.5 * wear) * self.uniform(0.9, 1.1)
        return OpenTap(TRIGGER_S, cycles, self.phase, self.uniform(0, 0.3))

    def arcing(self, wear: float) -> Arcing:
        seed, ringing_hz = int(self.random.integers(2**31)), self.uniform(200, 800)
        peak_pu = self.uniform(0.5, 1)
        return Arcing(TRIGGER_S, 6 + round(12 * wear), self.phase, peak_pu, ringing_hz, seed)

    def vt_notching(self, wear: float) -> VtNotching:
        cycles, width_deg = int(self.random.integers(1, 8)), self.uniform(12, 25)
        return VtNotching(TRIGGER_S, cycles, self.phase, 0.2 + 0.2 * wear, width_deg)

    def any_cause(self) -> Sequence[Disturbance]:
        """One disturbance of each cause."""
        worn: list[Callable[[float], Disturbance]] = [
            self.prestrike,
            self.restrike,
            self.incipient_fault,
            self.tap_changer_open,
            self.arcing,
            self.vt_notching,
        ]
        return [
            self.capacitor_on(),
            self.capacitor_off(),
            self.tap_change(),
            self.load_switching(),
            self.motor_start(),
            self.transformer_energizing(),
            self.fault(),
            *(draw(self.uniform(0, 1)) for draw in worn),
        ]


def mixed_fleet(meters: int, seed: int = 0) -> list[SimulatedMeter]:
    """A record of each cause from each of some unlike meters. Every third bank is upstream."""
    records = []
    for number in range(meters):
        feeder = Feeder(seed + number)
        if number % 3 == 2:
            feeder.bank = replace(feeder.bank, current_pu=0.0)
        records += [feeder.record(hour / 24, each) for hour, each in enumerate(feeder.any_cause())]
    return records
