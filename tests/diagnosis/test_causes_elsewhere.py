"""Causes on data that `pqspark.simulate` did not make: ngspice's feeders, and measured records."""

import shutil
from statistics import mean

import numpy as np
import pandas as pd
import pytest

import pqspark
from benchmarks import causes
from benchmarks.cause_model.measured import fault_labels, put_aside, recordings_in
from benchmarks.feeders import solve
from benchmarks.feeders.circuit import POINTS
from benchmarks.feeders.network import Network

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def first_event(case, view="own"):
    record = case.record(view)
    events = pqspark.analyze_recordings([record.recording], meters=[record.meter])["events"]
    return events.sort_values("start_time").iloc[0]


@needs_ngspice
def test_a_solved_fault_draws_the_current_of_the_closed_form():
    network = Network(1, earthing="solid", cable=False, load_a=10.0, level=1.0, km=5.0)
    fixed = {"connection": "lll", "cleared_by": "nothing", "fault_ohm": 0.01, "arc_pu": 1e-5}
    last = solve("fault", 1, network, share=0.5, **fixed).solutions["own"][3, -POINTS:]
    expected = network.volts / abs(network.source_ohms + 2.5 * network.z1)
    assert np.std(last) == pytest.approx(expected, rel=0.03)


@needs_ngspice
@pytest.mark.parametrize("earthing", ["solid", "resistance", "coil", "isolated"])
def test_an_earth_fault_is_told_from_an_incipient_one_and_from_a_neighbours(earthing):
    network = Network(2, earthing=earthing)
    shared = {"connection": "lg", "fault_ohm": 1.0, "phase": "b"}
    fault = solve(
        "fault", 2, network, cleared_by="breaker", cycles=6.0, closed_onto=False, **shared
    )
    pulse = solve("incipient_fault", 2, network, form="pulse", **shared)
    for case, view in ((fault, "own"), (fault, "neighbour"), (pulse, "own")):
        event = first_event(case, view)
        assert event.cause == case.cause
        assert event.measurements["upstream"] == (view == "neighbour")
        assert event.measurements["on_phase_b"] == 1


@needs_ngspice
def test_a_fuse_that_clears_quickly_shows_in_the_load_that_goes_with_it():
    network = Network(3, earthing="solid")
    case = solve(
        "fault", 3, network, connection="lg", cleared_by="fuse", cycles=1.2, lateral_share=0.1
    )
    event = first_event(case)
    assert event.cause == "fault"
    assert event.measurements["load_lost"] == pytest.approx(0.09, abs=0.04)


@needs_ngspice
def test_most_causes_on_new_feeders_are_right():
    assert mean(each.right for each in causes.feeder_calls(0.015, offset=70_000)) >= 0.9


def test_the_circuits_of_another_hand_get_their_causes(measured):
    assert [each for each in causes.circuit_calls(measured) if not each.right] == []


def test_measured_incipient_faults_are_told_from_the_rest(measured):
    names = [name for name in fault_labels(measured) if put_aside(int(name))]
    assert causes.balanced_accuracy(list(causes.incipient_calls(measured, names))) >= 0.88


def test_short_circuits_on_lines_and_at_a_generator_are_faults(measured):
    assert mean(each.right for each in causes.file_calls(measured / "line-faults", "fault")) >= 0.9
    assert mean(each.right for each in causes.lab_calls(measured, every=7)) >= 0.9


def test_relays_records_get_their_causes_or_none(measured):
    calls = list(causes.file_calls(measured / "relay-records", "fault", causes.RELAY_CAUSES))
    assert [each for each in calls if not each.right and each.cause != "unknown"] == []
    assert {each.cause for each in calls} >= {"fault", *causes.RELAY_CAUSES.values()}


def test_the_measured_motor_start_gets_its_cause(measured):
    ((_, events),) = causes.file_events(measured / "labelled-comtrade" / "motor-start")
    assert set(events.cause[events.event_type == "sag"]) == {"motor_start"}


def test_no_measured_tree_contact_is_called_switching(measured):
    records = dict(causes.file_events(measured / "labelled-comtrade" / "tree-contact"))
    assert len(records) == 9
    for events in records.values():
        assert {"unknown"} != set(events.cause) <= {"fault", "incipient_fault", "arcing", "unknown"}


def test_healthy_sockets_raise_no_alarm(measured):
    events, alarming = causes.alarms(measured / "sockets", channels=["va", "ia"])
    assert events > 0
    assert alarming <= 1


def test_idle_inputs_that_toggle_are_no_arcing(measured):
    recordings = recordings_in(measured / "misread" / "idle-current-arcing" / "rec.cfg")
    (event,) = pqspark.analyze_recordings(recordings)["events"].itertuples()
    assert (event.event_type, event.cause) == ("rms_step", "unknown")
    assert event.step_pu == pytest.approx(-0.02, abs=0.002)
    assert pd.isna(event.cause_confidence)


@needs_ngspice
def test_bursts_in_most_cycles_are_still_seen_to_flow_at_the_voltages_peaks():
    cases = (solve("arcing", seed, Network(seed, earthing="solid"), bursts=14) for seed in range(4))
    assert min(first_event(case).measurements["burst_voltage"] for case in cases) > 0.7
