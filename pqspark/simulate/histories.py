"""Weeks of triggered records from healthy feeders, and from feeders on which something fails."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pqspark.simulate.defects import OpenTap
from pqspark.simulate.equipment import RECORD_S, TRIGGER_S, Feeder
from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.scene import Disturbance

Records = Iterator[SimulatedMeter]


def healthy(feeder: Feeder, days: int) -> Records:
    """Each day's capacitor switching, a tap change and a motor start; and one fault."""
    synchronous = feeder.uniform(0, 1) < 0.3
    for day in range(days):
        closing = feeder.synchronous_close() if synchronous else feeder.capacitor_on()
        yield feeder.record(day + feeder.uniform(0.25, 0.3), closing)
        yield feeder.record(day + feeder.uniform(0.35, 0.5), feeder.motor_start())
        yield feeder.record(day + feeder.uniform(0.55, 0.7), feeder.tap_change())
        yield feeder.record(day + feeder.uniform(0.85, 0.9), feeder.capacitor_off())
    yield feeder.record(feeder.random.integers(days) + 0.1, feeder.fault())


def _quickening(draw: Callable[[Feeder, float], Disturbance], feeder: Feeder, days: int) -> Records:
    """A defect that shows ever more often, and ever worse."""
    for wear in np.linspace(0, 1, feeder.random.integers(5, 9)):
        day = (days - 0.5) * wear**0.6 + feeder.uniform(0, 0.2)
        yield feeder.record(day, draw(feeder, float(wear)))


def _cable_joint(feeder: Feeder, days: int) -> Records:
    """Pulses at one place, whose arc burns ever more readily."""
    place = feeder.line_fault(feeder.phase, feeder.uniform(0.04, 0.1))

    def pulse(_: Feeder, wear: float) -> LineFault:
        return replace(place, duration_s=0.0, arc_pu=0.2 - 0.17 * wear, pulses=1 + round(2 * wear))

    return _quickening(pulse, feeder, days)


def _tree_contact(feeder: Feeder, days: int) -> Records:
    uniform = feeder.uniform
    place = feeder.line_fault(str(feeder.random.choice([feeder.phase, "ab"])), uniform(0.04, 0.1))
    for day in np.sort(feeder.random.uniform(0, days, feeder.random.integers(3, 6))):
        branch_pu = place.line_pu + uniform(0, 0.02)
        fault = replace(place, duration_s=uniform(0.04, 0.15), line_pu=branch_pu)
        yield feeder.record(day, Reclosing(fault, [uniform(0.3, 1)], "reclosed"))


def _slap(feeder: Feeder, days: int) -> Records:
    """A fault between two phases, and in the next record another that is nearer."""
    phases, far_pu = str(feeder.random.choice(["ab", "bc", "ac"])), feeder.uniform(0.06, 0.1)
    for seconds, reactance_pu in ((0, far_pu), (RECORD_S + 1, far_pu * feeder.uniform(0.3, 0.6))):
        yield feeder.record(days - 1 + seconds / 86_400, feeder.line_fault(phases, reactance_pu))


def _sticking_breaker(feeder: Feeder, days: int) -> Records:
    """Faults all over the feeder, of which the last two flow for twice as long."""
    usual_s = feeder.uniform(0.06, 0.1)
    for number, reactance_pu in enumerate((0.1, 0.03, 0.06, 0.045, 0.08, 0.035)):
        fault = feeder.line_fault("abc"[number % 3], reactance_pu)
        fault = replace(fault, duration_s=usual_s * (1 + (number >= 4)))
        yield feeder.record((days - 1) * number / 5, Reclosing(fault, [0.5], "reclosed"))


def _broken_jumper(feeder: Feeder, days: int) -> Records:
    """Without its load, that phase's voltage rises."""
    cycles = RECORD_S * feeder.meter.nominal_frequency
    yield feeder.record(days - 1, OpenTap(TRIGGER_S, cycles, feeder.phase, dip_pu=-0.02))


def _hunting(feeder: Feeder, days: int) -> Records:
    for number in range(feeder.random.integers(12, 20)):
        operation = feeder.capacitor_off() if number % 2 else feeder.capacitor_on()
        yield feeder.record(days - 1 + (number + feeder.uniform(0, 0.8)) / 30, operation)


def _drifting_pole(feeder: Feeder, days: int) -> Records:
    worst_deg = feeder.uniform(50, 90) * feeder.random.choice([-1, 1])
    for progress in np.linspace(0, 1, 9):
        error_deg = worst_deg * max(1.4 * progress - 0.4, 0)
        yield feeder.record((days - 1) * progress + 0.3, feeder.synchronous_close(error_deg))


def _resonance(feeder: Feeder, days: int) -> Records:
    order, size = int(feeder.random.choice([5, 7, 11])), feeder.uniform(0.055, 0.09)
    feeder.bank = replace(feeder.bank, resonance={order: size})
    standing = feeder.meter.voltage_harmonics
    magnified = {**standing, order: standing.get(order, 0) + size}
    for day in np.linspace(0, days - 1, 3).round():
        yield feeder.record(day + 0.3, feeder.capacitor_on())
        opening = feeder.record(day + 0.9, feeder.capacitor_off())
        yield replace(opening, voltage_harmonics=magnified)


def _unbalance(feeder: Feeder, days: int) -> Records:
    share = float(feeder.random.choice([0, feeder.uniform(0.5, 0.8), feeder.uniform(1.15, 1.35)]))
    a, b, c = (share if each == feeder.phase else 1.0 for each in "abc")
    for number, day in enumerate(np.linspace(0, days - 1, 4).round()):
        if number == 2:
            feeder.bank = replace(feeder.bank, shares=(a, b, c))
        yield feeder.record(day + 0.3, feeder.capacitor_on())
        yield feeder.record(day + 0.9, feeder.capacitor_off())


def _shorted_element(feeder: Feeder, days: int) -> Records:
    a, b, c = (1.06 if each == feeder.phase else 1.0 for each in "abc")
    for number, day in enumerate(np.linspace(0, days - 1, 6).round()):
        feeder.bank = replace(feeder.bank, shares=(a, b, c) if number >= 3 else (1.0, 1.0, 1.0))
        yield feeder.record(day + 0.3, feeder.capacitor_on())
        yield feeder.record(day + 0.9, feeder.capacitor_off())


def _missed_pre_insertion(feeder: Feeder, days: int) -> Records:
    for number, day in enumerate(np.linspace(0, days - 1, 9)):
        feeder.bank = replace(feeder.bank, collapse=0.25 if number < 5 else 0.7)
        yield feeder.record(day + 0.3, feeder.capacitor_on())


#: For each finding that the simulator can show, the records of a feeder that should earn it.
FAILURES: dict[str, Callable[[Feeder, int], Records]] = {
    "cable_incipient_fault": _cable_joint,
    "recurrent_fault": _tree_contact,
    "conductor_slap": _slap,
    "slow_clearing": _sticking_breaker,
    "open_phase": _broken_jumper,
    "tap_changer": partial(_quickening, Feeder.tap_changer_open),
    "arcing": partial(_quickening, Feeder.arcing),
    "capacitor_restrike": partial(_quickening, Feeder.restrike),
    "capacitor_prestrike": partial(_quickening, Feeder.prestrike),
    "capacitor_hunting": _hunting,
    "capacitor_sync_close": _drifting_pole,
    "capacitor_resonance": _resonance,
    "capacitor_unbalance": _unbalance,
    "capacitor_elements": _shorted_element,
    "capacitor_pre_insertion": _missed_pre_insertion,
    "vt_circuit": partial(_quickening, Feeder.vt_notching),
}
