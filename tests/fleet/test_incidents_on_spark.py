from pqspark import Meter, tables
from pqspark.fleet.incidents import link_incidents
from pqspark.settings import Settings
from pqspark.times import DAY, Span, parse_time
from pqspark.warehouse.frames import to_frame, to_rows
from tests.support.rows import event

METERS = {name: Meter(meter_id=name, site="North") for name in "abc"}
MIDNIGHT = parse_time("2026-03-02")
EVENTS = [
    event("a", "2026-03-01T23:59:59.97", magnitude_pu=0.8),
    event("b", "2026-03-02T00:00:00.01", magnitude_pu=0.4),
    event("c", "2026-03-02T00:00:00.05", magnitude_pu=0.6),
    event("a", "2026-03-02T12:00:00", magnitude_pu=0.5),
]


def test_an_incident_across_midnight_is_the_same_from_either_day(spark):
    def link(days):
        events = to_frame(spark, tables.EVENTS, EVENTS)
        return to_rows(link_incidents(events, [days], METERS, Settings()), tables.INCIDENTS)

    (incident,) = link(Span(MIDNIGHT - DAY, MIDNIGHT + DAY))
    assert incident.meter_ids == ["b", "c", "a"]
    assert (
        link(Span(MIDNIGHT - DAY, MIDNIGHT)) == link(Span(MIDNIGHT, MIDNIGHT + DAY)) == [incident]
    )
