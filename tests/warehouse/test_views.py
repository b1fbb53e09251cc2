"""Each view on rows whose answer is known, in a session whose time zone must not matter."""

from collections import defaultdict
from datetime import date

import pytest

from pqspark import Meter
from pqspark.engine.runtime.session import configured
from pqspark.tables import TABLES
from pqspark.tables.archive import Coverage
from pqspark.tables.findings import MeterHealth
from pqspark.tables.statistics import DailyStats, IntervalStats
from pqspark.times import HOUR, MINUTE, parse_time
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.views import VIEWS
from tests.support.rows import event

MONDAY = parse_time("2026-03-02")
METERS = [
    Meter(meter_id="a", site="North", nominal_frequency=50),
    Meter(meter_id="b", site="North", nominal_frequency=60, timezone="America/Chicago"),
    Meter(meter_id="c", site="North", nominal_frequency=60),
]


@pytest.fixture
def view(spark):
    def rows(name, meters=METERS, **given):
        for table, own in (given | {"meters": meters}).items():
            to_frame(spark, TABLES[table], own).createOrReplaceTempView(table)
        with configured(spark, {"spark.sql.session.timeZone": "Asia/Tokyo"}):
            return spark.sql(VIEWS[name].query()).toArrow().to_pylist()

    return rows


def day(meter_id, when, coverage=1.0, **fields):
    blank = defaultdict(int, meter_id=meter_id, date=when, timezone="UTC", coverage=coverage)
    required = [
        name for name in TABLES["daily_stats"].schema.names if not hasattr(DailyStats, name)
    ]
    return DailyStats(**{name: blank[name] for name in required if "_by_" not in name}, **fields)


def test_sags_are_ranked_by_severity_not_by_depth(view):
    events = [
        event("a", "2026-03-01", magnitude_pu=0.3, severity=0.7),
        event("a", "2026-03-02", magnitude_pu=0.6, severity=2.0),
        event("b", "2026-03-03", "interruption", magnitude_pu=0.0, severity=5.0),
        event("b", "2026-03-04", "swell", magnitude_pu=1.8, severity=8.0),
        event("b", "2026-03-05", magnitude_pu=0.0, severity=9.0, cause="recorder_fault"),
    ]
    ranks = [
        (row["severity"], row["fleet_rank"], row["meter_rank"])
        for row in view("worst_sags", events=events)
    ]
    assert ranks == [(5.0, 1, 1), (2.0, 2, 1), (0.7, 3, 2)]


def test_sarfi_is_the_average_of_the_meters_that_see_voltage(view):
    days = [
        day("a", date(2026, 3, 1), sarfi_90=3, sarfi_70=1),
        day("a", date(2026, 3, 31), 0.5, sarfi_90=2, sarfi_70=0),
        day("b", date(2026, 3, 9), sarfi_90=0, sarfi_70=0),
        day("c", date(2026, 3, 9)),
        day("a", date(2026, 4, 1), sarfi_90=1, sarfi_70=1),
    ]
    found = {
        row["month"].month: (
            row["meter_count"],
            row["observed_days"],
            row["sarfi_90"],
            row["sarfi_70"],
        )
        for row in view("sarfi_by_site_month", daily_stats=days)
    }
    assert found == {3: (2, 1.25, 2.5, 0.5), 4: (1, 1.0, 1.0, 1.0)}


def test_operations_fall_on_the_meters_own_days_and_a_quiet_day_counts_none(view):
    events = [
        event("b", "2026-03-02T05:59", "rms_step", cause="capacitor_on"),
        event("b", "2026-03-02T06:01", "transient", cause="restrike"),
        event("b", "2026-03-02T18:00", "rms_step", cause="tap_change", step_pu=-0.006),
    ]
    days = [day("b", date(2026, 3, number)) for number in (1, 2, 3)]
    found = {
        row["date"].day: (
            row["capacitor_on"],
            row["capacitor_off"],
            row["tap_raises"],
            row["tap_lowers"],
        )
        for row in view("operations_by_day", events=events, daily_stats=days)
    }
    assert found == {1: (1, 0, 0, 0), 2: (0, 1, 0, 1), 3: (0, 0, 0, 0)}


def test_gaps_lie_between_stretches_and_after_a_meter_that_stopped(view):
    coverage = [
        Coverage(
            meter_id=name,
            start_time=start * HOUR,
            end_time=end * HOUR,
            sample_rate=1.0,
            channels=[],
        )
        for name, start, end in [
            ("a", 0, 1),
            ("a", 1, 2),
            ("a", 5, 9),
            ("b", 3, 7),
            ("c", 998, 999),
        ]
    ]
    health = [  # The clock of c runs weeks ahead.
        MeterHealth(
            meter_id=name, status="", risk=0, reasons=[], active_findings=0, last_data=0, as_of=now
        )
        for name, now in [("a", 9 * HOUR), ("b", 9 * HOUR), ("c", 999 * HOUR)]
    ]
    gaps = {
        (row["meter_id"], row["duration_s"], row["ongoing"])
        for row in view("data_gaps", coverage=coverage, meter_health=health)
    }
    assert gaps == {("a", 3 * 3600, False), ("b", 2 * 3600, True)}


