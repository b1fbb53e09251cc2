"""Distances, against a network that is solved here by symmetrical components, and a loop's
closed form. Each episode is told its cause, so that these tests are of the location alone."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.location import line_ends
from pqspark import Meter, Recording
from pqspark.analysis.window import signals_of
from pqspark.diagnosis.episode import Episode
from pqspark.diagnosis.location import distance_km, locate_faults, measure_faults, select_stages
from pqspark.diagnosis.sag_type import type_sag
from pqspark.signal.stretch import assemble
from pqspark.simulate.dips import DipStage, MultistageDip
from pqspark.simulate.line_faults import LineFault
from pqspark.simulate.meter import SimulatedMeter
from pqspark.times import HOUR, micros, parse_time

Z1, Z0, KM = 0.1 + 0.4j, 0.3 + 1.3j, 50.0
LINE = {"r1_ohm_per_km": 0.1, "x1_ohm_per_km": 0.4, "r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.3}
NEAR = Meter(meter_id="near", nominal_voltage=130e3, nominal_frequency=50, line_km=KM, **LINE)
FAR = replace(NEAR, meter_id="far")
START, RATE = parse_time("2026-03-01"), 3200.0
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


def examined(recordings, meter, start_s=0.2, end_s=0.4, cause="fault", **fields):
    (stretch,) = assemble(recordings)
    start, signals = stretch.span.start, signals_of(stretch, meter)
    span = {"start_time": start + micros(start_s), "end_time": start + micros(end_s)}
    episode = Episode(**span, complete=True, cause=cause, lowest_pu=0.5, **fields)
    measure_faults(signals, episode)
    type_sag(signals, episode)
    episode.faults = [replace(each, meter_id=meter.meter_id) for each in episode.faults]
    return episode


def located(recording, meter=NEAR, **fields):
    return locate_faults(examined([recording], meter, **fields).faults, {meter.meter_id: meter})


def matrix(z1, z0):
    return z1 * np.eye(3) + (z0 - z1) / 3


def two_sources(kind, km, ohms):
    """Each end's six phasors, by nodal analysis of the phases. A `kind` of "" is no fault."""
    sources = matrix(1 + 12j, 1 + 10j), matrix(3 + 20j, 4 + 25j)
    paths = [
        np.linalg.inv(source + matrix(Z1, Z0) * length)
        for source, length in zip(sources, (km, KM - km), strict=True)
    ]
    emfs = 130e3 * TURNS, 130e3 * np.exp(-0.1j) * TURNS
    joined = np.array([phase in kind for phase in "abc"], float)
    fault = np.diag(joined)
    if kind and "g" not in kind:
        fault -= np.outer(joined, joined) / joined.sum()
    voltages = np.linalg.solve(sum(paths) + fault / ohms, paths[0] @ emfs[0] + paths[1] @ emfs[1])
    currents = [path @ (emf - voltages) for path, emf in zip(paths, emfs, strict=True)]
    return [np.r_[e - z @ i, i] for e, z, i in zip(emfs, sources, currents, strict=True)]


def record(kinds, km=20.0, ohms=1.0, end=0, late=0, change=lambda waves: waves):
    """Stages of five cycles from 0.2 s on, with currents that begin with their full offset."""
    time_s = np.arange(round(0.7 * RATE)) / RATE
    rotation = 2**0.5 * np.exp(1j * (2 * np.pi * 50.02 * time_s + end))
    waves = np.outer(two_sources("", km, ohms)[end], rotation).real
    for number, kind in enumerate(kinds):
        first = round((0.2 + 0.1 * number) * RATE)
        part = slice(first, first + round(0.1 * RATE))
        steady = np.outer(two_sources(kind, km, ohms)[end], rotation[part]).real
        steady[3:] += np.outer(waves[3:, first - 1] - steady[3:, 0], np.exp(-time_s[:320] / 0.03))
        waves[:, part] = steady
    waves += np.random.default_rng(0).normal(size=waves.shape) * np.repeat([50, 1], 3)[:, None]
    channels = dict(zip(("va", "vb", "vc", "ia", "ib", "ic"), change(waves), strict=True))
    return Recording("any", 1000 * (START + late), RATE, channels)


def holds(fault, km):
    return fault.distance_low_km <= km <= fault.distance_high_km


