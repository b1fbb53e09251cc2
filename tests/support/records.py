"""Short records on many days, for tests of what the engine does and leaves alone."""

import errno
import os
from dataclasses import dataclass
from types import SimpleNamespace

import pyarrow.parquet as pq

import pqspark
from pqspark.engine.reading.storage import Storage
from pqspark.simulate.archive import as_table
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Variation
from tests.support.invariance import assert_same_rows, read_tables

SAMPLES = 2 * 960  # in a record


@dataclass(frozen=True)
class FailingStorage(Storage):
    """Local files, of which one fails to open as a bad disk does."""

    broken: str = ""

    def _resolve(self, uri):
        def fail(_):
            raise OSError(errno.EIO, os.strerror(errno.EIO))

        system, path = super()._resolve(uri)
        return SimpleNamespace(open_input_file=fail) if uri == self.broken else system, path


def record(day, meter_id="m", time="12:00:00", level=0.6):
    """Two seconds of a day in March, with a sag."""
    return SimulatedMeter(
        meter_id=meter_id,
        start=f"2026-03-{day:02}T{time}",
        duration_s=2,
        sample_rate=960,
        channels=("va",),
        disturbances=[Variation(1, 0.2, level)],
    )


def write(folder, *records):
    """A file for each record. Returns their paths."""
    folder.mkdir(exist_ok=True, parents=True)
    paths = [folder / f"{each.meter_id}-{each.start_time}.parquet" for each in records]
    for each, path in zip(records, paths, strict=True):
        pq.write_table(as_table(each.recordings()), path)
    return paths


def overwrite_unnoticed(path, data=None):
    """By default with zeros, so that whoever opens it will reject it. A listing shows no change."""
    status = path.stat()
    path.write_bytes(data or bytes(status.st_size))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def assert_one_clean_run(warehouse, records, meters=None, config=None):
    clean = pqspark.analyze_recordings(
        [one for each in records for one in each.recordings()], meters=meters, config=config
    )
    assert len(clean["events"])
    stored = read_tables(warehouse, clean)
    for tables in (clean, stored):
        tables["events"] = tables["events"].drop(columns="incident_id")
    assert_same_rows(stored, clean)
