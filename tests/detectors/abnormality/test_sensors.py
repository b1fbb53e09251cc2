"""Noisy sensors, coarse converters and idle inputs raise no events, and hide none."""

import numpy as np
import pytest

from pqspark import Recording, analyze_recordings
from pqspark.signal.resolution import adc_step, is_idle
from tests.support.files import START, START_NS, read_paths

RATE = 3200


def events_of(current):
    voltage = 325 * sine(len(current) / RATE) + np.random.default_rng(1).normal(
        0, 0.3, len(current)
    )
    recording = Recording("m", START_NS, RATE, {"va": voltage, "ia": current})
    return analyze_recordings([recording])["events"]


def sine(length_s):
    return np.sin(2 * np.pi * 50 * np.arange(round(length_s * RATE)) / RATE)


def impulsive(length_s):
    return np.random.default_rng(0).standard_t(3, round(length_s * RATE))


def test_impulsive_noise_raises_no_stream_of_events():
    assert len(events_of(10 * sine(60) + impulsive(60))) <= 2


@pytest.mark.parametrize("noise", [impulsive(8), 1.0 * (impulsive(8) > 5)], ids=["noise", "count"])
def test_an_idle_current_is_seen_when_it_is_energised_and_when_it_trips(noise):
    time_s = np.arange(len(noise)) / RATE
    events = events_of(np.rint(noise + 200 * sine(8) * ((time_s >= 2) & (time_s < 6))))
    starts = (events.start_time.astype("int64") - START_NS // 1000) / 1e6
    assert starts.tolist() == pytest.approx([2, 6], abs=0.01)
    assert "recorder_fault" not in set(events.cause)


def test_a_small_current_that_is_one_count_out_now_and_then():
    assert events_of(np.rint(8 * sine(8)) + (np.arange(8 * RATE) % 3001 == 0)).empty


def test_the_step_and_the_idleness_of_an_input():
    assert adc_step(0.37 * np.rint(40 * sine(0.1)) + 5) == pytest.approx(0.37)
    assert adc_step(impulsive(0.1)) == 0
    assert is_idle(impulsive(0.5), 64)
    assert not is_idle(impulsive(0.5) + 5 * sine(0.5), 64)


def test_steady_sockets_raise_no_event(measured):
    paths = sorted((measured / "sockets").glob("steady-*.wav"))
    recordings, _ = read_paths(paths, channels=("va", "ia"), start_time=START)
    assert analyze_recordings(recordings)["events"].empty
