"""A warehouse of format 1 opens, migrates whole, and goes on."""

import pytest
from deltalake import DeltaTable

import pqspark
from pqspark.engine.migrations import to_format_2
from tests.support import first_format
from tests.support.first_format import CABLE, CONFIG, METERS
from tests.support.invariance import assert_same_rows, read_tables


def public_rows(warehouse):
    names = {path.name for path in warehouse.iterdir()} & pqspark.tables.TABLES.keys()
    return {
        name: sorted(map(repr, DeltaTable(warehouse / name).to_pyarrow_table().to_pylist()))
        for name in names - {"runs", "window_results"}
    }


@pytest.mark.system
def test_it_migrates_though_killed_and_takes_a_new_day_alone(spark, tmp_path, monkeypatch):
    warehouse = first_format.unpack(tmp_path / "w")
    options, before = {"warehouse": warehouse, "config": CONFIG}, public_rows(warehouse)
    query = "SELECT event_count FROM findings WHERE finding = 'cable_incipient_fault'"
    assert pqspark.sql(spark, query, warehouse=warehouse).first().event_count == 3

    assert "worst_sags" in pqspark.register_views(spark, "first_format", warehouse=warehouse)
    assert spark.table("first_format.worst_sags").count() > 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(to_format_2, "_start_ledger", lambda *_: 1 / 0)
        pqspark.analyze(spark, **options)
    first_format.ingest(spark, CABLE[-1:], warehouse)

    migrated = public_rows(warehouse)
    changed = {name for name in before if migrated[name] != before[name]}
    assert (len(before), changed) == (13, {"waveforms"})
    windows = read_tables(warehouse, ["window_results"])["window_results"]
    assert set(windows.kind) == {"window"}
    assert windows.details.isna().all()

    counts = pqspark.analyze(spark, **options).counts
    assert counts["windows"] == 1
    after = public_rows(warehouse)
    for name in ("events", "event_waveforms", "interval_stats", "coverage", "incidents"):
        old = [row[: row.index(", 'date'") if "'date'" in row else -1] for row in before[name]]
        assert all(any(row.startswith(each) for row in after[name]) for each in old), name
    assert pqspark.sql(spark, query, warehouse=warehouse).first().event_count == 4

    # What it stored is enough to publish the old days again, samples and all.
    names = ["events", "event_waveforms", "incidents"]
    stored = read_tables(warehouse, names)
    moved = [pqspark.Meter(**{**vars(each), "site": "new"}) for each in METERS]
    assert pqspark.analyze(spark, meters=moved, **options).counts["windows"] == 0
    assert_same_rows(read_tables(warehouse, names), stored)
