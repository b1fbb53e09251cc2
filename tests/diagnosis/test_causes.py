import math
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import causes
from pqspark.analysis.window import signals_of
from pqspark.diagnosis.cause import explain, weigh
from pqspark.diagnosis.cause.causes import CAUSES
from pqspark.diagnosis.cause.facts.pulses import pulse_facts
from pqspark.diagnosis.cause.model import Model, shipped_model
from pqspark.diagnosis.cause.surroundings import surround
from pqspark.diagnosis.episode import Episode
from pqspark.signal.stretch import Stretch, assemble
from pqspark.simulate.capacitors import Bank, CapacitorOff, CapacitorOn
from pqspark.simulate.defects import Arcing, Fault, IncipientFault, OpenTap
from pqspark.simulate.equipment import Feeder, mixed_fleet
from pqspark.simulate.loads import MotorStart, TapChange
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Ramp, Step, Variation
from pqspark.simulate.waveform import HarmonicBurst, Transient
from pqspark.times import micros
from tests.support.running import analyze

VOLTAGES = ("va", "vb", "vc")


def explained(meter, start_s=None, duration_s=None, alter=lambda stretch: stretch):
    """An episode at the meter's first disturbance, without the detectors."""
    stretch = alter(next(assemble(meter.recordings())))
    if start_s is None:
        start_s, duration_s = meter.truth[0][:2]
    start = meter.start_time + micros(start_s)
    episode = Episode(start_time=start, end_time=start + micros(duration_s + 0.03), complete=True)
    explain(signals_of(stretch, meter.meter), episode)
    return episode


def meter_with(*disturbances, **fields):
    fields = {"duration_s": 2.0, "sample_rate": 7680.0, **fields}
    return SimulatedMeter(disturbances=disturbances, **fields)


def test_each_cause_is_told_from_samples_to_events():
    for record in mixed_fleet(3):
        event = causes.events_of(record).iloc[0]
        assert event.cause == record.truth[0].cause, record
        assert 0.5 <= event.cause_confidence < 1
        assert event.cause_reason.endswith(".")
        assert event.runner_up != event.cause


@pytest.mark.parametrize("gain", [-1.0, 1e-3])
def test_causes_do_not_depend_on_the_scale_or_polarity_of_the_currents(gain):
    def scaled(stretch):
        channels = {
            k: v * np.float32(gain if k[0] == "i" else 1) for k, v in stretch.channels.items()
        }
        return Stretch(channels, stretch.clock)

    for record in mixed_fleet(1, seed=7):
        assert explained(record, alter=scaled).cause == record.truth[0].cause


@pytest.mark.parametrize("voltages", [VOLTAGES, ("vab", "vbc", "vca")])
def test_a_bank_downstream_gets_its_size_and_ringing(voltages):
    meter = meter_with(
        CapacitorOn(0.7, Bank(current_pu=0.4, ringing_hz=620)),
        channels=(*voltages, "ia", "ib", "ic"),
        nominal_voltage=7200.0,
    )
    found = explained(meter).measurements
    phase_voltage = 7200 / (1 if voltages == VOLTAGES else math.sqrt(3))
    assert found["upstream"] == 0
    assert found["kvar"] == pytest.approx(3 * phase_voltage * 40 / 1000, rel=0.03)
    assert found["ringing_hz"] == pytest.approx(620, rel=0.03)


@pytest.mark.parametrize("current_pu", [0.0, 0.3])
def test_each_pole_gets_its_closing_angle(current_pu):
    angles = (4.0, 60.0, 135.0)
    found = explained(meter_with(CapacitorOn(0.7, Bank(current_pu), angles))).measurements
    assert found["upstream"] == (not current_pu)
    assert [found[f"closing_angle_{each}_deg"] for each in "abc"] == pytest.approx(angles, abs=6)


def test_a_pole_that_closes_at_zero_is_no_prestrike():
    for seed in range(12):
        bank = Bank(current_pu=0.15, ringing_hz=790)
        closing = CapacitorOn(0.7, bank, (116.0, 2.0 * seed, 56.0))
        assert explained(meter_with(closing, sample_rate=4096.0, seed=seed)).cause == "capacitor_on"


