from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqspark import Meter
from pqspark.fleet.coincidence import REACH, Sighting, find_incidents
from pqspark.fleet.topology import networks_of
from pqspark.times import SECOND, micros

TOLERANCE = SECOND // 10
ONE_SITE = [Meter(meter_id=name, site="North") for name in "abcd"]


def seen(meter_id, start_s, magnitude_pu=0.7, event_type="sag", **fields):
    start = micros(start_s)
    event_id, fields["magnitude_pu"] = f"{meter_id}@{start_s}", magnitude_pu
    return Sighting(event_id, meter_id, start, start + SECOND, event_type, **fields)


def incidents(sightings, meters=ONE_SITE, tolerance=TOLERANCE):
    found = find_incidents(sightings, networks_of(meters), tolerance)
    return sorted(found, key=lambda each: (each.start_time, each.incident_id))


def test_the_deepest_sag_is_nearest_whichever_clock_is_ahead():
    (incident,) = incidents(
        [seen("a", 9.95, 0.8, cause="fault"), seen("b", 10, 0.3), seen("c", 10.08, 0.6)]
    )
    assert (incident.nearest_meter_id, incident.meter_ids) == ("b", ["b", "c", "a"])
    assert (incident.start_time, incident.end_time) == (micros(9.95), micros(11.08))
    assert (incident.meter_count, incident.magnitude_pu, incident.cause) == (3, 0.3, "fault")
    assert incident.clock_spread_s == pytest.approx(0.13)


def test_a_recorders_own_fault_joins_no_incident():
    assert incidents([seen("a", 0), seen("b", 0, cause="recorder_fault")]) == []


def test_on_one_bus_the_meter_that_carries_the_fault_is_nearest():
    bus = [seen("a", 0, 0.50), seen("b", 0, 0.51, downstream=True)]
    assert incidents(bus)[0].nearest_meter_id == "b"
    assert incidents([*bus, seen("c", 0, 0.2)])[0].nearest_meter_id == "c"


def test_the_largest_step_is_nearest_whatever_the_level():
    steps = [
        seen("a", 0, 1.05, "rms_step", step_pu=0.004),
        seen("b", 0, 1.0, "rms_step", step_pu=0.012),
    ]
    assert incidents(steps)[0].nearest_meter_id == "b"


def test_the_tolerance_decides():
    apart = [seen("a", 0), seen("b", 0.101)]
    assert incidents(apart) == []
    assert len(incidents(apart, tolerance=micros(0.101))) == 1


def test_each_shot_of_a_recloser_is_an_incident_though_one_tolerance_holds_them_all():
    shots = [seen("a", at, 0.4) for at in (0, 2, 7)] + [seen("b", at + 0.3) for at in (0, 2, 7)]
    assert [each.event_ids for each in incidents(shots, tolerance=10 * SECOND)] == [
        ["a@0", "b@0.3"],
        ["a@2", "b@2.3"],
        ["a@7", "b@7.3"],
    ]


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [
        ({"site": "N", "group": "g"}, {"site": "S", "group": "g"}, True),
        ({"site": "N", "group": "g"}, {"site": "N", "group": "h"}, False),
        ({"site": "N", "group": "g"}, {"site": "N"}, True),
        ({"site": "N", "feeder": "F1"}, {"site": "N", "feeder": "F2"}, True),
        ({"site": "N", "feeder": "F1"}, {"site": "S", "feeder": "F1"}, False),
        ({"site": "N", "feeder": "F1"}, {"feeder": "F1"}, True),
        ({"site": "N"}, {}, False),
        ({"site": "N", "group": "g"}, {"site": "N", "nominal_frequency": 60}, False),
        ({}, {}, True),
        ({"nominal_frequency": 50}, {"nominal_frequency": 60}, False),
    ],
)
def test_topology_decides_who_can_share_an_incident(first, second, joined):
    meters = [Meter(meter_id="a", **first), Meter(meter_id="b", **second)]
    assert len(incidents([seen("a", 0), seen("b", 0)], meters)) == joined


def test_a_meter_that_has_had_no_data_does_not_part_its_neighbours():
    meters = [
        Meter(meter_id="a", site="N", group="g", nominal_frequency=50),
        Meter(meter_id="b", site="N", nominal_frequency=50),
        Meter(meter_id="never surveyed", site="N", group="g"),
    ]
    assert len(incidents([seen("a", 0), seen("b", 0)], meters)) == 1


def test_small_events_of_meters_with_no_place_are_not_joined():
    steps = [seen(name, 0, 1.0, "rms_step", step_pu=0.01) for name in "ab"]
    assert incidents(steps, [Meter(meter_id="a"), Meter(meter_id="b")]) == []


@given(st.integers(0, 10_000), st.floats(5, 15))
def test_a_cut_with_the_declared_reach_changes_nothing(seed, cut_s):
    random = Random(seed)
    crowd = [seen(random.choice("abcd"), step / 20, random.uniform(0, 0.9)) for step in range(400)]
    cut, whole = micros(cut_s), incidents(crowd)
    before = incidents(each for each in crowd if each.start_time < cut + REACH * TOLERANCE)
    after = incidents(each for each in crowd[::-1] if each.start_time >= cut - REACH * TOLERANCE)
    assert whole == [each for each in before if each.start_time < cut] + [
        each for each in after if each.start_time >= cut
    ]
    linked = [event_id for each in whole for event_id in each.event_ids]
    assert len(linked) == len(set(linked)) > 0
    assert all(len(set(each.meter_ids)) == each.meter_count > 1 for each in whole)
