import pytest

from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.meter import SimulatedMeter
from tests.support.invariance import assert_cut_anywhere

LINE = {"r1_ohm_per_km": 0.2, "x1_ohm_per_km": 0.36, "r0_ohm_per_km": 0.5, "x0_ohm_per_km": 1.1}


def test_faults_and_their_sequences_across_minutes_and_midnight():
    """A shot straddles midnight, and a reclosure too small for an event the minute after."""
    fault = LineFault(50.0, 0.1, "bc", line_pu=0.011 + 0.02j)
    rows = assert_cut_anywhere(
        SimulatedMeter(
            start="2026-01-01T23:59",
            duration_s=135,
            nominal_voltage=7200.0,
            adc_bits=None,
            line=LINE,
            disturbances=[Reclosing(fault, [9.85, 59.93], "reclosed", dropped_share=0.15)],
        )
    )
    assert list(rows["faults"].distance_km) == pytest.approx([4, 4], rel=0.05)
    (sequence,) = rows["fault_sequences"].itertuples()
    assert (sequence.shots, sequence.outcome) == (2, "reclosed")
    assert list(sequence.dead_times_s) == pytest.approx([9.85, 59.93], abs=1 / 60)


@pytest.mark.parametrize("start_s", [55.9, 56.0, 58.0])
def test_a_shot_where_an_interruptions_episode_is_cut_off_at_midnight(start_s):
    fault = LineFault(start_s, 0.12, "c", 0.002 + 0.015j, 0.03 + 0.06j)
    shots = Reclosing(fault, [3.95, 3.0], "reclosed", line_side=True)
    rows = assert_cut_anywhere(
        SimulatedMeter(
            start="2026-01-01T23:59", duration_s=70, sample_rate=1920.0, disturbances=[shots]
        )
    )
    (sequence,) = rows["fault_sequences"].itertuples()
    assert (sequence.shots, sequence.outcome) == (2, "reclosed")