def test_an_opening_upstream_is_told_from_a_tap_of_its_size_by_when_each_phase_moves():
    bank = Bank(current_pu=0, ringing_hz=60 / math.sqrt(0.0125))
    for seed in range(6):
        for step, cause in (
            (CapacitorOff(0.7, bank), "capacitor_off"),
            (TapChange(0.7, -0.0125), "tap_change"),
        ):
            assert explained(meter_with(step, channels=VOLTAGES, seed=seed)).cause == cause


def test_a_pulse_gets_its_length_size_and_angle():
    found = explained(meter_with(IncipientFault(0.7, 0.5, "b", 20, 80))).measurements
    assert found["on_phase_b"] == 1
    assert found["fault_cycles"] == pytest.approx(0.5, abs=0.05)
    assert found["inception_angle_deg"] == pytest.approx(80, abs=6)
    assert found["fault_current_a"] == pytest.approx(20 * 100 * math.sqrt(2), rel=0.06)


def test_an_open_tap_gets_its_length():
    found = explained(meter_with(OpenTap(0.7, 1.3, "c"))).measurements
    assert found["open_cycles"] == pytest.approx(1.3, abs=0.06)


@pytest.mark.parametrize("channels", [("ia",), (*VOLTAGES, "ia")])
def test_a_stuck_current_that_drops_to_zero_is_no_open_tap(channels):
    def stuck(stretch):
        current = np.full(len(stretch), 5, np.float32)
        current[round(0.7 * 7680) : round(0.72 * 7680)] = 0
        return Stretch({**stretch.channels, "ia": current}, stretch.clock)

    assert explained(meter_with(channels=channels), 0.7, 0.02, stuck).cause != "tap_changer_open"


def test_a_short_fault_that_trips_is_not_incipient():
    episode = explained(meter_with(Fault(0.7, 0.035, open_s=0.5)))
    assert (episode.cause, episode.measurements["tripped"]) == ("fault", 1)


def test_arcing_in_the_wake_of_a_fault_is_counted():
    assert explained(meter_with(Fault(0.7), Arcing(0.9)), 0.7, 0.4).measurements["bursts"] >= 6
    assert explained(meter_with(Fault(0.7)), 0.7, 0.4).measurements["bursts"] == 0


def test_a_sag_on_one_voltage_is_no_notching():
    for seed in range(12):
        meter = meter_with(Variation(0.7, 0.1, 0.6, "a"), channels=VOLTAGES, seed=seed)
        assert explained(meter).cause == "fault"


def test_a_long_motor_start_is_one_and_its_end_is_no_capacitor():
    meter = meter_with(MotorStart(0.5, 3.0, 3.0, 0.04), duration_s=6.0, sample_rate=1920.0)
    assert explained(meter, 0.5, 0.0).cause == "motor_start"
    assert explained(meter, 3.0, 1.2).cause == "unknown"


@pytest.mark.parametrize(
    "disturbance",
    [
        Variation(0.7, 0.2, 1.2),
        Step(0.7, 0.03),
        Ramp(0.7, 0.3, 0.00625),
        Transient(0.7),
        HarmonicBurst(0.7, 0.2),
    ],
)
def test_what_fits_no_signature_is_unknown(disturbance):
    episode = explained(meter_with(disturbance), 0.7, 0.3)
    assert (episode.cause, episode.cause_confidence) == ("unknown", None)


def test_a_supply_that_is_lost_with_no_fault_was_switched():
    assert explained(meter_with(Variation(0.7, 0.2, 0.0))).cause == "breaker_operation"


@pytest.mark.parametrize("percent", [0.625, -1.0, 1.25, 1.5, -1.67])
def test_taps_of_the_usual_sizes_are_taps(percent):
    episode = explained(meter_with(TapChange(0.7, percent / 100)))
    assert episode.cause == "tap_change"
    assert episode.measurements["tap_percent"] == pytest.approx(percent, abs=0.06)


def test_the_reason_gives_the_evidence_in_words():
    reason = explained(meter_with(IncipientFault(0.7, 0.5, "b", 20, 80, 0.2))).cause_reason
    assert re.fullmatch(
        r"2,[789]\d\d A peak flowed .* 0\.5 cycles.* on the meter's feeder\.", reason
    )


def leaning(**shares):
    """A model of one leaf for each cause."""
    count = len(shares)
    trees, leaves = np.array([[at, at] for at in range(count)]), np.full((count, 3), -1)
    return Model([], list(shares), trees, leaves, np.log(list(shares.values())))


