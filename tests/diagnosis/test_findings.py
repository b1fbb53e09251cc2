from collections import Counter

import numpy as np
import pytest

from benchmarks.findings import findings_of
from pqspark.diagnosis.failures.assessment import (
    SIGNATURES,
    fleet_present,
)
from pqspark.diagnosis.failures.flicker import Flicker, Reading, flicker_of
from pqspark.diagnosis.failures.history import evidence_in
from pqspark.simulate import flicker as simulated
from pqspark.simulate.equipment import Feeder
from pqspark.simulate.histories import FAILURES, healthy
from pqspark.simulate.meter import SimulatedMeter
from pqspark.tables.archive import GLITCH_NOTE, Coverage, Meter
from pqspark.times import DAY, HOUR, Span
from tests.support.clues import assess, caused, names

ON_ANY_PHASE = (
    "recurrent_fault",
    "conductor_slap",
    "slow_clearing",
    "capacitor_hunting",
    "capacitor_resonance",
    "capacitor_pre_insertion",
)


def pulses(days, sizes=None, phases="a"):
    sizes = sizes or [900.0] * len(days)
    return [
        caused(day, "incipient_fault", phases, fault_current_a=size)
        for day, size in zip(days, sizes, strict=True)
    ]


def test_every_signature_has_a_simulated_history():
    by_hand_only = {"arrester_breakdown", "recorder"}
    assert {each.name for each in SIGNATURES} == FAILURES.keys() | by_hand_only


@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_earns_its_finding_and_no_other(name):
    feeder = Feeder(len(name))
    (finding,) = findings_of(FAILURES[name](feeder, 14))
    assert (finding.finding, finding.status) == (name, "active")
    assert finding.event_count == len(finding.event_ids) >= (1 if name == "open_phase" else 2)
    if name not in ON_ANY_PHASE:
        assert finding.phase == feeder.phase


def test_a_healthy_feeder_earns_none():
    assert findings_of(healthy(Feeder(3), 4)) == []


def test_flicker_that_rises_on_one_phase_is_found_from_samples():
    records = [
        SimulatedMeter(
            start=f"2026-01-0{day + 1}",
            duration_s=600.0,
            sample_rate=720.0,
            channels=("va", "vb", "vc"),
            disturbances=[simulated.Flicker(change_pu, 1056, "b", rectangular=False)],  # 8.8 Hz
        )
        for day, change_pu in enumerate([0.0, 0.002, 0.003])
    ]
    (finding,) = findings_of(records, detectors={"enabled": ["voltage_variation"]})
    assert (finding.finding, finding.phase, list(finding.event_ids)) == ("tap_changer", "b", [])


@pytest.mark.parametrize(
    ("on_a", "expected"),
    [
        (lambda block: 0.2 + block / 200, ["tap_changer"]),
        (lambda block: 0.8, []),  # A single-phase load that was always there,
        (lambda block: 0.8 if block % 12 > 5 else 0.2, []),  # or that works by day.
        (lambda block: 0.8 if block in (70, 71, 72) else 0.2, []),
    ],
)
def test_only_flicker_that_has_risen_and_stays_is_a_tap_changer(on_a, expected):
    flicker = [
        Reading(2 * HOUR * block, channel, on_a(block) if channel == "va" else 0.2)
        for block in range(120)
        for channel in ("va", "vb", "vc")
    ]
    days = (flicker_of(flicker[start : start + 36]) for start in range(0, len(flicker), 36))
    assert names(flicker=flicker_of(flicker)) == expected
    assert names(flicker=[each for day in days for each in day]) == expected


def test_a_day_of_even_flicker_is_kept_as_one_row():
    levels = {"va": 0.3, "vb": 0.25, "vc": 0.2, "vab": 0.9}
    readings = [Reading(2 * HOUR * block, *each) for block in range(12) for each in levels.items()]
    assert flicker_of(readings) == [Flicker(0, blocks=12)]


def test_a_finding_clears_when_its_evidence_ages_out_and_its_history_stays():
    events = pulses([1, 2, 3])
    (active,), _ = assess(events, 33)
    (cleared,), health = assess(events, 33.1)
    assert (active.status, active.cleared_at) == ("active", None)
    assert (cleared.status, cleared.cleared_at) == ("cleared", 33 * DAY)
    assert (cleared.finding_id, cleared.event_ids) == (active.finding_id, active.event_ids)
    assert (health.status, health.risk, health.reasons) == ("healthy", 0, [])

    old, new = assess(events + pulses([80, 81, 82]), 83)[0]
    assert old == cleared
    assert (new.status, new.first_seen) == ("active", 80 * DAY)


