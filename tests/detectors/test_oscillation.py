"""Swings and modes are one event each, with the frequency, size and growth that were put in."""

from dataclasses import replace

import numpy as np
import pytest

from pqspark import analyze_recordings
from pqspark.simulate.defects import Fault, IncipientFault
from pqspark.simulate.flicker import Flicker
from pqspark.simulate.loads import MotorStart, TransformerInrush
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.oscillations import PoleSlip, PowerSwing, SubsynchronousMode
from tests.support.files import read_paths
from tests.support.invariance import assert_cut_anywhere
from tests.support.mains import mains
from tests.support.running import analyze

METER = SimulatedMeter(duration_s=20, sample_rate=1000, nominal_frequency=50)


def events_of(*disturbances, **fields):
    return analyze(replace(METER, disturbances=disturbances, **fields))["events"]


@pytest.mark.parametrize(
    "truth",
    [
        PowerSwing(4, 40, 0.1, 0.04),
        PowerSwing(4, 10, 0.8, 0.02, 0.2),
        PowerSwing(4, 4, 3, 0.15, -0.5),
        SubsynchronousMode(4, 6, 5, 0.02),
        SubsynchronousMode(4, 3, 24, 0.01, 1.0, 0.03),
        SubsynchronousMode(4, 8, 45, 0.08, -0.3),
    ],
    ids=repr,
)
def test_an_oscillation_is_one_event_with_its_figures(truth):
    (event,) = events_of(truth, duration_s=truth.duration_s + 10).itertuples()
    largest = truth.size_pu * np.exp(max(truth.growth_per_s * truth.duration_s, 0))
    assert event.cause == "oscillation"
    assert event.measurements["oscillation_hz"] == pytest.approx(truth.frequency_hz, rel=0.03)
    assert event.measurements["oscillation_pu"] == pytest.approx(largest, rel=0.3)
    assert event.measurements["growth_per_s"] == pytest.approx(truth.growth_per_s, abs=0.05)


def test_pole_slips_are_one_sag():
    (event,) = events_of(PoleSlip(4, 6, 1.5, 0.5, current_pu=5)).itertuples()
    assert (event.cause, event.event_type) == ("oscillation", "sag")


def test_a_fault_before_or_during_a_swing_keeps_its_own_event():
    events = events_of(Fault(3.9), PowerSwing(4, 12, 1, 0.02), IncipientFault(9.1))
    assert (events.cause == "oscillation").tolist() == [False, True, False]


@pytest.mark.parametrize(
    "others",
    [
        [MotorStart(2 + 2 * shot, 1.0) for shot in range(8)],
        [TransformerInrush(4, decay_s=2)],
        [Fault(2 + 1.1 * shot, 0.3, "abc", open_s=0.5) for shot in range(5)],
        [Flicker(0.03, 110)],
    ],
    ids=["motor starts", "inrush", "reclosing", "switched load"],
)
def test_what_only_repeats_is_no_oscillation(others):
    causes = events_of(*others).cause
    assert len(causes) > 0
    assert "oscillation" not in set(causes)


def test_oscillations_are_the_same_wherever_windows_are_cut():
    both = [PowerSwing(20, 120, 0.1, 0.12), SubsynchronousMode(170, 15, 22, 0.03)]
    meter = replace(METER, duration_s=200, sample_rate=400, disturbances=both)
    assert assert_cut_anywhere(meter)["events"].cause.tolist() == ["oscillation"] * 2


def test_a_measured_swing_is_one_event_a_bay(measured):
    recordings, _ = read_paths(sorted((measured / "comtrade/wisp").glob("2.*")))
    bays = sorted({each.meter_id for each in recordings})[:2]
    events = analyze_recordings([each for each in recordings if each.meter_id in bays])["events"]
    assert (events.meter_id.tolist(), set(events.cause)) == (bays, {"oscillation"})


def test_restless_mains_is_no_oscillation(measured):
    config = {"detectors": {"enabled": ["oscillation"]}}
    assert analyze_recordings(mains(measured, noisy=True), config=config)["events"].empty
