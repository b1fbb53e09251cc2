import numpy as np
import pytest

from pqspark.tables.archive import Meter
from pqspark.times import DAY, SECOND
from tests.support.clues import assess, caused, names

# A kilometre has (2 * 0.3 + 0.9) / 3 = 0.5 ohms to earth, and 0.3 between phases.
LINE = Meter(
    meter_id="m",
    nominal_frequency=50,
    r1_ohm_per_km=0.2,
    x1_ohm_per_km=0.3,
    r0_ohm_per_km=0.6,
    x0_ohm_per_km=0.9,
)


def fault(day, ohm, phases="a", cause="fault", **more):
    """On a feeder with 7 kV behind one ohm."""
    amperes = 7000 / (1 + ohm)
    measured = {
        "upstream": 0.0,
        "fault_rms_a": amperes,
        "fault_current_a": 1.6 * amperes,
        "reactance_ohm": ohm,
        "reactance_spread_ohm": 0.04 * ohm,
        "earth_loop": float(len(phases) == 1),
    }
    return caused(day, cause, phases, **measured | more)


def pulse(day, ohm, phases="a", **more):
    return fault(day, ohm, phases, "incipient_fault", **more)


def without_reactance(event):
    kept = {name: value for name, value in event.measurements.items() if "reactance" not in name}
    return event._replace(measurements=kept)


def test_pulses_too_near_to_place_well_do_not_join_a_far_joint():
    far = [pulse(day, 0.75) for day in range(4)]
    near = [pulse(day, 0.23) for day in (4, 5)]
    vague = [pulse(day, 0.16, reactance_spread_ohm=0.1) for day in (6, 7)]
    assert [each.event_count for each in assess(far + near + vague)[0]] == [4, 4]


def test_a_noisy_current_sensor_hides_no_weak_joint():
    spikes = [caused(n / 20, "recorder_fault", currents_alone=1, spike_pu=0.2) for n in range(400)]
    assert names(spikes + [pulse(day + 0.01, 0.9) for day in range(4)]) == ["cable_incipient_fault"]


def test_a_fault_with_no_place_does_not_join_two_whose_places_differ():
    def events(second_ohm):
        placed = [fault(1, 0.57, "ac"), fault(2, second_ohm, "ac")]
        return [*placed, without_reactance(fault(3, 0.65, "ac"))]

    assert (names(events(0.58)), names(events(0.75))) == (["recurrent_fault"], [])


def test_one_phases_meter_that_carried_no_fault_current_cannot_claim_the_fault():
    pulses = [caused(day, "incipient_fault", upstream=0.0, voltages=1) for day in range(5)]
    assert names(pulses) == []


def test_two_weak_joints_on_one_phase_are_two_findings_with_their_places():
    events = [pulse(day, ohm) for day, ohm in enumerate([0.9, 2.0, 0.92, 0.89, 2.05, 1.98])]
    near, far = sorted(assess(events, meter=LINE)[0], key=lambda each: each.first_seen)
    assert (near.event_count, far.event_count) == (3, 3)
    assert (near.measurements["distance_km"], far.measurements["distance_km"]) == (1.8, 4.0)
    assert "1.8 km out" in near.explanation
    assert "4.0 km out" in far.inspect
    assert near.finding_id != far.finding_id


def test_without_line_data_the_place_is_in_ohms():
    (finding,), _ = assess([pulse(day, 0.9) for day in range(3)])
    assert "0.9 ohms to earth" in finding.explanation
    assert "distance_km" not in finding.measurements


def test_a_place_beyond_the_end_of_the_line_is_given_in_ohms():
    short = Meter(**vars(LINE) | {"line_km": 1.0})
    (finding,), _ = assess([pulse(day, 0.9) for day in range(3)], meter=short)
    assert "km" not in finding.explanation


def test_a_joint_stays_one_finding_however_its_reactance_scatters():
    for seed in range(20):
        random = np.random.default_rng(seed)
        ohms = 1 + 0.04 / 1.64 * random.standard_t(4, 140)  # Tails heavier than the spread says.
        (finding,), _ = assess([pulse(day / 8, ohm) for day, ohm in enumerate(ohms)])
        assert finding.event_count >= 135


def test_a_pulse_with_no_reactance_fits_any_place():
    events = [pulse(1, 0.9), without_reactance(pulse(2, 3.0)), pulse(3, 0.9)]
    assert assess(events)[0][0].event_count == 3


