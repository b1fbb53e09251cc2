"""From WAV files to SQL, as a user would type it."""

import re

import duckdb
import pytest
from deltalake import DeltaTable

from benchmarks.causes import ALARMING
from pqspark.analysis.results import WINDOW_ROWS
from pqspark.tables import TABLES
from tests.support.commands import query, run
from tests.support.invariance import read_tables


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    return tmp_path_factory.mktemp("mains") / "it's a warehouse"


def test_ingest_analyze_and_sql(spark, capsys, measured, warehouse):
    ingest = ("ingest", measured / "mains", "--start-time", "2026-01-01", "--warehouse", warehouse)
    assert "Passed over 2 file(s)" in run(capsys, *ingest).out
    assert "Added 0 new frames" in run(capsys, *ingest).out
    analysed = run(capsys, "analyze", "--warehouse", warehouse)
    assert (analysed.code, "Warning" in analysed.err) == (0, False)

    # The two lasting steps that the recordings' notes describe.
    events = query(
        capsys,
        warehouse,
        "SELECT meter_id, unix_micros(start_time) % 3600000000 / 1e6 AS at_s, step_pu FROM events",
    )
    for meter_id, at_s, step_pu in (
        ("050_ref", 106.1, 0.003),
        ("100_ref", 52.5, -0.0025),
        ("050_ref", 7.9, 0),
    ):
        near = [
            each
            for each in events
            if each["meter_id"] == meter_id and abs(each["at_s"] - at_s) < 0.5
        ]
        assert [each["step_pu"] for each in near] == pytest.approx([step_pu], abs=0.0007)

    alarming = ", ".join(map(repr, ALARMING))
    text = f"SELECT count_if(cause IN ({alarming})) + (SELECT count(*) FROM findings) n FROM events"
    assert query(capsys, warehouse, text) == [{"n": 0}]

    version = DeltaTable(warehouse / "events").version()
    assert "Nothing new" in run(capsys, "analyze", "--warehouse", warehouse).out
    assert DeltaTable(warehouse / "events").version() == version

    for name, table in (TABLES | {WINDOW_ROWS.name: WINDOW_ROWS}).items():
        if name in ("status_changes", "reviews", "notices"):  # Each comes with its first row.
            continue
        stored = DeltaTable(warehouse / name)
        assert [field.name for field in stored.schema().fields] == table.stored_schema.names
        assert all(field.metadata["comment"] for field in stored.schema().fields)
        assert (
            stored.to_pyarrow_table().num_rows
            == duckdb.from_arrow(stored.to_pyarrow_dataset()).count("*").fetchall()[0][0]
        )
    assert DeltaTable(warehouse / "events").to_pyarrow_table().num_rows == len(events)

    as_csv = run(
        capsys, "sql", "SELECT '=1+1' AS id, -1.5 AS x", "--warehouse", warehouse, "--format", "csv"
    )
    assert as_csv.out == "id,x\n'=1+1,-1.5\n"
    for mistake in ("SELECT * FROM evnts", "SELEKT 1", "SELECT 1 / 0"):
        failed = run(capsys, "sql", mistake, "--warehouse", warehouse)
        assert (failed.code, failed.err.count("\n")) == (2, 1)


@pytest.mark.system
def test_healthy_sockets_earn_no_finding_and_look_gives_their_events(
    spark, capsys, measured, tmp_path
):
    reading = (measured / "sockets", "--channels", "va,ia", "--start-time", "2026-01-01")
    for command in (("ingest", *reading), ("analyze",)):
        assert run(capsys, *command, "--warehouse", tmp_path / "w").code == 0
    stored = read_tables(tmp_path / "w", ["events", "findings"])
    assert (len(stored["findings"]), stored["events"].cause.isin(ALARMING).sum()) == (0, 0)

    assert run(capsys, "look", *reading, "--out", tmp_path / "look.html").code == 0
    shown = re.findall(r'id="event-(\w+)', (tmp_path / "look.html").read_text("utf-8"))
    assert sorted(shown) == sorted(stored["events"].event_id) != []