@pytest.mark.parametrize("kind", ["ag", "bg", "cg", "ab", "bc", "ca", "abg", "bcg", "cag", "abc"])
def test_each_type_is_named_and_placed_from_one_end_despite_the_offset(kind):
    (fault,) = located(record([kind]))
    assert (fault.fault_type, fault.method, fault.reason) == (kind, "takagi", None)
    assert fault.distance_km == pytest.approx(20, rel=0.02)
    assert holds(fault, 20)
    assert fault.cycles == pytest.approx(5, abs=0.3)
    loop = (2 * Z1 + Z0) / 3 if kind[1] == "g" else Z1
    assert fault.reactance_ohm == pytest.approx(20 * loop.imag, rel=0.03)
    assert distance_km(20 * loop.imag, kind, NEAR) == pytest.approx(20)


def test_a_fault_that_spreads_has_a_row_for_each_stage():
    first, second = located(record(["ag", "abg"]))
    assert (first.fault_type, second.fault_type) == ("ag", "abg")
    assert (second.start_time - START) / 1e6 == pytest.approx(0.3, abs=0.015)
    assert [first.distance_km, second.distance_km] == pytest.approx([20, 20], rel=0.02)


def test_without_line_data_the_reactance_stays_and_the_distance_comes_later():
    bare = Meter(meter_id="near", nominal_voltage=130e3, nominal_frequency=50)
    stages = examined([record(["bc"])], bare).faults
    (without,), (later,) = (locate_faults(stages, {"near": each}) for each in (bare, NEAR))
    assert (without.distance_km, without.reason) == (None, "The meter has no line data.")
    assert without.reactance_ohm == later.reactance_ohm == pytest.approx(8, rel=0.02)
    assert holds(later, 20)


def both_ends(*far_records, kind="ag", ohms=1.0):
    stages = examined([record([kind], ohms=ohms)], NEAR).faults
    stages += [one for each in far_records for one in examined([each], FAR).faults]
    meters = {"near": replace(NEAR, remote_meter_id="far"), "far": FAR}
    return next(each for each in locate_faults(stages, meters) if each.meter_id == "near")


@pytest.mark.parametrize(("kind", "ohms"), [("ag", 1), ("cg", 150), ("bc", 20), ("abc", 5)])
def test_both_ends_need_no_common_clock_and_no_low_resistance(kind, ohms):
    fault = both_ends(record([kind], ohms=ohms, end=1, late=5 * HOUR), kind=kind, ohms=ohms)
    assert (fault.method, fault.distance_km) == ("two_ended", pytest.approx(20, abs=0.3))


def test_another_fault_of_that_day_is_not_taken_for_the_other_end():
    other = record(["ag"], km=45, ohms=12, end=1)
    assert both_ends(other).method == "takagi"
    fault = both_ends(other, record(["ag"], end=1, late=3 * HOUR))
    assert (fault.method, fault.distance_km) == ("two_ended", pytest.approx(20, abs=0.3))


def saturated(waves):
    """A core that passes nothing once its flux is at the knee."""
    flux = 0.0
    for index, value in enumerate(waves[3].tolist()):
        held = np.clip(flux + value, -25e3, 25e3)
        waves[3, index], flux = held - flux, held
    return waves


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"ohms": 150}, "resistance is too high"),
        ({"change": lambda waves: waves * np.repeat([1, -1], 3)[:, None]}, "behind the meter"),
        ({"change": saturated}, "saturates"),
    ],
)
def test_what_cannot_be_placed_gets_a_reason_and_no_distance(fields, reason):
    faults = located(record(["ag"], **fields))
    assert [(each.distance_km, reason in each.reason) for each in faults] == [(None, True)]


@pytest.mark.parametrize(
    "currents", [np.diag([1, 0, 1]), np.diag([1, -1, 1]), np.eye(3)[[0, 2, 1]]]
)
def test_a_ct_that_is_dead_reversed_or_on_another_phase_gives_no_distance(currents):
    faults = located(record(["ab"], change=lambda waves: np.r_[waves[:3], currents @ waves[3:]]))
    assert [each.distance_km for each in faults] == [None]


def test_one_pole_that_recloses_onto_its_fault_is_placed_with_the_vt_on_the_line():
    def open_pole(waves):
        waves[[0, 3], :640] = waves[[0, 3], 960:] = 0
        return waves

    (fault,) = located(record(["ag"], change=open_pole))
    assert (fault.fault_type, holds(fault, 20)) == ("ag", True)


