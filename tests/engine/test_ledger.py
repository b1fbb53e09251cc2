"""What a run need not do again, and what it must."""

from dataclasses import replace

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import pqspark
from pqspark.engine.publishing.publish import Publisher
from pqspark.engine.reading.listing import locate
from pqspark.engine.reading.storage import Storage
from pqspark.engine.runtime.job import running
from pqspark.settings import Settings
from pqspark.simulate.archive import as_table
from tests.support.invariance import read_tables
from tests.support.records import SAMPLES, assert_one_clean_run, overwrite_unnoticed, record, write


def days_with_events(warehouse):
    return sorted(read_tables(warehouse, ["events"])["events"].start_time.dt.day)


def test_work_goes_newest_first_in_batches_that_a_rerun_does_not_repeat(
    spark, tmp_path, monkeypatch
):
    records, warehouse = [record(day) for day in (1, 5, 9)], tmp_path / "w"
    paths = write(tmp_path / "source", *records)
    config = {"engine": {"batch_samples": SAMPLES, "read_path": "scan"}}
    options = {"warehouse": warehouse, "source": tmp_path / "source", "config": config}
    publish, published = Publisher.publish, []

    def die_in_the_second_batch(*arguments):
        published.append(1 / (len(published) - 1))
        publish(*arguments)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(Publisher, "publish", die_in_the_second_batch)
        pqspark.analyze(spark, **options)
    assert days_with_events(warehouse) == [9]

    # The second batch's window was stored, so it is only published. A new day is never put off.
    records.append(record(13))
    write(tmp_path / "source", records[-1])
    overwrite_unnoticed(paths[2])
    config["engine"]["batch_samples"] = None
    counts = pqspark.analyze(spark, max_days=1, **options).counts
    assert (counts["windows"], counts["days_left"], counts["rejects"]) == (1, 1, 0)
    assert days_with_events(warehouse) == [5, 9, 13]

    counts = pqspark.analyze(spark, max_days=1, **options).counts
    assert (counts["windows"], counts["days_left"]) == (1, 0)
    assert_one_clean_run(warehouse, records)
    runs = read_tables(warehouse, ["runs"])["runs"].sort_values("started_at")
    assert [list(each) for each in runs.healed_runs] == [[], [runs.run_id.iloc[0]], []]


@pytest.mark.extra
def test_a_full_run_that_is_bounded_goes_on_where_it_stopped(spark, tmp_path):
    write(tmp_path / "source", record(1), record(5))
    options = {"warehouse": tmp_path / "w", "source": tmp_path / "source"}
    pqspark.analyze(spark, **options)

    runs = [pqspark.analyze(spark, full=True, max_days=1, **options) for _ in range(2)]

    assert [(each.counts["windows"], each.counts["days_left"]) for each in runs] == [(1, 1), (1, 0)]
    windows = read_tables(tmp_path / "w", ["window_results"])["window_results"]
    latest = windows.sort_values("analysed_at").groupby("start_time").run_id.last()
    assert list(latest) == [runs[1].run_id, runs[0].run_id]
    assert pqspark.analyze(spark, **options).counts["batches"] == 0


@pytest.mark.system
def test_late_data_and_a_moved_meter_touch_only_their_own_rows(spark, tmp_path):
    records, warehouse = (
        [record(1, "a"), record(1, "far"), record(1, "b", "06:00:00")],
        tmp_path / "w",
    )
    meters = [replace(each.meter, site=site) for each, site in zip(records, "xyx", strict=True)]
    paths = write(tmp_path / "source", *records)
    options = {"warehouse": warehouse, "source": tmp_path / "source"}

    def incidents():
        stored = read_tables(warehouse, ["events", "incidents"])
        linked = stored["events"].dropna(subset="incident_id")
        assert set(linked.incident_id) == set(stored["incidents"].incident_id)
        return sorted(linked.meter_id)

    pqspark.analyze(spark, meters=meters, **options)
    assert incidents() == []

    # An event that was stored joins the incident that another meter's late data makes.
    records.append(record(1, "b", level=0.4))
    write(tmp_path / "source", records[-1])
    for path in paths:
        overwrite_unnoticed(path)
    counts = pqspark.analyze(spark, only_meters=["b"], **options).counts
    assert (counts["windows"], counts["events"], counts["rejects"]) == (1, 2, 0)
    assert incidents() == ["a", "b"]

    meters[0].site = "y"
    assert pqspark.analyze(spark, meters=meters, **options).counts["windows"] == 0
    assert incidents() == ["a", "far"]
    assert_one_clean_run(warehouse, records, meters)


def test_a_delta_tables_files_are_those_that_spark_would_read(spark, tmp_path):
    source = tmp_path / "a b+c"
    for day, meter_id in ((1, "x/y+z"), (2, "gone"), (3, "late"), (4, "gone too")):
        rows = as_table(record(day, meter_id).recordings(), unit="us")
        write_deltalake(source, rows, mode="append", partition_by=["meter_id"])
        if day == 2:
            DeltaTable(source).create_checkpoint()
    DeltaTable(source).delete("meter_id IN ('gone', 'gone too')")

    with running(spark, tmp_path / "w", "analyze", Settings(), dry_run=True) as job:
        listing = locate(job, source, Storage())
        uris = sorted(row.uri for row in listing.files.collect())
        meters = listing.read(uris).select("meter_id").distinct().toArrow()

    assert uris == sorted(spark.read.format("delta").load(str(source)).inputFiles())
    assert meters.sort_by("meter_id") == pa.table({"meter_id": ["late", "x/y+z"]})


@pytest.mark.extra
@pytest.mark.parametrize(
    "kind", ["PARQUET", "DELTA TBLPROPERTIES ('delta.enableDeletionVectors' = 'true')"]
)
def test_a_catalog_table_is_followed_by_its_files(spark, tmp_path, kind):
    records, name = [record(1), record(5), record(9)], f"waves_{kind[0]}"
    options = {"warehouse": tmp_path / "w", "source": name}
    spark.sql(
        f"CREATE TABLE {name} (meter_id STRING, timestamp TIMESTAMP, va FLOAT) USING {kind} "
        f"LOCATION '{tmp_path / 't'}'"
    )

    def insert(*records):
        rows = as_table([one for each in records for one in each.recordings()], unit="us")
        spark.createDataFrame(rows).coalesce(1).write.insertInto(name)

    insert(records[0])
    (old,) = (tmp_path / "t").glob("*.parquet")
    pqspark.analyze(spark, **options)
    overwrite_unnoticed(old)
    insert(*records[1:])
    if kind != "PARQUET":
        spark.sql(f"DELETE FROM {name} WHERE timestamp > '2026-03-08'")
        records.pop()

    assert pqspark.analyze(spark, **options).counts["windows"] == len(records) - 1
    events = read_tables(tmp_path / "w", ["events"])["events"]
    assert sorted(events.start_time.dt.day) == [1, 5, 9][: len(records)]