def test_an_unsure_cause_is_unknown_and_still_ranked():
    facts = {"voltages": 3, "currents": 3, "points": 48, "moved_max": 0.01}
    weighing = weigh(facts, leaning(tap_change=0.45, capacitor_off=0.35, unknown=0.2))
    assert weighing.cause == "unknown"
    assert weighing.ranking == [("tap_change", 0.45), ("capacitor_off", 0.35)]


def test_a_cause_that_the_facts_rule_out_gives_its_share_to_no_other():
    facts = {"voltages": 3, "currents": 0, "points": 48, "moved_max": 0.01}
    weighing = weigh(facts, leaning(arcing=0.9, tap_change=0.1))
    assert (weighing.cause, weighing.ranking) == ("unknown", [("tap_change", 0.1)])


def test_the_shipped_model_knows_each_cause():
    assert set(shipped_model().causes) == {*CAUSES, "unknown"}


def test_any_rate_channels_length_and_damage_give_finite_measurements():
    random = np.random.default_rng(0)
    names = ["va", "vb", "vc", "vab", "ia", "ib", "ic", "in"]
    for seed in range(16):
        feeder = Feeder(seed)
        for disturbance in feeder.any_cause():
            rate = float(random.choice([400, 960, 1920, 4096]))
            channels = random.choice(names, random.integers(1, 9), replace=False).tolist()
            meter = replace(
                feeder.record(0, disturbance), sample_rate=rate, channels=channels, duration_s=1.7
            )

            def damaged(stretch, rate=rate):
                limits = random.choice([0, 0.5, 1, 1, 1, 1], len(stretch.channels))
                clipped = {
                    name: np.clip(samples, -(top := float(limit * samples.max())), top)
                    for (name, samples), limit in zip(stretch.channels.items(), limits, strict=True)
                }
                first, last = 1.2 - random.uniform(0, 0.2), 1.2 + random.uniform(0.05, 0.5)
                return Stretch(clipped, stretch.clock).part(int(first * rate), int(last * rate))

            found = explained(meter, 1.2, 0.02, damaged).measurements
            assert all(math.isfinite(each) for each in found.values())


@pytest.mark.parametrize(
    ("fields", "cause", "reason"),
    [
        ({"sample_rate": 1380.0}, "restrike", "fewer than 24 samples a cycle"),
        ({"sample_rate": 660.0}, "incipient_fault", "fewer than 12 samples a cycle"),
        ({"channels": ("ia", "ib", "ic")}, "tap_change,", "no voltage channel"),
        ({"channels": VOLTAGES}, "load_switching", "no current channel"),
    ],
)
def test_coverage_names_the_causes_that_the_data_cannot_show(fields, cause, reason):
    def reasons(**changed):
        (notes,) = analyze(meter_with(**{"sample_rate": 1440.0, **changed}))["coverage"].notes
        return [note.split(" stood aside: ")[1] for note in notes if cause in note.split()]

    assert reasons() == []
    assert reasons(**fields) == [reason]


def test_a_megahertz_record_gives_the_same_cause():
    meter = meter_with(IncipientFault(0.15), sample_rate=1e6, duration_s=0.4, channels=("va", "ia"))
    assert explained(meter).cause == "incipient_fault"


def test_the_reason_for_energising_speaks_of_no_fall():
    said = CAUSES["breaker_operation"].reason({"load_lost": -685, "dip_max": 1, "closed": 1}, None)
    assert said == "The phases were switched together, with no fault current."


def test_a_faults_small_first_loop_is_no_third_harmonic_before_it():
    meter = meter_with()
    (healthy,), cycle = assemble(meter.recordings()), 128
    loops = np.sin(np.arange(4 * cycle) * 2 * np.pi / cycle)
    surge = np.concatenate([-0.2 * np.sin(np.linspace(0, np.pi, 50)), loops])
    start = meter.start_time + micros(0.99)
    episode = Episode(start_time=start, end_time=start + micros(0.12), complete=True)
    for first in range(7680, 7680 + cycle, 8):
        current = healthy.channels["ia"].copy()
        current[first : first + len(surge)] += 30 * current.max() * surge
        signals = signals_of(
            Stretch(healthy.channels | {"ia": current}, healthy.clock), meter.meter
        )
        facts = pulse_facts(surround(signals, episode))
        assert facts["third_harmonic_before"] < facts["third_harmonic_others"] + 0.01
