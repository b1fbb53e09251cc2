"""An event's closer figures against closed forms."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pqspark import Meter
from pqspark.report import close_up, measurements
from pqspark.report.phasors import phasor_table
from pqspark.report.traces import event_traces
from pqspark.simulate.equipment import mixed_fleet
from tests.support.running import analyze

START = 120_000  # µs into the samples


def traces(rate, hertz=50.3):
    """230 V and 10 A lagging by 30°. Phase a is halved for 100 ms; then a 5th of 4 % is left."""
    times = np.arange(round(0.36 * rate)) / rate
    during, after = (times >= 0.12) & (times < 0.22), times >= 0.22
    rows = []
    for number, phase in enumerate("abc"):
        angle = 2 * np.pi * (hertz * times - number / 3)
        fifth = 0.04 * np.sin(5 * angle) * after * (rate > 400)
        voltage = 230 * ((1 - 0.5 * during * (phase == "a")) * np.sin(angle) + fifth)
        rows += [(f"v{phase}", voltage), (f"i{phase}", 10 * np.sin(angle - np.pi / 6))]
    rows = [(name, np.float32(np.sqrt(2) * samples)) for name, samples in rows]
    stored = pd.DataFrame(rows, columns=["channel", "samples"])
    stored = stored.assign(event_id="e", start_time=0, sample_rate=rate)
    return event_traces(
        stored, Meter(meter_id="m", nominal_voltage=230, nominal_frequency=50), 9000
    )


@pytest.mark.parametrize("rate", [400.0, 6400.0])
def test_phasors_sequences_and_power_of_a_sag_on_one_phase(rate):
    table = phasor_table(START, own := traces(rate))
    assert table.channels["va"] == pytest.approx([230, 115, 230], abs=3)
    assert table.channels["ib"][0] == pytest.approx(cmath.rect(10, math.radians(-150)), abs=0.05)
    sizes = [abs(each[1]) for (kind, _), each in table.sequences.items() if kind == "v"]
    assert sizes == pytest.approx([230 * 5 / 6, 230 / 6, 230 / 6], abs=1)
    power = {
        (each["yaxis"], each["name"]): each for each in close_up.power_figure(START, own)["data"]
    }
    for axis, size in (("y", 2300 * math.cos(math.pi / 6)), ("y2", 2300 / 2)):
        line = power[axis, "phase A"]
        assert np.interp([-60, 50], line["x"], line["y"]) == pytest.approx(
            [size, size / 2], rel=0.01
        )


def test_the_change_is_nothing_until_the_event_though_the_frequency_is_off():
    (line, *_) = close_up.change_figure(START, traces(6400.0))["data"]
    times = line["x0"] + line["dx"] * np.arange(len(line["y"]))
    assert np.abs(line["y"][times < -1]).max() < 0.5
    assert np.abs(line["y"][(times > 0) & (times < 19)]).max() == pytest.approx(162.6, rel=0.01)


def test_the_spectrum_shows_the_harmonic_that_the_event_left():
    before, after, *_ = close_up.spectrum_figure(traces(6400.0))["data"]
    assert max(before["y"]) < 0.05
    assert after["y"][:5] == pytest.approx([0, 0, 0, 4, 0], abs=0.05)


def test_every_measurement_has_a_plain_name():
    events = analyze(*mixed_fleet(2, seed=5))["events"]
    names = {name for each in events.measurements for name in each}
    assert len(names) > 40
    assert names - measurements.LABELS.keys() == set()
    assert measurements.described({"step_q_a_var": 259_221.0, "load_lost": 0.25, "x_y": 1}) == [
        ("Load lost", "25.0 %"),
        ("Change of reactive power, phase A", "259 kvar"),
        ("x y", "1"),
    ]


def test_overlaid_events_meet_at_their_first_change_whatever_their_starts():
    late = SimpleNamespace(event_id="e", start_time=START + 30_000)
    voltage = close_up.overlay_lines(late, traces(6400.0))[0]
    times_ms = voltage["x0"] + voltage["dx"] * np.arange(len(voltage["y"]))
    assert times_ms[np.abs(voltage["y"]) > 10][0] == pytest.approx(0, abs=1)
