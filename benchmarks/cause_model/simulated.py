"""Examples from ngspice's feeders, and from the project's own simulator."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.cause_model.example import Example
from benchmarks.feeders import Case, solve, solve_socket
from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import POINTS, Unsolved
from benchmarks.feeders.network import SETTLED, Network
from benchmarks.feeders.recorder import SIX_CHANNELS
from pqspark.simulate.defects import Fault
from pqspark.simulate.equipment import TRIGGER_S, Feeder
from pqspark.simulate.flicker import Flicker
from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.loads import TapChange
from pqspark.simulate.voltage import Ramp, Step, Variation
from pqspark.simulate.waveform import CurrentLoss, HarmonicBurst, Transient
from pqspark.times import micros

#: How many circuits of each cause are solved for training. Cause n has seeds from n * 100,000.
CIRCUITS = {
    "fault": 490,
    "incipient_fault": 280,
    "arcing": 70,
    "capacitor_on": 140,
    "capacitor_off": 91,
    "prestrike": 77,
    "restrike": 77,
    "tap_change": 77,
    "tap_changer_open": 77,
    "open_phase": 77,
    "breaker_operation": 140,
    "load_switching": 112,
    "motor_start": 77,
    "transformer_energizing": 105,
}
_SOCKETS, _FIRST_SOCKET = 200, 1_500_000
_HARD, _FIRST_HARD = 280, 1_600_000
_FAINT, _FIRST_FAINT = 175, 1_700_000
_IDEAL, _FIRST_IDEAL = 40, 60_000
_OWN_FEEDERS, _FIRST_OWN_FEEDER = 130, 50_000

_CHANNELS = {
    SIX_CHANNELS: 10,
    ("va", "vb", "vc"): 5,
    ("ia", "ib", "ic"): 3,
    ("vab", "vbc", "vca", "ia", "ib", "ic"): 2,
    ("va", "vb", "vc", "ia", "ic"): 1,
    ("va", "ia"): 3,
    ("va",): 1.5,
    ("ia",): 0.5,
}
_SAMPLES_PER_CYCLE = {
    8: 1,
    12: 0.5,
    16: 2,
    20: 2,
    24: 2,
    32: 3,
    48: 1,
    64: 4,
    96: 2,
    128: 3,
    200: 1,
}

#: What these are to the meter on the other feeder.
_FROM_NEXT_DOOR = {"breaker_operation": "load_switching", "arcing": None, "open_phase": None}
_FROM_NEXT_DOOR["tap_changer_open"] = None


def circuits(counts: dict[str, int] = CIRCUITS, offset: int = 0) -> Iterator[Case]:
    for number, cause in enumerate(CIRCUITS, 1):
        for seed in range(counts.get(cause, 0)):
            with suppress(Unsolved):
                yield solve(cause, 100_000 * number + offset + seed)


def hard_circuits() -> Iterator[Case]:
    """More of those that lie closest to another cause."""
    for seed in range(_FIRST_HARD, _FIRST_HARD + _HARD):
        draw = Choices(seed)
        quick = {"cleared_by": "fuse", "cycles": draw.uniform("cycles", 0.6, 2.6)}
        quick["lateral_share"] = draw.spread("share", 0.03, 0.12)
        arc = {"arc_pu": draw.spread("arc", 0.004, 0.15)}
        earthed = Network(seed, earthing=draw.among("earthing", {"solid": 3, "resistance": 2}))
        large = {"large": True, "alone": draw.chance("alone", 0.4), "share": 0.05}
        cause, network, fixed = [
            ("fault", earthed, quick | arc),
            ("fault", earthed, quick | {"connection": "lg"}),
            ("incipient_fault", earthed, arc | {"form": "burning"}),
            ("motor_start", Network(seed, short_circuit_a=draw.spread("weak", 1500, 8000)), large),
        ][seed % 4]
        with suppress(Unsolved):
            yield solve(cause, seed, network, **fixed)


def faint_circuits() -> Iterator[Case]:
    """Faults that draw little current, or hardly move the voltage."""
    for seed in range(_FIRST_FAINT, _FIRST_FAINT + _FAINT):
        draw = Choices(seed)
        coil = Network(seed, earthing="coil", damping=draw.spread("damping", 0.005, 0.05))
        fed = Network(seed, draw.chance("transmission", 0.6), earthing="solid")
        ohms = fed.volts / fed.load_a / draw.spread("over_load", 0.4, 3)
        tree = {"fault_ohm": ohms, "cleared_by": "breaker", "cycles": draw.uniform("cycles", 6, 25)}
        clash = {"connection": "ll", "form": "burning", "fault_ohm": draw.spread("ohm", 1, 15)}
        strike = {"connection": "lg", "fault_ohm": draw.spread("strike_ohm", 1, 80)}
        stays = strike | {"cleared_by": draw.among("stays", {"nothing": 1, "restriking": 2})}
        cause, network, fixed = [
            ("incipient_fault", coil, strike | {"form": "pulse"}),
            ("fault", coil, stays),
            (
                "incipient_fault",
                Network(seed, earthing="isolated"),
                strike | {"form": "sputtering"},
            ),
            ("incipient_fault", None, clash),
            ("fault", fed, tree | {"connection": "lg", "closed_onto": False}),
        ][seed % 5]
        with suppress(Unsolved):
            yield solve(cause, seed, network, **fixed)


def disturbed(case: Case, view: str, channels: tuple[str, ...] = SIX_CHANNELS) -> float:
    """The largest change that a meter sees: in tenths of the load, or in percent of the voltage."""
    cycles = case.solutions[view].reshape(6, -1, POINTS)[:, SETTLED - 1 :]
    changes = np.abs(cycles - cycles[:, :1]).max(axis=(1, 2)) / np.sqrt(2)
    sizes = np.r_[100 * changes[:3] / case.network.volts, 10 * changes[3:] / case.network.load_a]
    return max(sizes[SIX_CHANNELS.index(name[:2])] for name in channels)


def feeder_examples(case: Case) -> Iterator[Example]:
    """One circuit through a plain recorder and through odd ones, at each meter that it disturbs."""
    views = ["own", "own", "own", "own"] if case.cause != "fault" else ["own", "own"]
    if not case.truth["upstream"] and _FROM_NEXT_DOOR.get(case.cause, case.cause):
        views += ["remote" if case.network.transmission else "neighbour"] * (
            1 + case.truth.seed % 2
        )
    recorders = [
        (view, _odd_recorder if view in views[:number] else None)
        for number, view in enumerate(views)
    ]
    if "fault" in case.cause and case.network.earthing in ("coil", "isolated"):
        recorders += [(view, _line_sensor) for view in views[-3:]]
    for number, (view, recorder) in enumerate(recorders):
        seed = 16 * case.truth.seed + number
        fixed = recorder(case, seed) if recorder else {}
        if disturbed(case, view, fixed.get("channels", SIX_CHANNELS)) < 0.5:
            continue
        record = case.record(view, seed, **fixed)
        next_door = view == "neighbour"
        yield Example(
            "ngspice",
            case.truth.seed,
            _FROM_NEXT_DOOR.get(case.cause, case.cause) if next_door else case.cause,
            [record.recording],
            replace(record.meter, nominal_voltage=None) if "crosstalk" in fixed else record.meter,
            None if fixed.get("cycles_before", 1) < 0 else record.event_time,
            next_door or case.truth["upstream"],
        )


def _odd_recorder(case: Case, seed: int) -> dict[str, Any]:
    draw = Choices(seed)
    draw.among("channels", _CHANNELS)
    draw.among("samples_per_cycle", _SAMPLES_PER_CYCLE)
    draw.uniform("voltage_db", 42, 75)
    draw.uniform("current_db", 22, 65)
    draw.spread("restless", 0.001, 0.04)
    if draw.chance("poor_sensors", 0.2):
        draw.spread("coupling_s", 0.05, 0.5)
        draw.uniform("gain_error", 0, 0.1)
        draw.spread("full_scale", 6, 60)
    if draw.chance("impulsive", 0.15):
        draw.spread("impulses", 3e-4, 1e-2)
    if case.cause == "fault" and case.truth["cycles"] > 4 and draw.chance("begun", 0.12):
        draw.uniform("cycles_before", -1.9, -0.5)
    elif draw.chance("barely_before", 0.15):
        draw.uniform("cycles_before", 1.3, 3)
    return dict(draw)


def _line_sensor(case: Case, seed: int) -> dict[str, Any]:
    """An uncalibrated fault indicator on an overhead line, which keeps a short record."""
    draw = Choices(seed)
    draw.uniform("crosstalk", 0, 0.7)
    draw.uniform("gain_error", 0.05, 0.25)
    draw.uniform("voltage_db", 35, 55)
    draw.uniform("cycles_before", 2.2, 4.5)
    draw.uniform("cycles", 12, 20)
    draw.among("coupling_s", {0: 1, 0.1: 1})
    return dict(draw)


def socket_examples() -> Iterator[Example]:
    for seed in range(_FIRST_SOCKET, _FIRST_SOCKET + _SOCKETS):
        try:
            case = solve_socket(seed)
        except Unsolved:
            continue
        for each in range(4 * seed, 4 * seed + 3):
            draw = Choices(each, short=False)
            draw.among("channels", {("va", "ia"): 8, ("ia",): 1, ("va",): 1})
            draw.among("samples_per_cycle", _SAMPLES_PER_CYCLE | {200: 8})
            draw.uniform("current_db", 0, 45)
            draw.uniform("voltage_db", 42, 65)
            draw.among("impulses", {0: 2, 1e-3: 1, 1e-2: 1})
            record = case.record("own", each, **draw)
            yield Example(
                "ngspice",
                seed,
                case.cause,
                [record.recording],
                record.meter,
                record.event_time,
                False,
            )


def own_examples() -> Iterator[Example]:
    """Each cause as `pqspark.simulate` draws it, and shapes that should get no cause."""
    for seed in range(_FIRST_OWN_FEEDER, _FIRST_OWN_FEEDER + _OWN_FEEDERS):
        feeder = Feeder(seed)
        if seed % 3 == 2:
            feeder.bank = replace(feeder.bank, current_pu=0.0)
        known = [(each, each.truth.cause) for each in feeder.any_cause()]
        known += [
            (feeder.synchronous_close(), "capacitor_on"),
            (feeder.vt_notching(0), "vt_notching"),
        ]
        for number, (disturbance, cause) in enumerate(known + _plain_shapes(feeder)):
            draw = Choices(64 * seed + number)
            meter = replace(feeder.record(0, disturbance), start="2026-01-01T00:00:10")
            if draw.chance("odd", 0.45):
                rate = draw.among("samples_per_cycle", _SAMPLES_PER_CYCLE) * meter.nominal_frequency
                meter = replace(meter, channels=draw.among("channels", _CHANNELS), sample_rate=rate)
            upstream = isinstance(disturbance, Variation | TapChange)
            if isinstance(disturbance, Fault):
                upstream = not disturbance.current_pu
            elif hasattr(disturbance, "bank"):
                upstream = not feeder.bank.current_pu
            event_time = meter.start_time + micros(TRIGGER_S)
            recordings = list(meter.recordings())
            yield Example("simulate", seed, cause, recordings, meter.meter, event_time, upstream)


def _plain_shapes(feeder: Feeder) -> list[tuple[Any, str]]:
    uniform, pick = feeder.uniform, feeder.random.choice
    phases, sign = str(pick(["abc", "abc", feeder.phase])), pick([-1, 1])
    quantity = str(pick(["voltage", "voltage", "current"]))
    orders = {int(order): uniform(0.02, 0.12) for order in pick([3, 5, 7, 11], 2)}
    others = [
        Variation(TRIGGER_S, uniform(0.03, 0.8), uniform(1.1, 1.5), phases),
        Step(TRIGGER_S, sign * uniform(0.019, 0.025), phases),
        Step(TRIGGER_S, -sign * uniform(0.02, 0.07), phases),
        Ramp(TRIGGER_S, uniform(0.2, 1), sign * uniform(0.005, 0.06)),
        Transient(TRIGGER_S, uniform(0.1, 0.7), uniform(300, 900), uniform(0.002, 0.02), phases),
        HarmonicBurst(TRIGGER_S, uniform(0.05, 0.8), orders, phases, quantity),
    ]
    if feeder.uniform(0, 1) < 0.3:
        others.append(Flicker(uniform(0.004, 0.03), uniform(400, 1500), phases, start_s=TRIGGER_S))
    sag = Variation(TRIGGER_S, uniform(0.04, 0.8), uniform(0.15, 0.88), phases, uniform(-20, 20))
    trip = Fault(
        TRIGGER_S, uniform(0.03, 0.15), feeder.phase, 0.6, uniform(4, 12), uniform(0.3, 1.5)
    )
    return [
        (sag, "fault"),
        (trip, "fault"),
        (Variation(TRIGGER_S, uniform(0.05, 1), uniform(0, 0.04)), "breaker_operation"),
        *((each, "unknown") for each in others),
    ]


def ideal_examples() -> Iterator[Example]:
    """Switches with no circuit round them, as a stiff supply or a relay's test set gives."""
    for seed in range(_FIRST_IDEAL, _FIRST_IDEAL + _IDEAL):
        feeder = Feeder(seed)
        uniform, phase = feeder.uniform, feeder.phase
        source, line = uniform(0.01, 0.05) * (0.1 + 1j), uniform(0.005, 0.15) * (0.5 + 1j)
        phases = str(feeder.random.choice([phase, phase, "ab", "abc"]))
        shot = LineFault(TRIGGER_S, uniform(0.035, 0.3), phases, source, line)
        dropped = float(feeder.random.choice([1, uniform(0.2, 0.7)]))
        for disturbance, cause, upstream in [
            (CurrentLoss(0, TRIGGER_S, "abc"), "breaker_operation", False),
            (CurrentLoss(TRIGGER_S, uniform(0.4, 4), "abc"), "breaker_operation", False),
            (Variation(0, TRIGGER_S, 0.0), "breaker_operation", None),
            (Variation(TRIGGER_S, 9, 0.0), "breaker_operation", None),
            (CurrentLoss(TRIGGER_S, 9, phase), "open_phase", False),
            (Variation(TRIGGER_S, 9, uniform(0, 0.05), phase), "open_phase", None),
            (
                Reclosing(shot, dropped_share=dropped, line_side=seed % 3 == 0 and dropped == 1),
                "fault",
                False,
            ),
        ]:
            meter = replace(
                feeder.record(0, disturbance), start="2026-01-01T00:00:10", adc_bits=None
            )
            recordings = list(meter.recordings())  # Each of their events has the cause.
            yield Example("simulate", seed, cause, recordings, meter.meter, upstream=upstream)
