"""What `ingest` stores, what it leaves, and what it reads to find out."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

import pqspark
from pqspark import tables
from pqspark.engine.loading.repacking import compact_waveforms
from pqspark.engine.reading.storage import File, Storage
from pqspark.engine.runtime.job import running
from pqspark.engine.runtime.session import configured
from pqspark.errors import StorageError
from pqspark.formats.stored_frames import decode, encode
from pqspark.settings import load_settings
from pqspark.simulate.archive import as_table
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse
from tests.support.commands import run
from tests.support.files import COUNTS, START_NS, read_paths, record, wav, zipped

SINE = np.rint(2e9 * np.sin(np.arange(32_000) * np.pi / 80)).astype(np.int32)  # 4 s, in 32 bits


def stored(warehouse, table="waveforms"):
    return DeltaTable(warehouse / table).to_pyarrow_table()


def data_files(warehouse):
    return [pq.ParquetFile(path) for path in DeltaTable(warehouse / "waveforms").file_uris()]


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def test_a_table_keeps_its_counts_in_row_groups_that_are_small_beside_a_window(spark, tmp_path):
    noise = np.random.default_rng(0).standard_normal(200 * 20_000, np.float32)  # 16 MB
    recording = pqspark.Recording("m", START_NS, 20_000.0, {"va": noise})
    pq.write_table(as_table(list(recording.frames()), "frame"), tmp_path / "frames.parquet")
    times = START_NS + 10**6 * np.arange(200)
    instants = pd.DataFrame({"meter": "n", "time": times, "Ua": COUNTS[:, 0] + times // 10**6 % 3})
    instants.assign(gain=0.013).to_parquet(tmp_path / "instants.parquet")

    pqspark.ingest(spark, sorted(tmp_path.iterdir()), warehouse=tmp_path / "w")

    files = [each.metadata for each in data_files(tmp_path / "w")]
    sizes = [
        each.row_group(n).total_byte_size for each in files for n in range(each.num_row_groups)
    ]
    assert sum(sizes) > noise.nbytes
    assert max(sizes) < 10 * 2**20
    (counted,) = stored(tmp_path / "w").to_pandas().query("meter_id == 'n'").itertuples()
    assert np.array_equal(np.frombuffer(counted.samples, "<i2"), instants.Ua)


def test_each_frame_is_stored_once_and_each_file_holds_one_meter(spark, tmp_path):
    inbox, warehouse = tmp_path / "inbox", tmp_path / "w"
    first = {
        "meter_id=a/20260301T235958.wav": wav(SINE),
        "meter_id=a/copy_20260301T235958.wav": wav(SINE),
    }
    first["meter_id=a/20260302T000000.wav"] = wav(np.append(SINE[16_000:], SINE[:8000]))
    both = {
        f"{name}/{file}": text
        for name in "bcC"
        for file, text in record(station=f"{name.lower()},1,1999").items()
    }
    write(inbox, first | {"two meters.zip": zipped(both)})
    summary = pqspark.ingest(spark, inbox, warehouse=warehouse, compress=True)

    frames = stored(warehouse).to_pandas()
    assert frames.meter_id.value_counts().to_dict() == {"a": 5, "b": 1, "c": 1}
    assert (summary.counts["frames_added"], set(frames.encoding)) == (7, {"predicted"})
    meters = [
        set(each.read(["meter_id"])["meter_id"].to_pylist()) for each in data_files(warehouse)
    ]
    assert sorted(map(list, meters)) == [["a"], ["a"], ["b"], ["c"]]  # a's are on two days

    # A file that keeps its name, size and time is not opened. One that has grown is.
    spoilt = inbox / "two meters.zip"
    before = spoilt.stat()
    spoilt.write_bytes(bytes(before.st_size))
    os.utime(spoilt, ns=(before.st_atime_ns, before.st_mtime_ns))
    write(inbox, {"meter_id=a/20260302T000000.wav": wav(np.append(SINE[16_000:], SINE[:16_000]))})
    again = pqspark.ingest(spark, inbox, warehouse=warehouse, strict=True)
    assert (again.counts["files_known"], again.counts["frames_added"]) == (3, 1)
    assert again.notes == summary.notes

    # Both encodings, and all 32 bits, come back.
    rows = pqspark.read_waveforms(spark, "a", "2026-03-01T23:59:58.5", warehouse=warehouse)
    rows = rows.toArrow().sort_by("time_ns").to_pandas()
    assert list(rows.columns) == ["meter_id", "timestamp", "time_ns", "va"]
    assert np.array_equal(rows.va, np.append(SINE[4000:], SINE[:16_000]))
    assert (rows.timestamp[0], set(np.diff(rows.time_ns))) == (
        pd.Timestamp("2026-03-01T23:59:58.5Z"),
        {125_000},
    )
    with pytest.raises(pqspark.InputError, match="no samples of meter a' OR 1=1"):
        pqspark.read_waveforms(spark, "a' OR 1=1", warehouse=warehouse)

    # What is known of a file never stands in for its frames.
    DeltaTable(warehouse / "waveforms").delete("date = '2026-03-01'")
    restored = pqspark.ingest(spark, inbox, warehouse=warehouse)
    assert (restored.counts["files_known"], restored.counts["frames_added"]) == (4, 2)


def test_a_failure_of_the_store_is_no_reject_but_too_many_rejects_fail(
    spark, tmp_path, monkeypatch
):
    inbox, warehouse = tmp_path / "inbox", tmp_path / "w"
    write(inbox, {"20260301T000000.wav": wav(SINE)})
    with monkeypatch.context() as patch:  # The store lists a file, and then fails to give it.
        lost, listing = File(str(inbox / "20260301T000004.wav"), 100, 1), Storage.files
        patch.setattr(Storage, "files", lambda self, uri: [*listing(self, uri), lost])
        with pytest.raises(StorageError, match=r"20260301T000004\.wav"):
            pqspark.ingest(spark, inbox, warehouse=warehouse, meter="m")
    assert not (warehouse / "rejects").exists()

    write(inbox, {"a.wav": b"RIFF", "b.wav": b"RIFX"})
    with pytest.raises(pqspark.InputError, match="2 of 3 files were set aside"):
        pqspark.ingest(spark, inbox, warehouse=warehouse, meter="m")
    assert (len(stored(warehouse)), len(stored(warehouse, "rejects"))) == (4, 2)


def test_a_station_s_devices_keep_their_meters_and_status_changes_come_once(spark, tmp_path):
    def tripping(**parts):
        files = record("ASCII", **parts)
        rows = files["r.dat"].splitlines()
        return files | {
            "r.dat": b"\n".join([*rows[:50], *(row[:-1] + b"1" for row in rows[50:]), b""])
        }

    write(tmp_path / "old", tripping(station="North,LINE1,1999"))
    write(
        tmp_path / "new", tripping(station="North,FEEDER7,1999", start="15/03/2026,09:00:00.000000")
    )
    # As the first release stored LINE1's record: under the station's name, and with no skew undone.
    (frame,), _ = read_paths((tmp_path / "old").iterdir())
    row = replace(
        encode(replace(frame, channels={name: each + 1 for name, each in frame.channels.items()})),
        remainders=None,
    )
    store = Warehouse(spark, tmp_path / "w")
    store.stamp()
    store.append(tables.WAVEFORMS, to_frame(spark, tables.WAVEFORMS, [row]))

    summary = pqspark.ingest(
        spark, [tmp_path / "old/r.dat", tmp_path / "new/r.cfg"], warehouse=tmp_path / "w"
    )
    assert "1 frame(s) were not added" in summary.warnings[-1]
    write(
        tmp_path / "again", {each.name: each.read_bytes() for each in (tmp_path / "new").iterdir()}
    )
    assert (
        pqspark.ingest(spark, tmp_path / "again", warehouse=tmp_path / "w").counts["frames_added"]
        == 0
    )

    assert sorted(stored(tmp_path / "w")["meter_id"].to_pylist()) == ["North", "North/FEEDER7"]
    changes = stored(tmp_path / "w", "status_changes").to_pandas().sort_values("meter_id")
    assert changes[["meter_id", "channel", "state"]].to_numpy().tolist() == [
        ["North", "Trip", True],
        ["North/FEEDER7", "Trip", True],
    ]
    assert changes.time.iloc[0].value == START_NS + 50_000_000


@pytest.mark.parametrize("folder", ["mains", "line-faults"])
def test_measured_counts_take_14_bits_and_7_when_repacked(
    spark, capsys, measured, tmp_path, folder
):
    def bits_and_frames():
        rows = stored(tmp_path).sort_by(
            [("meter_id", "ascending"), ("start_ns", "ascending"), ("checksum", "ascending")]
        )
        frames = list(decode(rows, np.arange(len(rows))))
        size = sum(map(os.path.getsize, DeltaTable(tmp_path / "waveforms").file_uris()))
        return 8 * size / sum(len(each) * len(each.channels) for each in frames), frames

    start = ("--start-time", "2026-01-01") if folder == "mains" else ()
    assert run(capsys, "ingest", measured / folder, *start, "--warehouse", tmp_path).code == 0
    plain_bits, plain = bits_and_frames()
    with running(
        spark, tmp_path, "maintain", load_settings({"storage": {"compress": True}})
    ) as job:
        compact_waveforms(job)
    packed_bits, packed = bits_and_frames()

    assert (plain_bits <= 14, packed_bits <= 7) == (True, True)
    assert job.run.counts["frames_compressed"] == len(plain)
    for before, after in zip(plain, packed, strict=True):
        assert (before.start_ns, before.scales) == (after.start_ns, after.scales)
        assert all(
            np.array_equal(each, after.channels[name], equal_nan=True)
            for name, each in before.channels.items()
        )
    log = sorted((tmp_path / "waveforms/_delta_log").glob("*.json"))[-1].read_text()
    assert ('"dataChange":false' in log, '"dataChange":true' in log) == (True, False)


def test_a_record_loads_by_either_name_from_a_store_that_only_spark_reads(spark, tmp_path):
    write(tmp_path / "a [b]", record())
    # Hadoop's view of the local disk is a scheme that pyarrow does not know.
    with configured(spark, {"fs.viewfs.mounttable.default.link./inbox": tmp_path.as_uri()}):
        named = r"viewfs:///inbox/a \[b\]/r.dat"
        summary = pqspark.ingest(spark, named, warehouse=tmp_path / "w", dry_run=True, strict=True)
    assert (summary.counts["files"], summary.counts["samples"]) == (1, COUNTS.size)