def test_a_record_that_begins_within_its_fault_is_placed():
    (fault,) = located(record(["bg"]).part(700, 2000), start_s=0, end_s=0.1)
    assert (fault.fault_type, holds(fault, 20)) == ("bg", True)


def test_a_fault_beyond_the_line_or_called_upstream_gets_no_distance():
    (beyond,) = located(record(["bc"], km=45), replace(NEAR, line_km=30))
    (called,) = located(record(["bc"]), measurements={"upstream": 1.0})
    assert (beyond.distance_km, called.distance_km, called.upstream) == (None, None, True)


def feeder(*disturbances, **fields):
    """7.2 kV and 100 A, so that 1 pu is 72 Ω."""
    simulated = SimulatedMeter(
        duration_s=0.7, nominal_voltage=7200.0, adc_bits=None, disturbances=disturbances, line=LINE
    )
    return replace(simulated, **fields)


def on_feeder(simulated, change=lambda recording: recording):
    episode = examined(map(change, simulated.recordings()), simulated.meter)
    return locate_faults(episode.faults, {simulated.meter_id: simulated.meter})


@pytest.mark.parametrize("seed", range(12))
def test_a_pulse_under_a_cycle_gives_its_distance_and_its_arc_voltage(seed):
    random = np.random.default_rng(seed)
    km, arc_pu, phase = random.uniform(0.5, 6), random.uniform(0.03, 0.15), "abc"[seed % 3]
    # The closed form has no load on its line, so the load is light: 1 pu is 360 Ω.
    pulse = LineFault(0.2, 0, phase, (0.2 + 2j) / 360, km * (2 * Z1 + Z0) / 3 / 360, arc_pu)
    (fault,) = on_feeder(
        feeder(pulse, seed=seed, load_a=20.0, sample_rate=60.0 * 64 * 2 ** (seed % 4))
    )
    assert (fault.fault_type, fault.method) == (phase + "g", "arc_voltage")
    assert fault.cycles < 0.6
    assert fault.distance_km == pytest.approx(km, rel=0.05)
    assert holds(fault, km)
    assert fault.arc_voltage_v == pytest.approx(arc_pu * 7200 * 2**0.5, abs=150)


def test_current_and_let_through_energy_are_those_of_the_loop():
    simulated = feeder(LineFault(0.2, 0.15, "b", 0.01 + 0.01j, 0.02 + 0.02j), load_drift_pu=0)
    (fault,) = on_feeder(simulated)
    amperes = 100 * abs(1 / (0.03 + 0.03j) + np.exp(-1j * np.arccos(0.95)))
    assert fault.current_a == pytest.approx(amperes, rel=0.03)
    assert fault.i2t == pytest.approx(amperes**2 * 0.154, rel=0.07)


def test_reversed_cts_on_a_feeder_and_line_voltages_change_no_distance():
    simulated = feeder(LineFault(0.2, 0.1, "bc", line_pu=3 * Z1 / 72))

    def reverse(recording):
        signed = {name: x * (1 - 2 * (name[0] == "i")) for name, x in recording.channels.items()}
        return replace(recording, channels=signed)

    def between_lines(recording):
        own = dict(recording.channels)
        a, b, c = (own.pop(name) for name in ("va", "vb", "vc"))
        return replace(recording, channels=own | {"vab": a - b, "vbc": b - c})

    meter = replace(simulated.meter, nominal_voltage=7200 * 3**0.5)
    stages = examined(map(between_lines, simulated.recordings()), meter).faults
    faults = on_feeder(simulated, reverse) + locate_faults(stages, {meter.meter_id: meter})
    assert [each.distance_km for each in faults] == pytest.approx([3, 3], rel=0.03)


def dip(*phasors):
    return MultistageDip(0.2, [DipStage(0.1, tuple(np.array(phasors) / TURNS))])


def test_a_sag_from_elsewhere_gets_no_distance_even_if_nothing_called_it_upstream():
    (fault,) = on_feeder(feeder(dip(0.5, *TURNS[1:])))
    assert (fault.fault_type, fault.upstream, fault.distance_km) == ("ag", True, None)


def test_the_load_is_no_fault_in_a_record_that_begins_within_a_sag():
    simulated = feeder(MultistageDip(0, [DipStage(1, (0.6, 0.6, 0.6))]))
    stages = examined(simulated.recordings(), simulated.meter, start_s=0).faults
    assert not any(each.kind == "fault" for each in stages)


