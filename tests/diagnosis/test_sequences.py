"""Shots, dead times and outcomes."""

import pytest

from pqspark.diagnosis.location import fault_sequences, select_stages
from pqspark.simulate.line_faults import LineFault
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.reclosing import Reclosing, random_reclosing, told_rightly
from pqspark.tables.archive import Coverage, StatusChange
from pqspark.tables.faults import FaultStage
from pqspark.times import micros
from tests.support.running import analyze

FULL, PART, FUSED, OFF = [100.0] * 3, [60.0] * 3, [80.0, 100.0, 100.0], [0.1] * 3


def shot(start_s, before, after, kind="fault", current_a=2000.0, **fields):
    return FaultStage(
        event_id=f"at {start_s}",
        start_time=micros(start_s),
        end_time=micros(start_s + 0.1),
        kind=kind,
        fault_type=fields.pop("fault_type", "ag"),
        cycles=fields.pop("cycles", 6.0),
        current_a=current_a,
        load_before_a=before,
        load_after_a=after,
        load_before_w=7000 * sum(before),
        load_after_w=7000 * sum(after),
        **fields,
    )


def closing(start_s, before, after):
    return shot(start_s, before, after, "closing", max(after), cleared=False)


def told(*stages, records=((-1, 500),), status=()):
    coverage = [
        Coverage(start_time=micros(start), end_time=micros(end), sample_rate=1, channels=[])
        for start, end in records
    ]
    return fault_sequences([], stages, status, coverage)


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([shot(0, FULL, FULL)], [(1, "self_cleared")]),
        ([shot(0, FULL, FUSED)], [(1, "fuse")]),
        ([shot(0, FULL, OFF)], [(1, "lockout")]),
        ([shot(0, FULL, [0.1, 100, 100])], [(1, "lockout")]),
        ([shot(0, FULL, [], cleared=False)], [(1, "unknown")]),
        ([shot(0, FULL, OFF), closing(60, OFF, FULL)], [(1, "reclosed")]),
        ([shot(0, FULL, OFF), closing(300, OFF, FULL)], [(1, "lockout")]),
        ([shot(0, FULL, PART), closing(9, PART, [66.0] * 3)], [(1, "lockout")]),
        ([shot(0, FULL, OFF), shot(2, OFF, FUSED)], [(2, "fuse")]),
        ([shot(0, FULL, OFF), shot(0.5, OFF, OFF, current_a=40)], [(1, "lockout")]),
        ([shot(0, FULL, OFF), shot(2, OFF, FULL, cycles=0.4)], [(1, "reclosed")]),
        (
            [shot(0, FULL, FUSED), shot(9, FUSED, FUSED, fault_type="bg")],
            [(1, "fuse"), (1, "self_cleared")],
        ),
        ([shot(0, FULL, OFF), shot(2, OFF, FULL)], [(2, "reclosed")]),
        ([shot(0, FULL, OFF), shot(2, OFF, OFF, "closing")], [(2, "lockout")]),
        ([shot(0, FULL, OFF), closing(2, OFF, FULL), shot(4, FULL, OFF)], [(2, "lockout")]),
        (
            [shot(0, FULL, OFF), closing(2, OFF, FULL), shot(40, FULL, FUSED)],
            [(1, "reclosed"), (1, "fuse")],
        ),
        ([shot(0, FULL, FULL), shot(30, FULL, FULL)], [(1, "self_cleared")] * 2),
        ([shot(0, FULL, FULL, "upstream"), closing(5, PART, FULL)], []),
    ],
)
def test_shots_and_outcome(stages, expected):
    assert [(row.shots, row.outcome) for row in told(*stages)] == expected


def test_a_record_that_ends_in_a_dead_time_shows_no_lockout():
    first, second = shot(0, FULL, OFF), shot(2, OFF, OFF)
    assert told(first, records=[(-1, 3)])[0].outcome == "unknown"
    assert told(first, second, records=[(-1, 3)])[0].outcome == "unknown"
    assert told(first, second, records=[(-1, 1), (1.8, 3)])[0].outcome == "lockout"


def test_times_and_the_load_lost():
    status = [
        StatusChange(meter_id="", time=micros(time_s), channel=channel, state=state)
        for time_s, channel, state in [
            (0.01, "TRIP CCT FAIL", True),
            (0.02, "52A", True),
            (0.06, "21 Trip", True),
            (2.01, "21 Trip", False),
            (2.05, "TRP_A", True),
        ]
    ]
    (row,) = told(shot(0, FULL, OFF), shot(2, OFF, FUSED), status=status)
    assert (row.dead_times_s, row.clearing_times_s) == ([1.9], [0.1, 0.1])
    assert (row.breaker_time_s, row.event_ids) == (0.05, ["at 0", "at 2"])
    assert (row.load_lost_w, row.load_lost_pct) == pytest.approx((140e3, 100 / 15))


def test_what_two_episodes_saw_is_kept_once_and_a_load_with_no_fault_not_at_all():
    fault = shot(900, FULL, OFF)
    others = [
        closing(0, PART, FULL),
        closing(899.999, FULL, OFF),
        shot(900.05, OFF, OFF, "upstream"),
    ]
    assert select_stages([*others, fault]) == [fault]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_sequence_across_midnight_is_told_from_its_samples(seed):
    simulated = random_reclosing(seed, longest_s=8)
    rows = analyze(simulated, window="1min", interval="1min")["fault_sequences"]
    assert told_rightly(simulated, list(rows.itertuples()))


@pytest.mark.parametrize("dead_s", [3.5, 3.7, 3.85, 3.95, 4.1, 4.3])
def test_a_shot_is_seen_where_the_interruptions_first_four_seconds_end(dead_s):
    fault = LineFault(2.5, 0.12, "c", 0.002 + 0.015j, 0.03 + 0.06j)
    shots = Reclosing(fault, [dead_s, 1.0], "reclosed", line_side=True)
    simulated = SimulatedMeter(duration_s=11, sample_rate=1920.0, disturbances=[shots])
    assert told_rightly(simulated, list(analyze(simulated)["fault_sequences"].itertuples()))


@pytest.mark.parametrize("seed", [7_000_025, 7_000_026])
def test_load_that_doubles_as_a_recloser_holds_is_no_further_fault(seed):
    simulated = random_reclosing(seed)
    rows = analyze(simulated)
    assert list(rows["events"].cause).count("fault") == simulated.disturbances[0].shots
    assert told_rightly(simulated, list(rows["fault_sequences"].itertuples()))
