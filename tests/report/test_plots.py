import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqspark import InputError, Meter
from pqspark.report.contents import Ticks
from pqspark.report.plotting import plot_event
from pqspark.report.render import render
from pqspark.report.traces import event_traces
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Variation
from pqspark.times import DAY, MINUTE, Span, parse_period
from tests.support.running import analyze


def plotted(**fields):
    sag = {"duration_s": 4, "disturbances": [Variation(2, 0.2, 0.6, "a")]}
    found = analyze(SimulatedMeter(**sag | fields))
    return plot_event(found, found["events"].event_id[0])


def titles(figure):
    return [axis.title.text for axis in figure.select_yaxes()]


def test_a_sag_is_drawn_at_its_depth_with_both_edges_marked():
    figure = plotted(frequency_offset_hz=0.4)
    assert titles(figure) == ["Voltage (V)", "Rms voltage (pu)", "Current (A)", "Rms current (A)"]
    rms = {trace.name: trace for trace in figure.select_traces({"yaxis": "y2"})}
    assert np.interp([-50, 100, 280], rms["phase A"].x, rms["phase A"].y) == pytest.approx(
        [1, 0.6, 1], abs=0.005
    )
    assert np.ptp(rms["phase B"].y) < 0.002  # Off nominal frequency, a fixed window would ripple.
    assert {round(shape.x0 / 20) * 20 for shape in figure.layout.shapes} == {0, 200}


def test_a_meter_gets_panels_for_what_it_has_and_its_name_stays_text():
    figure = plotted(channels=("vab",), sample_rate=400, nominal_frequency=50, meter_id="<b>1</b>")
    assert titles(figure) == ["Voltage (V)", "Rms voltage (pu)"]
    assert "&lt;b&gt;1&lt;/b&gt;" in figure.layout.title.text


def test_a_long_interruption_opens_on_its_start_and_holds_its_end():
    figure = plotted(
        channels=("va",), sample_rate=1000, duration_s=40, disturbances=[Variation(2, 30, 0.0)]
    )
    assert figure.layout.xaxis.range[1] < 6000
    assert max(trace.x0 or 0 for trace in figure.data) == pytest.approx(30_000, abs=500)


def test_an_unknown_event_is_named():
    with pytest.raises(InputError, match="no event 'x'"):
        plot_event(analyze(SimulatedMeter(duration_s=1)), "x")


@given(st.integers(20, 200_000), st.floats(0, 1), st.sampled_from([400.0, 7680.0, 1e6]))
def test_thinning_keeps_a_spike_of_one_sample_and_its_time(count, share, rate):
    samples = np.sin(2 * np.pi * 50 / rate * np.arange(count)).astype(np.float32)
    at = round(share * (count - 1))
    samples[at] = 9
    row = {
        "event_id": "e",
        "channel": "ia",
        "start_time": 0,
        "sample_rate": rate,
        "samples": samples,
    }
    traces = event_traces(pd.DataFrame([row]), Meter(meter_id="m", nominal_frequency=50), 900)
    parts = list(traces[traces.kind.isin(["samples", "envelope"])].itertuples())
    assert sum(len(part.values) for part in parts) <= 900
    part = max(parts, key=lambda each: each.values.max())
    assert part.values.max() == 9
    drawn_ms = part.start_time / 1e3 + part.step_ms * part.values.argmax()
    assert drawn_ms == pytest.approx(at / rate * 1e3, abs=2 * part.step_ms)


@given(st.integers(-20_000 * DAY, 20_000 * DAY), st.integers(1, 40_000 * DAY))
def test_few_ticks_cover_any_span(start, length):
    ticks = Ticks.over(Span(start, start + length), 10 * MINUTE)
    assert ticks.start <= start < start + length <= ticks.end
    assert ticks.count <= 192
    assert ticks.index([start, start + length - 1]).tolist() == [0, ticks.count - 1]


def test_an_empty_report_says_what_is_empty():
    assert "The warehouse is empty" in render(None)
    assert "from 2030-01-01 00:00" in render(None, parse_period("2030-01-01", None))
