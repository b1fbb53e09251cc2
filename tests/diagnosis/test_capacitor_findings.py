import numpy as np
import pytest

from pqspark.tables.archive import Meter
from tests.support.clues import assess, caused, names

ON, OFF = "capacitor_on", "capacitor_off"


def by_phase(pattern, values):
    return {pattern.format(phase): value for phase, value in zip("abc", values, strict=True)}


def daily(kvars):
    """A closing and an opening each day, with a row of kvar for each."""
    return [
        caused(index / 2, (ON, OFF)[index % 2], "", **by_phase("kvar_{}", own))
        for index, own in enumerate(kvars)
    ]


def in_one_day(causes, name, sizes):
    return [
        caused(1 + index / 20, cause, "", **{name: size})
        for index, (cause, size) in enumerate(zip(causes, sizes, strict=True))
    ]


@pytest.mark.parametrize(("name", "size"), [("kvar_a", 100), ("step_a_pu", 0.005)])
def test_several_banks_at_one_meter_are_not_one_that_hunts(name, size):
    sizes = [size] * 4 + [2 * size] * 4 + [4 * size] * 4
    assert names(in_one_day([ON, OFF] * 6, name, sizes)) == []
    assert names(in_one_day(([ON] * 3 + [OFF] * 3) * 2, name, [size] * 12)) == []
    assert names(in_one_day([ON, OFF] * 6, name, [size] * 12)) == ["capacitor_hunting"]


def test_a_bank_hunts_although_its_openings_are_not_seen():
    assert names(in_one_day([ON] * 6, "kvar_a", [100] * 6)) == ["capacitor_hunting"]


def closing(day, *angles, ringing=None):
    rings = by_phase("ringing_{}_pu", ringing) if ringing else {}
    return caused(day, ON, "", **by_phase("closing_angle_{}_deg", angles) | rings)


def test_closing_off_zero_counts_only_for_a_bank_known_to_be_synchronous():
    late = [closing(day, 3, 70, 176) for day in (5, 6)]
    assert names(late) == []
    assert names(late, synchronous_meters=("m",)) == ["capacitor_sync_close"]
    assert names([closing(day, 3, 178, 5) for day in (1, 2)] + late) == ["capacitor_sync_close"]


def test_a_bank_that_never_closes_all_poles_at_zero_is_not_synchronous():
    assert names([closing(day, 100, 174, 3) for day in range(20)]) == []


def test_a_pole_whose_time_is_read_off_the_next_ones_is_not_late():
    sound = [closing(day, 114 - day / 5, 174, 3) for day in range(9)]
    assert names([closing(day, 2, 174, 3) for day in (-2, -1)] + sound) == []
    assert names(sound + [closing(day, 2, 174, 40) for day in (10, 11)]) == ["capacitor_sync_close"]


@pytest.mark.parametrize(
    ("angles", "ringing", "found"),
    [
        ((3, 174, 80), (0.06, 0.06, 0.02), 0),  # Too faint to have closed at the peak.
        ((3, 174, 80), (0.06, 0.06, 0.4), 1),
        ((121, 179, 80), (0.06, 0.06, 0.02), 0),  # Pole a rings with b, either side of its zero.
        ((121, 179, 3), (0.4, 0.06, 0.02), 1),
        ((1, 148, 169), (0.055, 0.06, 0.077), 0),  # Fainter than a pole that is near zero.
        ((170, 64, 122), (0.021, 0.022, 0.02), 0),  # No louder.
    ],
)
def test_a_pole_is_late_only_if_it_rings_so(angles, ringing, found):
    events = [closing(day, *angles, ringing=ringing) for day in range(5)]
    assert names(events, synchronous_meters=("m",)) == ["capacitor_sync_close"] * found


@pytest.mark.parametrize(("closing_pu", "found"), [(0.2, 0), (0.03, 1)])
def test_a_restrike_does_not_ring_far_less_than_a_closing(closing_pu, found):
    events = [caused(day, ON, "", ringing_pu=closing_pu) for day in range(4)]
    events += [caused(day + 0.5, "restrike", ringing_pu=0.025) for day in range(4)]
    assert names(events) == ["capacitor_restrike"] * found


