"""No fault of storage, and no upkeep, loses a result or data that has yet to give one."""

import os
import time
from dataclasses import replace
from operator import attrgetter

import pyarrow.parquet as pq
import pytest

import pqspark
from pqspark import tables
from pqspark.engine.planning import ledger
from pqspark.engine.planning.ledger import ANALYSED, LEDGER, REQUESTED
from pqspark.engine.reading.pieces import PieceLoader
from pqspark.engine.reading.sources import open_source
from pqspark.engine.reading.storage import Storage
from pqspark.engine.runtime.job import running
from pqspark.engine.upkeep.expiry import expire_waveforms
from pqspark.formats.stored_frames import encode
from pqspark.settings import Settings
from pqspark.times import ALL_TIME, DAY, MINUTE, Span, now
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse
from tests.support.invariance import read_tables
from tests.support.records import (
    FailingStorage,
    assert_one_clean_run,
    overwrite_unnoticed,
    record,
    write,
)

pytestmark = pytest.mark.system  # Each takes several runs.


def test_a_file_that_cannot_be_read_takes_no_result_away(spark, tmp_path, monkeypatch):
    records = [record(1), record(1, time="12:05:00")]
    _, second = write(tmp_path / "source", *records)
    options = {"warehouse": tmp_path / "w", "source": tmp_path / "source"}
    pqspark.analyze(spark, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Storage, "of", lambda _: FailingStorage(broken=str(second)))
        with pytest.raises(pqspark.PqsparkError, match=f"{second.name}: .*Input/output") as failure:
            pqspark.analyze(spark, full=True, **options)
    assert failure.type is pqspark.StorageError
    assert read_tables(tmp_path / "w", ["rejects"])["rejects"].empty

    # Bad content is set aside, but what was made of it stays.
    second.write_bytes(b"PAR1")
    counts = pqspark.analyze(spark, full=True, **options).counts
    assert (counts["windows"], counts["windows_kept"]) == (0, 1)
    assert counts["rejects"] > 0
    assert_one_clean_run(tmp_path / "w", records)

    # A night of little but bad files fails, and goes on failing.
    for name in "ab":
        (tmp_path / "source" / f"{name}.parquet").write_bytes(b"PAR1")
    for _ in range(2):
        with pytest.raises(pqspark.InputError, match="2 of 2 new files were set aside"):
            pqspark.analyze(spark, **options)


def test_a_damaged_file_is_analysed_once_restored_though_it_looks_the_same(spark, tmp_path):
    records = [record(1), record(5)]
    _, second = write(tmp_path / "source", *records)
    options = {"warehouse": tmp_path / "w", "source": tmp_path / "source"}
    sound = second.read_bytes()
    overwrite_unnoticed(second)
    assert pqspark.analyze(spark, **options).counts["rejects"] == 1

    overwrite_unnoticed(second, sound)
    assert pqspark.analyze(spark, **options).counts["windows"] == 1
    assert_one_clean_run(tmp_path / "w", records)


def test_upkeep_spares_unanalysed_data_and_the_history_that_was_asked_for(spark, tmp_path):
    options = {"warehouse": tmp_path / "w"}
    analysed = [record(1), record(5), record(5, "other")]
    unanalysed = [record(5, time="12:05:00"), record(9)]
    write(tmp_path / "first", *analysed)
    write(tmp_path / "later", *unanalysed)
    pqspark.ingest(spark, tmp_path / "first", **options)
    pqspark.analyze(spark, **options)
    pqspark.ingest(spark, tmp_path / "later", **options)
    litter = {age_days: tmp_path / "w" / "events" / f"{age_days}.parquet" for age_days in (89, 91)}
    for age_days, path in litter.items():
        path.touch()
        os.utime(path, (time.time() - age_days * 86_400,) * 2)

    config = {"maintenance": {"keep_history_days": 90}}
    upkeep = pqspark.maintain(spark, keep_waveform_days=1, config=config, **options)

    frames = read_tables(tmp_path / "w", ["waveforms"])["waveforms"]
    left = sorted(zip(frames.meter_id, frames.start_time.dt.day, strict=True))
    assert left == [("m", 5)] * 4 + [("m", 9)] * 2
    assert [path.exists() for path in litter.values()] == [True, False]
    assert "2 meter-day(s) of raw waveforms were spared" in upkeep.warnings[0]

    # What is restored is analysed like any other data.
    pqspark.ingest(spark, tmp_path / "first", **options)
    assert pqspark.analyze(spark, full=True, **options).counts["windows"] == 4
    assert_one_clean_run(tmp_path / "w", analysed + unanalysed)


def frames_with_a_damaged_one(*records):
    """As compressed rows, of which the last fails its seal."""
    rows = [
        encode(frame, compress=True)
        for each in records
        for one in each.recordings()
        for frame in one.frames()
    ]
    rows[-1].samples = rows[-1].samples[:-9] + bytes(9)
    return rows


def test_no_day_expires_that_has_a_damaged_frame_or_awaits_a_rerun(spark, tmp_path):
    rows = frames_with_a_damaged_one(record(1), record(5), record(9), record(13), record(17))
    store, first = Warehouse(spark, tmp_path), rows[0].start_time // DAY
    store.stamp()
    store.append(tables.WAVEFORMS, to_frame(spark, tables.WAVEFORMS, rows).coalesce(1))
    counts = pqspark.analyze(
        spark, warehouse=tmp_path, config={"engine": {"read_path": "scan"}}
    ).counts
    assert counts["windows"] == 5
    entries = {
        each.day - first: each
        for each in sorted(store.rows(LEDGER), key=attrgetter("written_at"))
        if each.stage == ANALYSED
    }
    requested = replace(entries[4], stage=REQUESTED)
    outdated = replace(entries[8], rules="earlier settings", written_at=entries[8].written_at + 1)
    ledger.record(store, [requested, outdated, replace(entries[0], written_at=now())])
    with running(spark, tmp_path, "maintain", Settings()) as job:
        expire_waveforms(job, first + 99)
    frames = read_tables(tmp_path, ["waveforms"])["waveforms"]
    assert sorted(set(frames.start_time.dt.day)) == [5, 9, 17]


def test_a_damaged_frame_in_a_row_group_that_is_read_once_reaches_its_window(spark, tmp_path):
    rows = frames_with_a_damaged_one(record(1))
    pq.write_table(tables.WAVEFORMS.to_arrow(rows), tmp_path / "frames.parquet")
    with running(spark, tmp_path / "w", "ingest", Settings(), dry_run=True) as job:
        source = replace(open_source(job, tmp_path / "frames.parquet", ALL_TIME), scattered=True)
        pieces = source.gather(lambda each: each.where("meter_id = 'm'")).toPandas()
    loader = PieceLoader(source.reader, "m", pieces)
    loader.load(Span(rows[0].start_time, rows[0].start_time + MINUTE))
    assert len(loader.rejects) == 1