def test_self_clearing_faults_at_scattered_places_are_no_joint():
    assert names([pulse(day, ohm) for day, ohm in enumerate([0.5, 1.0, 1.7, 2.6])]) == []


@pytest.mark.parametrize("warnings", [2, 4])
def test_a_permanent_fault_is_linked_to_its_warnings(warnings):
    events = [pulse(1 + day / 2, 0.9) for day in range(warnings)]
    failure = fault(5, 0.92, tripped=1.0)
    (finding,), _ = assess([*events, fault(3.7, 2.0), fault(4, 0.9, "b"), failure])
    assert finding.measurements["lead_time_s"] == 4 * DAY / SECOND
    assert (finding.event_ids[-1], finding.last_seen) == (failure.event_id, failure.time)
    assert "4 days after the first warning" in finding.explanation


def test_a_lockout_is_linked_to_the_faults_before_it():
    (finding,), _ = assess([fault(1, 1.0), fault(2, 1.0), fault(4, 1.0, lockout=1.0)])
    assert (finding.finding, finding.event_count) == ("recurrent_fault", 3)
    assert finding.measurements["lead_time_s"] == 3 * DAY / SECOND


@pytest.mark.parametrize(("voltages", "count", "found"), [(3, 4, 0), (3, 9, 1), (1, 9, 0)])
def test_voltages_alone_need_many_faults_on_one_of_three_phases(voltages, count, found):
    findings, _ = assess([caused(n, "incipient_fault", voltages=voltages) for n in range(count)])
    assert len(findings) == found
    assert all("cannot tell on which feeder" in each.explanation for each in findings)


@pytest.mark.parametrize("measure", [lambda event: event, without_reactance])
def test_faults_at_scattered_places_seldom_recur(measure):
    random, earned = np.random.default_rng(2), 0
    for count in random.integers(3, 16, 300):
        kinds = random.choice(
            ["a", "b", "c", "ab", "bc", "abc"], count, p=[0.25] * 3 + [1 / 12] * 3
        )
        drawn = zip(random.uniform(0, 20, count), random.uniform(0.2, 3, count), kinds, strict=True)
        earned += bool(names([measure(fault(*each)) for each in drawn]))
    assert earned <= 3


def test_one_place_stands_out_among_scattered_faults():
    scattered = [fault(n + 0.5, 0.3 + 0.4 * n, "abc"[n % 3]) for n in range(7)]
    (finding,), _ = assess(scattered + [fault(day, 1.2 + day / 200, "b") for day in range(4)])
    assert (finding.finding, finding.phase, finding.event_count) == ("recurrent_fault", "b", 4)


def test_a_surge_smaller_than_the_load_is_no_fault_unless_the_neutral_shifts():
    def small(**more):
        return [fault(day, 1.0, burst_ratio=0.8, **more) for day in range(9)]

    assert names(small()) == []
    assert names(small(neutral_shift_pu=0.9)) == ["recurrent_fault"]


def test_shots_a_minute_apart_are_one_fault():
    assert names([fault(1 + minutes / 1440, 1.0) for minutes in range(4)]) == []


@pytest.mark.parametrize(
    ("seconds", "ohm", "phases", "found"),
    [
        (2, 0.6, "bc", True),
        (2, 1.5, "bc", False),  # A recloser's next shot.
        (2, 2.5, "bc", False),
        (2, 0.6, "b", False),
        (60, 0.6, "bc", False),
    ],
)
def test_conductors_slap_nearer_the_source_seconds_after_a_fault(seconds, ohm, phases, found):
    events = [fault(1, 1.5, "bc"), fault(1 + seconds / 86_400, ohm, phases)]
    findings, _ = assess(events, meter=LINE)
    assert [each.finding for each in findings] == ["conductor_slap"] * found
    assert all("2.0 km out" in each.inspect and each.event_count == 2 for each in findings)


def cleared(cycles, ohms=(2.4, 0.5, 1.0, 1.6, 0.7, 2.0, 1.3), lost=(1.0,) * 7):
    return [
        fault(day, ohm, "abc"[day % 3], fault_cycles=time, load_lost=share)
        for day, (time, ohm, share) in enumerate(zip(cycles, ohms, lost, strict=False))
    ]


