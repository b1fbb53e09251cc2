"""Damaged input, ranges, reruns and late data."""

import os
import time
from datetime import UTC, date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pqspark
from pqspark.simulate.archive import as_table
from tests.support.fleet import AWKWARD_FLEET
from tests.support.invariance import assert_same_rows, read_tables

MIDNIGHT = "2026-03-02"


def test_days_in_any_order_twice_and_late_data_give_one_clean_run(spark, tmp_path):
    recordings = [recording for meter in AWKWARD_FLEET for recording in meter.recordings()]
    late = recordings[20:24] + recordings[-30:-28]
    warehouse = tmp_path / "w"
    options = {
        "warehouse": warehouse,
        "meters": [each.meter for each in AWKWARD_FLEET],
        "interval": "1min",
    }
    pq.write_table(
        as_table([each for each in recordings if each not in late], "frame"),
        tmp_path / "early.parquet",
    )
    pq.write_table(as_table(late), tmp_path / "late.parquet")
    pqspark.ingest(spark, tmp_path / "early.parquet", warehouse=warehouse)

    pqspark.analyze(spark, start=MIDNIGHT, end="2026-03-02T00:01:20", **options)
    events = read_tables(warehouse, ["events"])["events"]
    assert events.start_time.between(f"{MIDNIGHT}T00:00Z", f"{MIDNIGHT}T00:01:20Z").all()
    pqspark.analyze(spark, window="1min", **options)
    pqspark.ingest(spark, tmp_path / "late.parquet", warehouse=warehouse)
    update = pqspark.analyze(spark, window="1min", **options)

    assert 0 < update.counts["windows"] <= 7
    clean = pqspark.analyze_recordings(
        recordings, meters=options["meters"], config={"interval": "1min"}
    )
    assert_same_rows(read_tables(warehouse, clean), clean)

    # Upkeep changes no result, and neither does analysing again once the first day has expired.
    days = (datetime.now(UTC).date() - date.fromisoformat(MIDNIGHT)).days
    litter = {age_days: warehouse / "events" / f"{age_days}.parquet" for age_days in (6, 8)}
    for age_days, path in litter.items():
        path.touch()
        os.utime(path, (time.time() - age_days * 86_400,) * 2)
    upkeep = pqspark.maintain(spark, warehouse=warehouse, keep_waveform_days=days).counts
    assert [path.exists() for path in litter.values()] == [True, False]
    assert upkeep["frames_expired"] > 300
    assert upkeep["windows_dropped"] >= update.counts["windows"]
    assert upkeep["files_compacted"] > 0
    assert pqspark.analyze(spark, window="1min", full=True, **options).counts["windows"] == 6
    assert_same_rows(read_tables(warehouse, clean), clean)


def test_damaged_files_and_meters_go_to_rejects_and_the_rest_completes(
    spark, tmp_path, monkeypatch
):
    source, warehouse = tmp_path / "source", tmp_path / "w"
    source.mkdir()
    good = as_table(list(AWKWARD_FLEET[0].recordings())[:5])
    pq.write_table(good, source / "good.parquet")
    (source / "cut.parquet").write_bytes((source / "good.parquet").read_bytes()[:5000])
    blank = {
        "meter_id": ["blank"] * len(good),
        "Time": good["timestamp"],
        "U1": pa.nulls(len(good), pa.float32()),
    }
    pq.write_table(pa.table(blank), source / "blank.parquet")

    with pytest.raises(pqspark.InputError, match=r"cut\.parquet"):
        pqspark.analyze(spark, warehouse=warehouse, source=source, strict=True)
    assert not warehouse.exists()
    summary = pqspark.analyze(spark, warehouse=warehouse, source=source)

    stored = read_tables(warehouse, ["rejects", "events", "runs"])
    assert list(stored["events"].event_type) == ["rms_step"]
    assert sorted(stored["rejects"].meter_id.fillna(stored["rejects"].source)) == [
        str(source / "cut.parquet"),
        "blank",
    ]
    assert summary.warnings[-1].startswith("2 part(s) of the input were set aside, and 1 window(s)")
    assert list(stored["runs"].status) == ["finished"]

    # A run that stores a new meter and then fails leaves the next one no window to analyse.
    (source / "cut.parquet").unlink()
    options = {"warehouse": warehouse, "source": source, "meters": [pqspark.Meter(meter_id="new")]}
    with monkeypatch.context() as broken:
        broken.setattr("pqspark.engine.publishing.publish.assess_fleet", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            pqspark.analyze(spark, **options)
    assert pqspark.analyze(spark, **options).counts["windows"] == 0
    assert "new" in set(read_tables(warehouse, ["meter_health"])["meter_health"].meter_id)
