"""The meter of each recorder, kept so that a station's second device renames nothing."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated

import pyarrow as pa
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.loading.inputs import file_units, recording_in
from pqspark.engine.loading.units import Rows
from pqspark.engine.reading.storage import File, Storage
from pqspark.engine.runtime.job import Job
from pqspark.formats.devices import Device, name_devices
from pqspark.formats.files import find_devices
from pqspark.tables.table import Table
from pqspark.times import to_date
from pqspark.warehouse.frames import to_frame

_RECORDS = pa.schema({"station": pa.string(), "device": pa.string(), "start_ns": pa.int64()})


@dataclass
class _NamedDevice:
    """The meter that `ingest` gave to a recorder."""

    station: Annotated[str, "The station that its files name."]
    device: Annotated[str, "The device that they name."]
    meter_id: Annotated[str, "Its meter, or the start of its bays' meters."]


DEVICES = Table("devices", _NamedDevice)


def name_meters(job: Job, unread: Mapping[str, list[File]]) -> dict[Device, str]:
    """The meters of the warehouse's devices, and of those that wrote some files."""
    known = _known(job)
    if not unread or job.settings.source.meter is not None:
        return known
    records = _records(job, unread)
    found = {device for device, _ in records}
    # Only a station that is new to `devices` and comes with several needs a look at the frames.
    settled = {device.station for device in known}
    shared = Counter(device.station for device in found if device.station not in settled)
    loaded = _loaded(job, [each for each in records if shared[each[0].station] > 1])
    return known | name_devices(found, known, {device.station for device in loaded}, loaded)


def store_devices(job: Job, meters: Mapping[Device, str]) -> None:
    known = _known(job)
    if new := [_NamedDevice(*each, meter) for each, meter in meters.items() if each not in known]:
        job.store.append(DEVICES, to_frame(job.spark, DEVICES, new).coalesce(1))


def _known(job: Job) -> dict[Device, str]:
    return {Device(row.station, row.device): row.meter_id for row in job.store.rows(DEVICES)}


def _records(job: Job, listed: Mapping[str, list[File]]) -> list[tuple[Device, int]]:
    storage, options = Storage.of(job.spark), job.settings.source

    def read(rows: Rows) -> Iterator[tuple[Device, int]]:
        file, opener = recording_in(rows, storage)
        with suppress(OSError):  # Bad content, which reading the file will report.
            yield from find_devices(file, opener, options)

    def tell(_unit: str, _: str, found: Iterator[tuple[Device, int]]) -> Iterator[pa.RecordBatch]:
        yield _as_batch(list(found))

    units = replace(file_units(job, listed, {}), read=read)
    rows = units.apply(tell, units.balanced(dict.fromkeys(listed, "")), _RECORDS).collect()
    return [(Device(row.station, row.device), row.start_ns) for row in rows]


def _loaded(job: Job, records: list[tuple[Device, int]]) -> set[Device]:
    """The devices with a record that `waveforms` has under their station's name."""
    if not records or not job.store.has(tables.WAVEFORMS):
        return set()
    dates = sorted({to_date(start_ns // 1000) for _, start_ns in records})
    frames = job.store.read(tables.WAVEFORMS).where(F.col("date").isin(dates))
    sought = job.spark.createDataFrame(pa.Table.from_batches([_as_batch(records)]))
    met = frames.select("meter_id", "start_ns").join(F.broadcast(sought), "start_ns")
    own = F.startswith(F.concat("meter_id", F.lit("/")), F.concat("station", F.lit("/")))
    return {Device(*row) for row in met.where(own).select("station", "device").distinct().collect()}


def _as_batch(records: list[tuple[Device, int]]) -> pa.RecordBatch:
    rows = [dict(zip(_RECORDS.names, (*each, start), strict=True)) for each, start in records]
    return pa.RecordBatch.from_pylist(rows, _RECORDS)
