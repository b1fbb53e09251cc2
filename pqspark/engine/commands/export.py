"""An event's or a time range's samples, as files for other programs."""

from datetime import date
from os import PathLike, fspath
from pathlib import Path

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.runtime.session import COLLECTING_SAMPLES, configured
from pqspark.errors import InputError, SettingsError
from pqspark.formats import stored_frames
from pqspark.formats.exports import export_paths, save
from pqspark.signal.recording import Recording
from pqspark.tables.events import Event
from pqspark.times import SECOND, Span, parse_period, to_date, to_datetime
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import to_rows
from pqspark.warehouse.hadoop import Location, is_uri
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.views import open_warehouse

#: An export passes through the driver's memory.
MOST_SAMPLES = 100_000_000

_MARGIN = SECOND // 5  # ten or twelve cycles either side of an event


def export(
    spark: SparkSession,
    out: str | PathLike[str] | None = None,
    *,
    event: str | None = None,
    meter: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    format: str | None = None,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
) -> list[Path]:
    """Write the samples of an event, or of one meter over a range, and return the files.

    Args:
        spark: A session with Delta Lake.
        out: A local file or folder. By default, a name from the event or the meter.
        event: An `event_id`. Its samples come from `waveforms`, or else from `event_waveforms`.
        meter, start, end: A meter in `waveforms`, and a half-open range; by default, all of it.
        format: `comtrade` or `csv`. By default, what the suffix of `out` says, else COMTRADE.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
    """
    if (event is None) == (meter is None) or (event is not None and (start or end)):
        raise SettingsError(
            "Say what to export: either --event, or --meter with --start and --end."
        )
    if out is not None and is_uri(fspath(out)):
        raise SettingsError("An export is written to this machine. Give --out a local path.")
    span = parse_period(start, end)
    name = f"{meter}_{to_datetime(span.start):%Y%m%dT%H%M%SZ}" if start else event or meter
    paths = export_paths(out if out is None else fspath(out), format, name or "export")
    store = open_warehouse(spark, warehouse, schema)
    with configured(spark, COLLECTING_SAMPLES):
        if event is None:
            recordings, trigger_time = _from_waveforms(store, str(meter), span), None
        else:
            found = _find_event(store, event)
            recordings, trigger_time = _of_event(store, found), found.start_time
        if not recordings:
            raise InputError(
                f"`waveforms` holds no samples of meter {meter} in that range. Check the meter "
                "and the range; a table that was analysed in place exports by --event only."
            )
        meters = {each.meter_id: each for each in store.rows(tables.METERS)}
    listed = meters.get(recordings[0].meter_id)
    save(recordings, paths, listed.nominal_frequency if listed else None, trigger_time)
    return paths


def _find_event(store: Warehouse, event_id: str) -> Event:
    rows = to_rows(store.read(tables.EVENTS).where(F.col("event_id") == event_id), tables.EVENTS)
    if not rows:
        raise InputError(f"There is no event {event_id}. Take an event_id from the table `events`.")
    return rows[0]


def _of_event(store: Warehouse, event: Event) -> list[Recording]:
    span = Span(event.start_time, event.end_time).widen(_MARGIN, _MARGIN)
    if recordings := _from_waveforms(store, event.meter_id, span):
        return recordings
    kept = store.read(tables.EVENT_WAVEFORMS).where(F.col("event_id") == event.event_id)
    rows = kept.select(F.unix_micros("start_time"), "sample_rate", "channel", "samples").collect()
    if not rows:
        raise InputError(
            f"No samples of event {event.event_id} were kept. Ingest its recording, and export "
            "again."
        )
    return [
        Recording(event.meter_id, 1000 * time, rate, {channel: np.array(samples, np.float32)})
        for time, rate, channel, samples in rows
    ]


def _from_waveforms(store: Warehouse, meter_id: str, span: Span) -> list[Recording]:
    if not store.has(tables.WAVEFORMS):
        return []
    frames = _frames_near(store, meter_id, span)
    samples = frames.agg(F.sum(F.col("sample_count") * F.size("channels"))).collect()[0][0] or 0
    if samples > MOST_SAMPLES:
        raise SettingsError(
            f"That is {samples:,} samples, and an export holds up to {MOST_SAMPLES:,}. Export "
            "shorter ranges with --meter, --start and --end."
        )
    rows = frames.drop("date", "start_time").toArrow()
    parts = (
        each.part(each.index_at(span.start * 1000), each.index_at(span.end * 1000))
        for each in stored_frames.decode(rows, np.arange(len(rows)))
    )
    return [part for part in parts if len(part)]


def _frames_near(store: Warehouse, meter_id: str, span: Span) -> DataFrame:
    start, end = span.widen(SECOND, 0)
    return store.read(tables.WAVEFORMS).where(
        (F.col("meter_id") == meter_id)
        & F.col("date").between(to_date(start), to_date(end))
        & F.col("start_ns").between(start * 1000, end * 1000)
    )
