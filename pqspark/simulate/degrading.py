"""The demonstration's fleet: three weeks in which some equipment degrades."""

from dataclasses import replace

from pqspark.simulate.defects import Fault
from pqspark.simulate.equipment import TRIGGER_S, Feeder
from pqspark.simulate.histories import FAILURES, healthy
from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.loads import TapChange
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Ramp

_DAYS = 21

#: Each meter's site and feeder, and the finding that it should earn.
DEMO_METERS = {
    "harbour-1": ("Harbour", "H1", "cable_incipient_fault"),
    "harbour-2": ("Harbour", "H2", "capacitor_restrike"),
    "harbour-3": ("Harbour", "H3", None),
    "ridge-1": ("Ridge", "R1", "tap_changer"),
    "ridge-2": ("Ridge", "R2", "capacitor_unbalance"),
}

_LINE = {
    "r1_ohm_per_km": 0.19,
    "x1_ohm_per_km": 0.39,
    "r0_ohm_per_km": 0.62,
    "x0_ohm_per_km": 1.25,
    "line_km": 14.0,
}

# Day, site, phases, length in seconds, and kilometres along the site's first feeder.
_SHARED_FAULTS = [
    (4.62, "Harbour", "b", 0.12, 2.4),
    (11.18, "Ridge", "abc", 0.35, 8.1),
    (20.96, "Harbour", "ac", 0.2, 2.9),
]


def demo_fleet() -> list[SimulatedMeter]:
    """Triggered records from five meters, and half an hour without a break from a sixth."""
    records: list[SimulatedMeter] = []
    for seed, (meter_id, (site, name, failure)) in enumerate(DEMO_METERS.items()):
        meter = SimulatedMeter(
            meter_id=meter_id, site=site, feeder=name, nominal_voltage=7200.0, line=_LINE
        )
        feeder = Feeder(seed, meter)
        if failure:
            records += FAILURES[failure](feeder, _DAYS)
        else:
            feeder.meter = replace(meter, start="2026-01-17")
            records += healthy(feeder, 5)
            feeder.meter = meter
        for day, struck, phases, duration_s, km in _SHARED_FAULTS:
            if struck == site:
                fault, further = _fault_at(meter, phases, duration_s, km), int(name[1]) - 1
                beside = Fault(TRIGGER_S, duration_s, phases, _left_pu(fault) + 0.1 * further, 0.0)
                own = Reclosing(fault, [1.0], "reclosed")
                records.append(feeder.record(day, beside if further else own))
        if meter_id == "ridge-2":  # A recloser tries twice to save a fuse, far out on a lateral.
            shots = Reclosing(_fault_at(meter, "c", 0.1, 9.6), [0.5, 2.0], "fuse")
            records.append(replace(feeder.record(15.4, shots), duration_s=6.0))
    return [*records, _continuous()]


def _fault_at(meter: SimulatedMeter, phases: str, duration_s: float, km: float) -> LineFault:
    z1, z0 = (complex(_LINE[f"r{n}_ohm_per_km"], _LINE[f"x{n}_ohm_per_km"]) for n in "10")
    ohms = km * ((2 * z1 + z0) / 3 if len(phases) == 1 else z1)
    return LineFault(
        TRIGGER_S, duration_s, phases, line_pu=ohms * meter.load_a / meter.nominal_voltage
    )


def _left_pu(fault: LineFault) -> float:
    """A faulted phase's voltage at the bus. Two phases close on their midpoint, at 0.5 pu."""
    share = abs(fault.line_pu / (fault.line_pu + fault.source_pu))
    return (0.25 + 0.75 * share**2) ** 0.5 if len(fault.phases) == 2 else share


def _continuous() -> SimulatedMeter:
    return SimulatedMeter(
        meter_id="ridge-bus",
        site="Ridge",
        start="2026-01-21T23:00",
        duration_s=1800.0,
        sample_rate=1920.0,
        channels=("va", "vb", "vc"),
        nominal_voltage=7200.0,
        disturbances=[
            Ramp(100, 500, -0.012),
            TapChange(640.3),
            TapChange(700.8),
            Fault(1010.4, 0.15, "c", 0.75, 0.0),
            Ramp(1100, 400, 0.008),
            TapChange(1560.5, -0.00625),
        ],
    )
