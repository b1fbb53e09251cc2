"""Files in through `ingest`, and out through `export`."""

from dataclasses import replace

import comtrade
import numpy as np
import pandas as pd
import pytest

import pqspark
from pqspark import tables
from pqspark.formats.stored_frames import encode
from pqspark.signal.recording import Recording, Scale
from pqspark.tables.events import Event, EventWaveform
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse
from tests.support.commands import query, run
from tests.support.files import COUNTS, START, START_NS, read_paths, record, zipped

ODD = "../a'b=1+1"


def test_a_mixed_folder_loads_in_one_command(spark, capsys, tmp_path, measured):
    (tmp_path / "day.zip").write_bytes(zipped(record(station=f"{ODD},7,1999")))
    warehouse = ("--warehouse", tmp_path / "w")
    paths = (measured / "incipient-faults", measured / "comtrade/comtrade-io", tmp_path / "*.zip")
    options = ("--channels", "ia,ib,ic,in,va,vb,vc", "--sample-rate", 4096, "--start-time", START)
    loaded = run(capsys, "ingest", *paths, *options, *warehouse)
    assert loaded.code == 0, loaded.err
    assert "and 144 more: va = column 5" in loaded.out
    assert f"{ODD}: va = VA, ia = IA" in loaded.out
    assert "Passed over 5 file(s)" in loaded.out
    assert query(
        capsys,
        tmp_path / "w",
        "SELECT count(DISTINCT meter_id) AS meters, sum(sample_count) AS samples, "
        "(SELECT count(*) FROM rejects) AS rejects, "
        "(SELECT count_if(reason LIKE '%186 of the 45,600%') FROM rejects) AS cut_short, "
        "(SELECT count_if(reason LIKE '%--channels names 7%') FROM rejects) AS contradicted "
        "FROM waveforms WHERE sample_rate = 4096",
    ) == [{"meters": 156, "samples": 156 * 1312, "rejects": 2, "cut_short": 1, "contradicted": 1}]

    span = ("--start", "2026-03-14T09:26:53.55", "--end", "2026-03-14T09:26:53.6")
    exported = run(capsys, "export", "--meter", ODD, *span, "--out", tmp_path / "x", *warehouse)
    assert exported.code == 0, exported.err
    (back,), _ = read_paths(tmp_path.glob("x.*"))
    assert (back.meter_id, back.start_ns) == (ODD, START_NS + 50_000_000)
    assert np.array_equal(back.channels["va"], COUNTS[50:100, 0])
    missing = run(capsys, "export", "--meter", "nobody", *warehouse)
    assert (missing.code, "no samples of meter nobody" in missing.err) == (2, True)


def test_json_loses_no_column_to_another_of_its_name(spark, capsys, tmp_path):
    Warehouse(spark, tmp_path).stamp()
    outcome = run(
        capsys, "sql", "SELECT 1 AS n, 2 AS n", "--format", "json", "--warehouse", tmp_path
    )
    assert (outcome.code, "two columns named n" in outcome.err) == (2, True)


def test_an_event_is_exported_from_what_was_kept_until_waveforms_has_its_samples(spark, tmp_path):
    store, time = Warehouse(spark, tmp_path / "w"), START_NS // 1000
    shared = {"event_id": "e1", "meter_id": "m", "start_time": time}
    sag = {"event_type": "sag", "duration_s": 0.4, "phases": "a", "detectors": []}
    event = Event(**shared, **sag, end_time=time + 400_000)
    samples = np.float32(COUNTS[:, 0] / 4)
    kept = EventWaveform(**shared, channel="va", sample_rate=1000, samples=samples, episode_time=0)
    store.stamp()
    for table, row in ((tables.EVENTS, event), (tables.EVENT_WAVEFORMS, kept)):
        store.append(table, to_frame(spark, table, [row]))
    (path,) = pqspark.export(spark, tmp_path / "e.csv", event="e1", warehouse=tmp_path / "w")
    rows = pd.read_csv(path, parse_dates=["timestamp"])
    assert (rows.timestamp[0].value, rows.va.tolist()) == (START_NS, samples.tolist())
    with pytest.raises(pqspark.InputError, match="no event e2"):
        pqspark.export(spark, tmp_path, event="e2", warehouse=tmp_path / "w")

    # Three seconds of counts, with the event in the middle. Another meter has the same times.
    counts = np.arange(3000, dtype=np.int16)
    whole = Recording("m", START_NS - 1_500_000_000, 1000, {"va": counts}, {"va": Scale(0.5)})
    other = replace(whole, meter_id="other", channels={"ia": counts}, scales={})
    frames = [encode(frame) for each in (whole, other) for frame in each.frames()]
    store.append(tables.WAVEFORMS, to_frame(spark, tables.WAVEFORMS, frames))
    cfg, dat = pqspark.export(spark, tmp_path, event="e1", warehouse=tmp_path / "w")
    peer = comtrade.load(str(cfg), str(dat))
    assert (cfg.name, peer.station_name, peer.analog_channel_ids) == ("e1.cfg", "m", ["VA"])
    assert peer.trigger_timestamp == pd.Timestamp(START)
    assert peer.start_timestamp == pd.Timestamp(START) - pd.Timedelta("0.2s")
    assert list(peer.analog[0]) == [count / 2 for count in range(1300, 2100)]


def test_a_catalog_table_is_read_by_name(spark, tmp_path):
    times = START_NS + 10**6 * np.arange(200)
    rows = pd.DataFrame({"meter": 7, "time": times, "Ua": COUNTS[:, 0], "gain": 0.25})
    spark.createDataFrame(rows).write.saveAsTable("scope_readings")
    summary = pqspark.ingest(spark, "scope_readings", warehouse=tmp_path / "w", dry_run=True)
    assert (summary.counts["meters"], summary.counts["samples"]) == (1, 200)
    assert not (tmp_path / "w").exists()
