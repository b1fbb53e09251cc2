"""Window length, file order, partitions and read path against one pass without Spark."""

import random
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from hypothesis import given, settings
from hypothesis import strategies as st

import pqspark
from pqspark import tables
from pqspark.simulate.archive import as_table
from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.meter import SimulatedMeter
from pqspark.tables.archive import StatusChange
from pqspark.times import HOUR, micros
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse
from tests.diagnosis import test_location as line
from tests.support.fleet import AWKWARD_FLEET
from tests.support.invariance import assert_same_rows, read_tables
from tests.support.running import analyze

METERS = [each.meter for each in AWKWARD_FLEET]


@pytest.fixture(scope="module")
def recordings():
    return [recording for meter in AWKWARD_FLEET for recording in meter.recordings()]


@pytest.fixture(scope="module")
def one_pass():
    return analyze(*AWKWARD_FLEET, interval="1min")


def test_the_fleet_has_its_events_where_they_were_put(one_pass):
    events = one_pass["events"].groupby("meter_id")
    assert list(events.get_group("a'b/../=1+1").event_type) == [
        *("rms_step", "rms_step", "sag", "swell", "rms_step", "sag", "sag")
    ]
    fifty = events.get_group("fifty")
    assert list(fifty.event_type) == ["interruption", "undervoltage"]
    assert list(fifty.duration_s) == pytest.approx([195.5, 80], abs=0.03)


@settings(max_examples=6)
@given(minutes=st.integers(1, 7), shuffler=st.randoms(use_true_random=False))
def test_any_window_order_and_duplication_gives_one_pass(recordings, one_pass, minutes, shuffler):
    frames = [frame for each in recordings for frame in each.frames()]
    shuffler = random.Random(shuffler.random())
    frames += shuffler.sample(frames, 30)
    shuffler.shuffle(frames)
    config = {"interval": "1min", "window": f"{minutes}min"}
    assert_same_rows(pqspark.analyze_recordings(frames, meters=METERS, config=config), one_pass)


@pytest.mark.parametrize(
    ("layout", "store", "read_path", "window", "files"),
    [
        ("instant", "parquet", "direct", "1min", 7),
        ("value", "parquet", "scan", "3min", 3),
        ("frame", "delta", "auto", "2min", 2),
    ],
)
def test_spark_gives_one_pass(
    spark, tmp_path, recordings, one_pass, layout, store, read_path, window, files
):
    table, source = as_table(recordings, layout), tmp_path / "the source"
    table = pa.concat_tables([table, table.slice(len(table) // 3, len(table) // 50)])
    generator = np.random.default_rng(files)
    if read_path != "direct":
        table = table.take(generator.permutation(len(table)))
    source.mkdir()
    for name, rows in zip(
        generator.permutation(files), np.array_split(np.arange(len(table)), files), strict=True
    ):
        if store == "delta":
            part = table.take(rows)
            part = part.set_column(
                1, "start_time", part["start_time"].cast(pa.timestamp("us", "UTC"), safe=False)
            )
            write_deltalake(source, part, mode="append", partition_by=["meter_id"])
        else:
            pq.write_table(table.take(rows), source / f"{name}.parquet", row_group_size=200_000)

    summary = pqspark.analyze(
        spark,
        warehouse=tmp_path / "w",
        source=source,
        meters=METERS,
        interval="1min",
        window=window,
        config={"engine": {"read_path": read_path}},
    )

    assert summary.warnings == []
    assert_same_rows(read_tables(tmp_path / "w", one_pass), one_pass)


@pytest.mark.system
def test_faults_follow_line_data_the_far_end_and_trips_that_come_later(spark, tmp_path):
    shots = Reclosing(LineFault(1), dead_times_s=[2])  # The second is after midnight.
    recloser = SimulatedMeter(start="2026-03-05T23:59:58", duration_s=5, disturbances=[shots])
    near = replace(line.record(["ag"], late=23 * HOUR), meter_id="near")
    far = replace(line.record(["ag"], end=1, late=49 * HOUR // 2), meter_id="far")
    meters = [recloser.meter, replace(line.NEAR, remote_meter_id="far"), line.FAR]
    bare = [pqspark.Meter(meter_id="near", nominal_voltage=130e3, nominal_frequency=50), meters[0]]
    recordings, warehouse = [near, *recloser.recordings()], tmp_path / "w"
    (tmp_path / "source").mkdir()

    def analyze_and_place(listed):
        summary = pqspark.analyze(
            spark, warehouse=warehouse, source=tmp_path / "source", meters=listed
        )
        faults = read_tables(warehouse, ["faults"])["faults"]
        return summary.counts["windows"], faults[faults.meter_id == "near"].iloc[0]

    pq.write_table(as_table(recordings), tmp_path / "source" / "first.parquet")
    assert np.isnan(analyze_and_place(bare)[1].distance_km)

    trip = StatusChange(
        meter_id="meter", time=recloser.start_time + micros(1.05), channel="TRIP", state=True
    )
    Warehouse(spark, warehouse).append(
        tables.STATUS_CHANGES, to_frame(spark, tables.STATUS_CHANGES, [trip])
    )
    windows, fault = analyze_and_place(meters)
    assert (windows, fault.method, fault.distance_km) == (0, "takagi", pytest.approx(20, rel=0.02))

    pq.write_table(as_table([far]), tmp_path / "source" / "far.parquet")
    windows, fault = analyze_and_place(None)
    assert (windows, fault.method) == (1, "two_ended")

    clean = pqspark.analyze_recordings([*recordings, far], meters=meters)
    stored = read_tables(warehouse, ["faults", "fault_stages", "fault_sequences"])
    (sequence,) = stored["fault_sequences"].query("meter_id == 'meter'").itertuples()
    assert (sequence.shots, sequence.breaker_time_s) == (2, pytest.approx(0.05, abs=0.02))
    del clean["fault_sequences"]["breaker_time_s"]  # Recordings in memory have no status changes.
    assert_same_rows(stored, {name: clean[name] for name in stored})