@pytest.mark.parametrize(
    ("days", "sizes", "trend"),
    [
        ([1, 2, 3, 4, 5, 6], None, "steady"),
        ([1, 2, 3], [500, 900, 1500], "unknown"),
        ([1, 2, 3, 4, 5, 6], [500, 1200, 600, 1100, 550, 1000], "steady"),
        ([1, 2, 3, 4, 5, 6], [500, 600, 700, 800, 900, 1000], "worsening"),
        ([1, 8, 12, 14, 15, 15.5], None, "worsening"),
        ([1, 1.5, 2.5, 5, 9, 16], None, "improving"),
    ],
)
def test_the_trend_follows_size_and_rate(days, sizes, trend):
    assert assess(pulses(days, sizes))[0][0].trend == trend


def test_noise_in_size_and_timing_is_seldom_a_trend():
    random = np.random.default_rng(1)
    trends = Counter()
    for count in random.integers(3, 12, 200):
        days, sizes = np.sort(random.uniform(0, 20, count)), random.lognormal(7, 0.4, count)
        trends[assess(pulses(days, sizes.tolist()))[0][0].trend] += 1
    assert trends["worsening"] + trends["improving"] <= 10  # Two tests at 2 % each expect 8.


def test_one_record_that_is_seen_as_several_events_is_one_clue():
    second = 1 / 86_400
    record = [1, 1 + second, 1 + 2 * second]
    assert names(pulses(record)) == []
    (finding,), _ = assess(pulses([*record, 2, 3]))
    assert (finding.event_count, finding.risk) == (5, 55)
    assert finding.explanation.startswith("3 self-clearing faults")


@pytest.mark.parametrize(
    ("count", "confidence", "found"),
    [(2, 0.95, True), (2, 0.78, False), (3, 0.78, True), (40, 0.7, False)],
)
def test_less_sure_causes_must_be_more(count, confidence, found):
    events = [caused(day / 2, "restrike")._replace(confidence=confidence) for day in range(count)]
    assert names(events) == ["capacitor_restrike"] * found


def test_two_restrikes_among_hundreds_of_clean_openings_are_mistakes():
    clean = [caused(index / 10, "capacitor_off", "") for index in range(200)]
    struck = [caused(day + 0.05, "restrike") for day in range(12, 20)]
    assert names(clean + struck[-2:]) == []
    assert names(clean + struck) == ["capacitor_restrike"]


def test_bursts_on_every_phase_or_from_upstream_are_no_arc():
    def bursts(phases, **more):
        return [caused(n / 2, "arcing", each, bursts=6, **more) for n, each in enumerate(phases)]

    assert names(bursts("aaa")) == ["arcing"]
    assert names(bursts("abc" * 5 + "aa")) == []
    assert names(bursts("aaa", upstream=1.0)) == []


def test_pulses_on_different_phases_or_upstream_are_no_failing_cable():
    assert names(pulses([1, 2]) + pulses([3, 4], phases="b")) == []
    assert names([caused(day, "incipient_fault", upstream=1.0) for day in range(5)]) == []


def test_only_like_faults_on_the_meters_own_feeder_recur():
    def faults(days, sizes):
        return [caused(d, "fault", fault_current_a=s) for d, s in zip(days, sizes, strict=True)]

    assert names(faults([1, 1.01, 1.02], [2000, 2200, 1900])) == ["recurrent_fault"]
    assert names(faults([1, 2, 3], [800, 2000, 5000])) == []
    assert names(faults([1, 1.00002, 1.0002], [2000] * 3)) == []  # One recloser's three shots.
    assert names([caused(day, "fault", upstream=1.0) for day in range(9)]) == []


def test_a_long_list_of_evidence_keeps_both_ends():
    events = pulses([day / 100 for day in range(500)])
    (finding,), _ = assess(events)
    assert finding.event_count == 500
    assert finding.event_ids == [each.event_id for each in events[:100] + events[-100:]]


def test_risks_combine_as_chances_do():
    events = pulses([1, 2, 3]) + [caused(day, "vt_notching", "c") for day in (4, 5)]
    _, health = assess(events)
    assert (health.status, health.risk) == ("inspect", 100 - 45 * 60 / 100)
    assert [each.split()[0] for each in health.reasons] == ["cable_incipient_fault", "vt_circuit"]


def test_a_recorder_is_silent_only_after_its_usual_wait():
    records = [Span(day * DAY, day * DAY + 1000) for day in (0, 3, 6, 9)]
    assert assess(as_of_day=14, coverage=records)[1].status == "healthy"
    assert assess(as_of_day=16, coverage=records)[1].status == "silent"