def test_a_week_fails_en50160_when_more_than_one_interval_in_twenty_is_out(view):
    def week(meter_id, odd=0, intervals=1008, **fields):
        sound = {"rms_avg_pu": 1.0, "thd_percent": 3.0, "harmonics": [0, 100, 0, 1, 0, 5.9, None]}
        sound |= {"plt": 0.4, "frequency_min": 49.9, "frequency_max": 50.1}
        return [
            IntervalStats(
                meter_id=meter_id,
                channel="va",
                interval_start=MONDAY + number * 10 * MINUTE,
                interval_s=600,
                covered_s=600,
                **sound | (fields if number < odd else {}),
            )
            for number in range(intervals)
        ]

    cases = {  # 5 % of a week's 1,008 intervals is 50.4.
        "sound": ({}, "pass", []),
        "50 low": ({"odd": 50, "rms_avg_pu": 0.88}, "pass", []),
        "51 low": ({"odd": 51, "rms_avg_pu": 0.88}, "fail", ["voltage"]),
        "one high": ({"odd": 1, "rms_avg_pu": 1.11}, "fail", ["voltage"]),
        "flagged": ({"odd": 99, "rms_avg_pu": 0.5, "flagged": True}, "pass", []),
        "fifth": ({"odd": 51, "harmonics": [0, 100, 0, 1, 0, 6.1]}, "fail", ["harmonics"]),
        "mill": ({"odd": 51, "plt": 1.1, "thd_percent": 8.1}, "fail", ["thd", "flicker"]),
        "slow": ({"odd": 6, "frequency_min": 49.4}, "fail", ["frequency"]),
        "a day": (
            {"intervals": 144, "odd": 99, "unbalance_percent": 3},
            "not_judged",
            ["unbalance"],
        ),
    }
    rows = view(
        "en50160_weekly",
        [Meter(meter_id=name, nominal_frequency=50) for name in cases],
        interval_stats=[row for name, case in cases.items() for row in week(name, **case[0])],
    )
    assert [row["week"] for row in rows] == [date(2026, 3, 2)] * len(cases)
    assert {row["meter_id"]: (row["verdict"], row["exceeded"]) for row in rows} == {
        name: case[1:] for name, case in cases.items()
    }


def test_a_week_fails_ieee519_by_its_percentiles_against_the_limits_of_its_bus(view):
    def week(name, volts, odd=0, voltage=None, current=None, intervals=1008, **fields):
        """Harmonics are in percent of the nominal voltage, and of a demand of 200 A."""

        def spectrum(base, percents):
            return [base * ({1: 90} | percents).get(order, 0) / 100 for order in range(51)]

        channel = fields.pop("channel", "va")
        for number in range(intervals):
            times = {"interval_start": MONDAY + number * 10 * MINUTE, "interval_s": 600}
            shared = {
                "meter_id": name,
                "covered_s": 600,
                **times,
                **(fields if number < odd else {}),
            }
            harmonics = spectrum(volts, (number < odd and voltage) or {})
            levels = {"rms_avg": 0.9 * volts, "rms_avg_pu": 0.9}
            yield IntervalStats(channel=channel, harmonics=harmonics, **levels, **shared)
            harmonics = spectrum(200, (number < odd and current) or {})
            yield IntervalStats(channel="ia", harmonics=harmonics, **shared)

    both = ["tdd", "current_harmonics"]
    cases = {  # The nominal voltage and Isc / IL. Of 1,008 intervals 5 % is 50.4, and 1 % is 10.08.
        "low voltage": (230, 30, {"odd": 99, "voltage": {5: 4.9}}, []),
        "medium, 50": (7200, 30, {"odd": 50, "voltage": {5: 4.9}}, []),
        "medium, 51": (7200, 30, {"odd": 51, "voltage": {5: 4.9}}, ["voltage_harmonics"]),
        "thd": (7200, 30, {"odd": 51, "voltage": dict.fromkeys((3, 5, 7), 2.9)}, ["thd"]),
        "690 V lines": (690, 30, {"odd": 99, "voltage": {5: 4.9}, "channel": "vab"}, []),
        "69 kV": (39_840, 30, {"odd": 99, "voltage": {5: 2.9}, "current": {5: 6.9}}, []),
        "138 kV": (79_700, 30, {"odd": 99, "current": {5: 3.6}}, ["current_harmonics"]),
        "230 kV": (132_800, 60, {"odd": 99, "current": {5: 2.9, 7: 2.9}}, ["tdd"]),
        "weak": (230, 19, {"odd": 99, "current": {5: 6.9}}, both),
        "11th": (230, 30, {"odd": 99, "current": {11: 3.6}}, ["current_harmonics"]),
        "6th": (230, 30, {"odd": 99, "current": {6: 3.6}}, ["current_harmonics"]),
        "10th": (230, 30, {"odd": 99, "current": {10: 6.9}}, []),
        "10 peaks": (230, 30, {"odd": 10, "current": {5: 12.1}}, []),
        "11 peaks": (230, 30, {"odd": 11, "current": {5: 12.1}}, both),
        "flagged": (230, 30, {"odd": 99, "current": {5: 50}, "flagged": True}, []),
        "no ratio": (230, None, {"odd": 99, "current": {5: 30, 7: 40}}, []),
        "a day": (230, 30, {"intervals": 144}, []),
    }
    meters = [
        Meter(meter_id=name, nominal_voltage=volts, demand_a=200, short_circuit_a=r and 200 * r)
        for name, (volts, r, *_) in cases.items()
    ]
    rows = [row for name, case in cases.items() for row in week(name, case[0], **case[2])]
    found = {row["meter_id"]: row for row in view("ieee519_weekly", meters, interval_stats=rows)}
    assert {name: row["exceeded"] for name, row in found.items()} == {
        name: case[3] for name, case in cases.items()
    }
    verdicts = [found[name]["verdict"] for name in ("10th", "6th", "a day")]
    assert verdicts == ["pass", "fail", "not_judged"]
    assert found["no ratio"]["tdd_95_percent"] == pytest.approx(50)
    assert (found["11th"]["current_orders"], found["11th"]["tdd_limit_percent"]) == ([11], 8)