def test_a_breaker_is_slow_against_its_own_past_twice_in_a_row():
    (finding,), _ = assess(cleared([4, 4, 4, 4, 6.5, 7]))
    assert (finding.finding, finding.event_count) == ("slow_clearing", 2)
    assert finding.measurements["excess_cycles"] == pytest.approx(2.75)
    assert names(cleared([7, 7, 7, 7, 7, 7])) == []
    assert names(cleared([4, 4, 4, 4, 7, 4, 7])) == []


def test_an_inverse_curve_is_slower_at_less_current_with_nothing_wrong():
    ohms = (0.5, 0.7, 1.0, 1.3, 2.4, 3.0, 0.6, 1.1)
    curve = [13.5 * 0.1 * 50 / (7000 / (1 + ohm) / 400 - 1) for ohm in ohms]  # IEC very inverse.
    assert names(cleared(curve, ohms, [1.0] * 8)) == []
    late = curve[:6] + [each + 4 for each in curve[6:]]
    assert names(cleared(late, ohms, [1.0] * 8)) == ["slow_clearing"]


@pytest.mark.parametrize("lost", [[0.6] * 4 + [1.0] * 2, [0.1] * 6])
def test_other_devices_and_fuses_are_not_compared(lost):
    assert names(cleared([4, 4, 4, 4, 8, 8], lost=lost)) == []


def test_a_trip_signal_times_the_breaker_itself():
    def timed(seconds):
        return [
            fault(day, 0.5 * 1.4**day, "abc"[day % 3], breaker_time_s=each)
            for day, each in enumerate(seconds)
        ]

    assert names(timed([0.05] * 4 + [0.09] * 2), meter=LINE) == ["slow_clearing"]
    assert names(timed([0.05] * 4 + [0.06] * 2), meter=LINE) == []


def test_a_phase_that_opens_is_found_unless_it_was_tripped_or_is_switched():
    def opened(day, lost=0.9):
        return caused(day, "open_phase", load_lost=lost)

    assert names([opened(1)]) == ["open_phase"]
    assert names([opened(1, lost=0.2)]) == []
    assert names([fault(0.99999, 1.0), opened(1)]) == []
    assert names([opened(day) for day in range(9)]) == []


@pytest.mark.parametrize(("own", "others", "found"), [(0.3, 0.03, 1), (0.3, 0.3, 0), (0.1, 0, 0)])
def test_a_third_harmonic_on_the_faulted_phase_alone_is_an_arrester(own, others, found):
    events = [fault(1, 1.0, third_harmonic_before=own, third_harmonic_others=others)]
    assert names(events) == ["arrester_breakdown"] * found


@pytest.mark.parametrize(("shift", "found"), [({}, ["arcing"]), ({"neutral_shift_pu": 1.0}, [])])
def test_the_rest_of_a_fault_that_shifts_the_neutral_is_no_arc_in_its_wake(shift, found):
    assert names([fault(day, 3.0**day, bursts=4, **shift) for day in range(3)]) == found


@pytest.mark.parametrize(("voltages", "found"), [(3, ["recurrent_fault"]), (0, [])])
def test_like_earth_currents_tell_no_place_where_the_earthing_is_not_known(voltages, found):
    like = {"upstream": 0.0, "fault_current_a": 600, "voltages": voltages}
    assert names([caused(day, "fault", fault_rms_a=240 + day, **like) for day in range(3)]) == found


def test_bursts_at_the_voltages_peaks_and_then_a_fault_are_an_arrester():
    def bursts(day, slow_share=0.9):
        return caused(day, "arcing", bursts=5, burst_voltage=0.9, burst_slow_share=slow_share)

    assert names([bursts(0.99), fault(1, 1.0)]) == ["arrester_breakdown"]
    assert names([bursts(0.99, slow_share=0.1), fault(1, 1.0)]) == []
    assert names([bursts(0.99), fault(1, 1.0, "b")]) == []
    assert assess([bursts(1), bursts(2)])[0][0].inspect.startswith("Arresters first")


@pytest.mark.parametrize(("voltages", "found"), [(1, []), (3, ["recurrent_fault"])])
def test_that_faults_share_a_phase_says_nothing_at_a_meter_with_only_that_phase(voltages, found):
    ohms = (1.0, 1.04, 1.08)
    assert names([fault(day, ohm, voltages=voltages) for day, ohm in enumerate(ohms)]) == found