def test_an_earth_fault_on_an_isolated_neutral_gets_no_distance():
    simulated = feeder(load_drift_pu=0)
    (recording,) = simulated.recordings()
    own, on = dict(recording.channels), slice(768, 1152)
    shift = -own["vb"].copy()
    for name in ("va", "vb", "vc"):
        own[name][on] += shift[on]
    own["ib"][on] -= np.gradient(shift)[on] * 0.06  # the other feeders' capacitance, at 42 A
    (fault,) = located(replace(recording, channels=own), simulated.meter)
    assert (fault.fault_type, fault.distance_km, "isolated" in fault.reason) == ("bg", None, True)


V, ROOT = 0.5, 3**0.5
SAGS = {  # Phases a and b at a characteristic voltage V, in Bollen's table; c mirrors b.
    "A": (V, -V / 2 - 0.5j * ROOT * V),
    "B": (V, -0.5 - 0.5j * ROOT),
    "C": (1, -0.5 - 0.5j * ROOT * V),
    "D": (V, -V / 2 - 0.5j * ROOT),
    "E": (1, -V / 2 - 0.5j * ROOT * V),
    "F": (V, -V / 2 - 1j * (ROOT / 3 + ROOT / 6 * V)),
    "G": (2 / 3 + V / 3, -1 / 3 - V / 6 - 0.5j * ROOT * V),
}


@pytest.mark.parametrize("kind", SAGS)
def test_a_sag_has_its_type_on_any_phase_with_a_phase_jump_and_either_rotation(kind):
    a, b = SAGS[kind]
    for shift in range(3):
        drops = (TURNS - [a, b, np.conj(b)]) * np.exp(0.3j * (shift - 1))
        simulated = feeder(dip(*np.roll(TURNS - drops, shift) * TURNS[shift]))
        (recording,) = simulated.recordings()
        own = recording.channels
        swapped = replace(recording, channels=own | {"vb": own["vc"], "vc": own["vb"]})
        types = [examined([each], simulated.meter).sag_type for each in (recording, swapped)]
        assert types == [kind, kind]


def test_an_interruption_one_phase_alone_or_a_sag_under_way_has_no_type():
    under_way = feeder(MultistageDip(0, [DipStage(1, (0.88, 1, 1))]), snr_db=200)
    for simulated in feeder(dip(0, 0, 0)), feeder(dip(*TURNS / 2), channels=["va"]), under_way:
        assert examined(simulated.recordings(), simulated.meter).sag_type is None


@pytest.mark.parametrize("seed", range(60))
def test_any_samples_give_finite_rows(seed):
    random = np.random.default_rng(seed)
    names = [name for name in ("va", "vb", "vc", "vab", "ia", "ib", "ic") if random.random() < 0.8]
    rate = random.choice([400, 960, 3200, 50_000])
    time_s = np.arange(round(random.uniform(0.045, 0.5) * rate)) / rate
    channels = {}
    for name in names or ["ia"]:
        sizes = random.choice([0, 0, 1, 1e3, 130e3], 3)[np.digitize(time_s, (0.1, 0.2))]
        shapes = [np.sin(314 * time_s + random.uniform(0, 6)), random.normal(size=len(time_s)), 1]
        channels[name] = sizes * shapes[random.choice(3, p=(0.7, 0.2, 0.1))]
    recording, start_s = (
        Recording("any", 1000 * START, rate, channels),
        random.uniform(0, time_s[-1]),
    )
    for cause in ("fault", "unknown"):
        episode = examined([recording], NEAR, start_s, start_s + random.uniform(0, 0.2), cause)
        rows = [*episode.faults, *locate_faults(select_stages(episode.faults), {"near": NEAR})]
        values = [x for row in rows for x in vars(row).values() if isinstance(x, float | list)]
        assert np.isfinite(np.hstack([0, *values, *episode.measurements.values()])).all()


def test_measured_ranges_hold_the_travelling_wave_locations(measured):
    errors = []
    for meter, km, rows in line_ends(measured / "line-faults"):
        first = rows.iloc[0]
        if np.isnan(km):  # Through some hundred ohms.
            assert rows.distance_km.isna().all()
        else:
            assert first.distance_low_km < km < first.distance_high_km, meter.meter_id
            errors += [abs(first.distance_km - km) / meter.line_km] * (first.method == "takagi")
    assert len(errors) == 8
    assert np.median(errors) <= 0.05
