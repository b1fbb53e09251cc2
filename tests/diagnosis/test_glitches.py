"""A recorder's own faults are not the grid's, and the grid's are not the recorder's."""

from dataclasses import replace

import numpy as np
import pytest

from pqspark import analyze_recordings
from pqspark.diagnosis.glitches import find_glitches
from pqspark.simulate.defects import Fault
from pqspark.simulate.glitches import KINDS, with_glitch
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Variation
from tests.support.files import read_paths
from tests.support.invariance import assert_same_rows
from tests.support.mains import mains
from tests.support.recorders import glitched, outcome, random_meter, real_lookalike, whole
from tests.support.running import seconds, signals

METER = SimulatedMeter(meter_id="m", duration_s=12, sample_rate=1600, nominal_frequency=50)


def analysed(recording, meter=METER, **config):
    return analyze_recordings([recording], meters=[meter.meter], config=config)


@pytest.mark.parametrize("kind", KINDS)
def test_no_kind_of_glitch_is_blamed_on_the_grid(kind):
    random = np.random.default_rng(KINDS.index(kind))
    meters = [random_meter(random, duration_s=1, snr_db=55, adc_bits=16) for _ in range(8)]
    found = [
        outcome(analysed(glitched(whole(each.recordings()), kind, random)[0], each))
        for each in meters
    ]
    assert set(found) <= {"gap", "event", "unseen"}
    assert found.count("unseen") <= 1


def test_real_events_are_no_glitches():
    random = np.random.default_rng(0)
    meters = [real_lookalike(random) for _ in range(100)]
    assert sum(bool(find_glitches(signals(each))) for each in meters) <= 1


def test_dropped_samples_are_one_event_with_their_phase_jump():
    tables = analysed(with_glitch(whole(METER.recordings()), "dropped", 8000, 4))
    (event,) = tables["events"].itertuples()
    assert (event.cause, event.event_type, event.ieee1159_class) == (
        "recorder_fault",
        "abnormal",
        None,
    )
    assert event.measurements["phase_jump_deg"] == pytest.approx(4 / 32 * 360, abs=0.5)
    assert seconds(tables["events"].start_time, METER) == pytest.approx([5], abs=1e-3)
    assert set(tables["event_waveforms"].event_id) == {event.event_id}


@pytest.mark.parametrize("channels", [None, ["vb"]])
@pytest.mark.parametrize("kind", ["zeroed", "frozen"])
@pytest.mark.parametrize(("first_s", "length_s"), [(2.003, 0.1), (2.003, 7), (6.003, 6), (0, 6)])
def test_a_hold_of_any_length_is_no_sag(kind, channels, first_s, length_s):
    first, count = max(round(first_s * 1600), 1), round(length_s * 1600)
    spoilt = with_glitch(whole(METER.recordings()), kind, first, count, channels)
    tables = analysed(spoilt.part(1, len(spoilt)))
    assert set(tables["events"].cause) <= {"recorder_fault"}
    assert len(tables["events"]) <= 1
    assert tables["events"].itic_violation.isna().all()
    assert tables["daily_stats"].sarfi_90.fillna(0).sum() == 0


def test_an_interruption_with_noise_on_it_still_counts():
    meter = replace(METER, disturbances=[Variation(2.003, 0.1, 0.0)])
    assert analysed(whole(meter.recordings()))["daily_stats"].sarfi_10.sum() == 1


def test_a_storm_of_glitches_hides_no_fault_and_counts_for_nothing():
    meter = replace(METER, duration_s=25, disturbances=[Fault(23)])
    recording = whole(meter.recordings())
    for number in range(40):
        kind = ("overwritten", "zeroed", "spike")[number % 3]
        recording = with_glitch(recording, kind, 1000 + 803 * number, 1 if kind == "spike" else 21)
    tables = analysed(recording)
    events = tables["events"]
    assert events.cause.tolist()[:-1] == ["recorder_fault"] * 27
    assert (events.event_type.iloc[-1], events.waveform_omitted_s.iloc[-1]) == ("sag", 0)
    assert tables["daily_stats"].sarfi_90.sum() == 1


def test_glitches_are_the_same_wherever_windows_are_cut():
    meter = replace(METER, duration_s=310, sample_rate=400, channels=("va", "ia"))
    recording = whole(meter.recordings())
    for kind, at_s, count in [
        ("overwritten", 59.99, 13),
        ("zeroed", 119.9, 70),
        ("zeroed", 135.003, 400 * 70),
        ("frozen", 215.003, 400 * 60),
        ("dropped", 299.995, 3),
    ]:
        recording = with_glitch(recording, kind, round(at_s * 400), count)
    tables = analysed(recording, meter, interval="1min")
    assert tables["events"].cause.tolist() == ["recorder_fault"] * 3
    assert_same_rows(analysed(recording, meter, interval="1min", window="1min"), tables)


def test_glitches_in_measured_mains(measured):
    random, recording = np.random.default_rng(0), next(mains(measured)).part(0, 4000)
    found = {outcome(analyze_recordings([glitched(recording, k, random)[0]])) for k in KINDS}
    assert found == {"gap", "event"}


def test_frozen_samples_are_a_gap_with_a_note(measured):
    recordings, _ = read_paths(sorted((measured / "misread/frozen-samples").glob("rec.*")))
    assert outcome(analyze_recordings(recordings)) == "gap"