def test_a_closing_angle_that_is_misread_now_and_then_is_no_drift():
    assert names([closing(day, 3, 60 if day % 7 == 6 else 4, 177) for day in range(20)]) == []


@pytest.mark.parametrize(
    ("off", "on", "volts", "found"),
    [(1.0, 3.5, 7200, 0), (1.0, 6.0, 7200, 1), (5.5, 6.5, 7200, 0), (1.0, 3.5, 133_000, 1)],
)
def test_resonance_needs_distortion_beyond_the_limit_of_ieee_519(off, on, volts, found):
    events = [caused(day, ON, thd_before_percent=off, thd_after_percent=on) for day in range(4)]
    meter = Meter(meter_id="m", nominal_voltage=volts)
    assert names(events, meter=meter) == ["capacitor_resonance"] * found


@pytest.mark.parametrize(("odd_pu", "found"), [(0.0114, 1), (0.016, 0)])
def test_half_a_phase_lost_upstream_shows_though_the_neutral_floats(odd_pu, found):
    steps = by_phase("step_{}_pu", (0.017, odd_pu, 0.018))
    events = [caused(day / 2, (ON, "capacitor_off")[day % 2], "", **steps) for day in range(8)]
    assert names(events) == ["capacitor_unbalance"] * found


@pytest.mark.parametrize("noise", [0.01, 0.04, 0.1])
def test_noisy_steps_are_neither_unbalance_nor_failed_elements(noise):
    random = np.random.default_rng(3)
    months = (daily(100 * (1 + noise * random.standard_normal((60, 3)))) for _ in range(60))
    assert [name for month in months for name in names(month)] == []


def changing(before, after, noise=0.005):
    shares = np.array([before] * 20 + [after] * 10)
    return daily(100 * (shares + noise * np.random.default_rng(4).standard_normal(shares.shape)))


def test_a_blown_fuse_stands_out_of_much_noise():
    (finding,), _ = assess(changing([1, 1, 1], [1, 0, 1], noise=0.05))
    assert (finding.finding, finding.phase) == ("capacitor_unbalance", "b")


@pytest.mark.parametrize(("share", "word"), [(20 / 19, "rose"), (19 / 20, "fell")])
def test_one_element_of_twenty_shows_against_the_banks_own_past(share, word):
    (finding,), _ = assess(changing([0.97, 1, 1], [0.97, 1, share]))
    assert (finding.finding, finding.phase, finding.event_count) == ("capacitor_elements", "c", 10)
    assert finding.measurements["change_percent"] == pytest.approx(5, abs=1)
    assert word in finding.explanation


def test_a_tolerance_that_was_always_there_is_no_failed_element():
    assert names(changing([1, 1.06, 1], [1, 1.06, 1])) == []


def test_a_repair_is_no_failed_element():
    assert names(changing([1, 1.06, 1], [1, 1, 1])) == []


def closings(collapses):
    """Poles that close together, at any point on the wave."""
    angles = np.random.default_rng(5).uniform(0, np.pi, (len(collapses), 1))
    ringing = np.abs(np.sin(angles - np.arange(3) * 2 * np.pi / 3)) * collapses
    return [
        caused(day, ON, "", **by_phase("ringing_{}_pu", own)) for day, own in enumerate(ringing)
    ]


def test_a_pole_that_misses_its_resistor_rings_louder_than_the_bank_used_to():
    soft, hard = [0.25] * 3, [0.8] * 3
    (finding,), _ = assess(closings([soft] * 8 + [[0.25, 0.8, 0.25]] * 8))
    assert (finding.finding, finding.phase) == ("capacitor_pre_insertion", "b")
    assert names(closings([hard] * 16)) == []


def test_steps_of_voltage_show_unbalance_only_if_closing_and_opening_agree():
    def month(opening):
        steps = ([0.02, 0.002, 0.02], opening)
        return [
            caused(n / 2, (ON, OFF)[n // 10 % 2], "", **by_phase("step_{}_pu", steps[n // 10 % 2]))
            for n in range(40)
        ]

    assert names(month([-0.02, -0.002, -0.02])) == ["capacitor_unbalance"]
    assert names(month([-0.002, -0.02, -0.02])) == []
