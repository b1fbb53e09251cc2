"""The demo, and what reads its warehouse: the report, the cookbook and the catalog."""

import re
import shlex
from pathlib import Path

import pytest

import pqspark
from pqspark.report.gather import gather
from pqspark.report.render import render
from pqspark.simulate.degrading import DEMO_METERS
from pqspark.times import parse_period
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.views import VIEWS
from tests.support import demonstration
from tests.support.commands import query, run

demo = demonstration.demo

COOKBOOK = (Path(__file__).parents[2] / "docs" / "analyst" / "sql.md").read_text()
DEFECTS = {name: row[-1] for name, row in DEMO_METERS.items() if row[-1]}


def test_the_demo_finds_each_defect_and_ends_with_a_command_that_works(demo, capsys):
    found = re.findall(r"(?m)^(\S+-\w+) +\w+ +(?!none)(\w+)", demo.printed)
    assert sorted(found) == sorted(DEFECTS.items())
    assert str(demo.report) in demo.printed
    page = demo.report.read_text("utf-8")
    assert page.count("latest waveform") == len(DEFECTS)

    suggested = shlex.split(demo.printed.splitlines()[-2])
    outcome = run(capsys, *suggested[suggested.index("sql") :])
    assert outcome.code == 0
    assert all(finding in outcome.out for finding in DEFECTS.values())


def test_the_demo_explains_every_event_that_it_simulated(demo):
    scores = re.findall(r"(?m)^[a-z_]+ +(\d+) +(\d+) +(\d+) +(\d+)$", demo.printed)
    assert len(scores) >= 8
    assert all(row == (row[0], row[0], row[0], "0") for row in scores)


def test_each_shared_fault_is_an_incident_nearest_the_meter_that_carried_it(demo, capsys):
    text = "SELECT nearest_meter_id, meter_count FROM incidents ORDER BY start_time"
    assert [tuple(row.values()) for row in query(capsys, demo.warehouse, text)] == [
        ("harbour-1", 3),
        ("ridge-1", 2),
        ("harbour-1", 3),
    ]


def test_the_demo_places_its_faults_and_the_report_tells_their_sequences(demo, capsys):
    text = (
        "SELECT fault_type, distance_km, shots, outcome FROM fault_sequences "
        "JOIN faults USING (meter_id, start_time) WHERE size(dead_times_s) > 0 ORDER BY start_time"
    )
    assert [tuple(row.values()) for row in query(capsys, demo.warehouse, text)] == [
        ("bg", pytest.approx(2.4, rel=0.05), 1, "reclosed"),
        ("abc", pytest.approx(8.1, rel=0.08), 1, "reclosed"),
        ("cg", pytest.approx(9.6, rel=0.08), 3, "fuse"),
        ("ca", pytest.approx(2.9, rel=0.05), 1, "reclosed"),
    ]
    faults = demo.report.read_text("utf-8").split('<section id="faults">')[1].split("</section>")[0]
    assert re.search(r"C to earth.*\d km \(.*3 shots, cleared by a fuse; dead for \d+ ms", faults)


def test_every_query_of_the_cookbook_gives_rows(spark, demo):
    queries = re.findall(r"(?s)```sql\n(.*?)```", COOKBOOK)
    assert len(queries) > 5
    for text in queries:
        assert pqspark.sql(spark, text, warehouse=demo.warehouse).take(1), text
    assert all(f"| `{name}` |" in COOKBOOK for name in VIEWS)


def test_a_range_holds_only_its_own_events_and_waveforms_give_way_to_the_size(spark, demo):
    period = parse_period("2026-01-05T12:00", "2026-01-06")
    contents = gather(Warehouse(spark, demo.warehouse), period)
    assert all(map(period.holds, contents.events.start_time))
    assert contents.activity.events.sum() == contents.totals["events"] >= 3
    assert len(contents.incidents) == 1

    whole = render(contents, period)
    most_bytes = len(whole.encode()) - 1000
    smaller = render(contents, period, most_bytes)
    assert len(smaller.encode()) <= most_bytes
    assert 0 < smaller.count('id="event-') < whole.count('id="event-')
    assert set(re.findall(r'href="#([^"]+)', smaller)) <= set(re.findall(r' id="([^"]+)', smaller))


def test_a_quiet_minute_gives_trends_and_no_events(spark, demo):
    period = parse_period("2026-01-21T23:20", "2026-01-21T23:21")
    contents = gather(Warehouse(spark, demo.warehouse), period)
    assert (contents.totals["events"], set(contents.trends.meter_id)) == (0, {"ridge-bus"})
    assert "There were none" in render(contents, period)


def test_an_empty_range_or_warehouse_gives_a_report_that_says_so(demo, capsys, tmp_path):
    out = tmp_path / "new" / "report.html"
    late = ["--warehouse", demo.warehouse, "--start", "2030-01-01"]
    assert run(capsys, "report", "--out", f"file://{out}", *late).code == 0
    assert "The range is empty" in out.read_text()

    outcome = run(capsys, "report", "--out", out, "--warehouse", tmp_path / "none")
    assert (outcome.code, "has no results" in outcome.err) == (0, True)
    assert "The warehouse is empty" in out.read_text()

    refused = run(capsys, "report", "--out", tmp_path, "--warehouse", tmp_path / "none")
    assert (refused.code, "cannot be written" in refused.err) == (2, True)


def test_registered_views_answer_without_pqspark(spark, demo, capsys):
    (event,) = query(capsys, demo.warehouse, "SELECT min(event_id) AS id FROM events")
    pqspark.review(spark, event["id"], "confirmed", warehouse=demo.warehouse)  # For its view.
    assert run(capsys, "sql", "--register", "pq", "--warehouse", demo.warehouse).code == 0
    assert {row.viewName for row in spark.sql("SHOW VIEWS IN pq").collect()} >= set(VIEWS)
    listed = spark.sql("SELECT meter_id, finding FROM pq.meters_to_inspect WHERE finding > ''")
    assert dict(listed.collect()) == DEFECTS
    spark.sql("DROP DATABASE pq CASCADE")
    assert list((demo.warehouse / "events").rglob("*.parquet"))

    with pytest.raises(pqspark.SettingsError, match="no name for a database"):
        pqspark.register_views(spark, "pq; DROP", warehouse=demo.warehouse)
