"""Nominal values from records as recorders leave them: short, distorted, or of nothing."""

import numpy as np
import pytest

from pqspark import Meter, Recording
from pqspark.analysis.survey import survey
from pqspark.signal.stretch import assemble

MINUTE_NS = 1_767_225_660 * 10**9


def surveyed(samples, rate=1200, meter=None, start_ns=MINUTE_NS):
    recording = Recording("m", start_ns, rate, {"va": samples})
    extent = (recording.start_ns // 1000, recording.end_ns // 1000)
    return survey(meter or Meter(meter_id="m"), lambda _: assemble([recording]), *extent)


def sine(rate=1200, frequency=50):
    return 100 * np.sqrt(2) * np.sin(2 * np.pi * frequency * np.arange(rate) / rate + 0.1)


def test_a_record_across_a_minute_is_judged_by_its_first_cycle():
    faulted = sine() * np.where(np.arange(1200) < 100, 1, 0.4)
    assert surveyed(faulted, start_ns=MINUTE_NS - 5 * 10**8).nominal_voltage == 100


@pytest.mark.parametrize(("rate", "frequency"), [(400, 60), (1200, 50), (4096, 50), (7680, 60)])
def test_a_clipped_supply_is_live_and_hum_is_not(rate, frequency):
    clipped, noise = (
        sine(rate, frequency).clip(-50, 50),
        np.random.default_rng(0).normal(0, 70, rate),
    )
    assert surveyed(clipped, rate).nominal_voltage == pytest.approx(clipped.std(), rel=0.03)
    assert surveyed(sine(rate, frequency) + noise, rate).nominal_voltage is None


@pytest.mark.parametrize("frequency", [50, 60])
def test_a_record_that_is_live_for_its_first_cycles_only(frequency):
    meter = surveyed(sine(frequency=frequency) * (np.arange(1200) < 80))
    assert (meter.nominal_frequency, meter.nominal_voltage) == (frequency, 100)


def test_a_frequency_that_was_assumed_gives_way_to_the_measured_one():
    silent = surveyed(np.zeros(1200))
    assert "50 Hz is assumed" in silent.warning
    alive = surveyed(sine(frequency=60), meter=silent)
    assert (alive.nominal_frequency, alive.nominal_voltage, alive.warning) == (60, 100, None)


def three_phases(rms=100.0, lag_deg=0.0, frequency=50, length=2400):
    angles = 2 * np.pi * (frequency * np.arange(length) / 1200 - np.arange(3)[:, None] / 3)
    return rms * np.sqrt(2) * np.sin(angles - np.radians(lag_deg))


def surveyed_set(voltages, currents=()):
    channels = dict(zip(("va", "vb", "vc", "ia", "ib", "ic"), [*voltages, *currents], strict=False))
    recording = Recording("m", MINUTE_NS, 1200, channels)
    extent = (recording.start_ns // 1000, recording.end_ns // 1000)
    return survey(Meter(meter_id="m"), lambda _: assemble([recording]), *extent)


@pytest.mark.parametrize("length", [2400, 24_000])
@pytest.mark.parametrize("live", [slice(0, 240), slice(1200, 1500)])
def test_what_a_dead_line_picks_up_is_not_its_nominal(length, live):
    gains = np.tile([[0.003], [0.004], [0.001]], length)
    gains[:, live] = 1
    meter = surveyed_set(three_phases(length=length) * gains)
    assert (meter.nominal_voltage, meter.reference_voltages, meter.warning) == (100, {}, None)


@pytest.mark.parametrize("faulted", [[0.4, 1, 1], [0.5, 0.5, 0.5], [0, 1.7, 1.7]])
def test_a_record_that_begins_inside_a_fault(faulted):
    gains = np.where(np.arange(2400) < 1800, np.array(faulted)[:, None], 1)
    meter = surveyed_set(three_phases() * gains)
    assert (meter.nominal_voltage, meter.reference_voltages, meter.warning) == (100, {}, None)


def test_a_record_that_is_all_fault_carries_a_warning():
    displaced = surveyed_set(three_phases() - 0.8 * three_phases()[0])
    assert (displaced.nominal_voltage, displaced.reference_voltages) == (100, {})
    assert "neutral is displaced" in displaced.warning
    assert "never alike" in surveyed_set(three_phases() * [[0.5], [1], [1]]).warning


def test_a_line_that_rings_down_keeps_its_mains_frequency():
    tripped = np.where(np.arange(2400) < 200, three_phases(frequency=60), three_phases(70))
    assert surveyed_set(tripped).nominal_frequency == 60


LOAD = three_phases(10, 25) * [[1], [0.85], [1.1]]


@pytest.mark.parametrize(
    ("voltages", "currents", "phrase"),
    [
        (three_phases(), LOAD * [[1], [-1], [1]], "ib is reversed"),
        (three_phases() * [[1], [1], [-1]], LOAD, "vc is reversed"),
        (three_phases(), LOAD[[2, 1, 0]], "ia and ic are swapped"),
        (three_phases()[[0, 2, 1]], LOAD, "vb and vc are swapped"),
        (three_phases(), LOAD[[0, 0, 2]], "ia and ib are on the same phase"),
    ],
)
def test_wrong_wiring_is_named(voltages, currents, phrase):
    (found,) = surveyed_set(voltages, currents).wiring
    assert phrase in found


@pytest.mark.parametrize(
    ("voltages", "currents"),
    [
        (three_phases(), -LOAD),
        (three_phases(), three_phases(10, -90)),
        (three_phases()[[0, 2, 1]], LOAD[[0, 2, 1]]),
        (three_phases(), LOAD * [[1], [-3], [1]]),
        (three_phases(), np.random.default_rng(0).normal(size=(3, 2400))),
    ],
    ids=["generation", "capacitor", "a-c-b", "solar on one phase", "idle"],
)
def test_sound_wiring_is_left_alone(voltages, currents):
    assert surveyed_set(voltages, currents).wiring == []