def health_of(*last_days):
    """Of meters whose data end on these days; None for one that never had any."""
    present = fleet_present(day * DAY for day in last_days if day)
    coverage = [[Span(0, day * DAY)] if day else [] for day in last_days]
    return [assess(as_of_day=present / DAY, coverage=own)[1] for own in coverage]


@pytest.mark.parametrize(
    ("last_days", "present_day"),
    [
        ([10], 10),
        ([10, 400], 400),
        ([10, 10, 17], 17),
        ([9, 10, 18], 10),
        ([10] * 18 + [50, 4000], 10),
        ([10] * 18 + [11, 4000], 11),
        ([10] * 17 + [400] * 3, 400),  # Most of the fleet has been retired.
    ],
)
def test_the_present_leaves_out_a_few_clocks_that_run_ahead(last_days, present_day):
    ends = [day * DAY for day in last_days]
    assert fleet_present(ends) == fleet_present(ends[::-1]) == present_day * DAY


def test_a_clock_that_is_years_ahead_silences_no_other_meter():
    health = health_of(4000, 10, 8)
    assert [(each.status, each.as_of / DAY) for each in health] == [
        ("healthy", 4000),
        ("healthy", 10),
        ("silent", 10),
    ]


def test_meters_that_stopped_or_never_began_are_silent():
    health = health_of(10, None, 8)
    assert [(each.status, each.risk, each.reasons) for each in health] == [
        ("healthy", 0, []),
        ("silent", 50, ["silent: no data has ever come"]),
        ("silent", 50, ["silent: no data for 2 days"]),
    ]


def glitches(minutes):
    return [caused(1 + each / 1440, "recorder_fault", "") for each in minutes]


def test_a_few_glitches_in_ten_minutes_earn_nothing():
    assert assess(glitches([1, 3, 4, 9]))[1].status == "healthy"


def test_glitches_that_recur_are_the_recorders_and_call_for_no_inspection_of_plant():
    meter = Meter(meter_id="m", wiring=["ib is reversed"])
    (glitching, wired), health = assess(glitches(range(0, 20_000, 10)), meter=meter)
    assert {glitching.finding, wired.finding, wired.severity} == {"recorder", "low"}
    assert "ib is reversed" in wired.explanation
    assert health.risk > 40
    assert health.status == "watch"


def test_a_few_glitches_among_much_switching_may_be_mistakes():
    switching = [caused(index / 6, "capacitor_off", "") for index in range(90)]
    assert names(switching + glitches([0, 600, 1200])) == []
    assert names(switching + glitches(range(0, 6000, 600))) == ["recorder"]


def test_wrong_wiring_stays_active_while_data_come():
    (finding,), _ = assess(as_of_day=400, meter=Meter(meter_id="m", wiring=["ia is reversed"]))
    assert (finding.status, finding.first_seen, finding.last_seen) == ("active", 0, 400 * DAY)


def test_gaps_where_the_recorder_froze_count_as_glitches():
    stretches = [
        Coverage(start_time=0, end_time=hour * HOUR, sample_rate=1e3, channels=[], notes=[note])
        for hour, note in enumerate([f"{GLITCH_NOTE}frozen"] * 3 + ["clipped"], 1)
    ]
    (finding,), _ = assess(evidence_in([], [], stretches)[0])
    assert (finding.finding, finding.last_seen, finding.event_ids) == ("recorder", 3 * HOUR, [])


@pytest.mark.parametrize(
    ("sizes_pu", "found"), [([0.3], []), ([0.1, 0.3, 2.0], []), ([2.0], ["recorder"])]
)
def test_a_noisy_current_sensor_is_no_failing_recorder(sizes_pu, found):
    spikes = [
        caused(day, "recorder_fault", currents_alone=1, spike_pu=spike_pu)
        for day, spike_pu in enumerate(sizes_pu * 6)
    ]
    assert names(spikes) == found


@pytest.mark.parametrize(
    ("channel", "gap", "found"), [("ia", 2000, 0), ("ia", 90_000, 1), ("va", 2000, 1)]
)
def test_a_current_that_holds_for_an_instant_may_be_switching(channel, gap, found):
    shared = {"sample_rate": 1e3, "channels": ["va", "ia"]}
    stretches = [
        Coverage(start_time=hour * HOUR + gap, end_time=(hour + 1) * HOUR, **shared, notes=notes)
        for hour, notes in enumerate([[f"{GLITCH_NOTE}{channel} held one value"]] * 4 + [[]])
    ]
    assert names(evidence_in([], [], stretches)[0]) == ["recorder"] * found
