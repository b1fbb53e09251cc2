"""A meter's stored samples as a DataFrame, whatever their encoding."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.errors import InputError
from pqspark.formats.stored_frames import decode
from pqspark.signal.channels import in_order
from pqspark.signal.recording import Recording, Scale
from pqspark.times import SECOND, SECOND_NS, Span, parse_period, to_date
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import spark_schema
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.views import open_warehouse

_LEADING = {"meter_id": pa.string(), "timestamp": pa.timestamp("us", "UTC"), "time_ns": pa.int64()}


def read_waveforms(
    spark: SparkSession,
    meter: str,
    start: str | date | None = None,
    end: str | date | None = None,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
) -> DataFrame:
    """A meter's samples in `waveforms`, with a row for each instant, in no set order.

    The columns are `meter_id`, `timestamp`, `time_ns`, and one in volts or amperes for each of
    the meter's channels, which is null where a sample is missing. Where different recordings
    overlap, each gives its own rows.

    Args:
        spark: A session with Delta Lake.
        meter: The meter.
        start, end: A half-open range, in UTC unless it gives an offset; by default, all time.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
    """
    span = parse_period(start, end)
    own = (
        open_warehouse(spark, warehouse, schema)
        .read(tables.WAVEFORMS)
        .where(F.col("meter_id") == meter)
    )
    first, last = span.widen(SECOND, 0)
    frames = own.where(
        F.col("date").between(to_date(first), to_date(last))
        & F.col("start_ns").between(first * 1000, last * 1000)
    )
    channels = _channels(frames) or _channels(own)
    if not channels:
        raise InputError(
            f"`waveforms` holds no samples of meter {meter}. Check its name, or ingest its files."
        )
    columns = pa.schema(_LEADING | dict.fromkeys(channels, pa.float64()))
    expand = partial(_instants, span, columns)
    return frames.drop("date", "start_time").mapInArrow(expand, spark_schema(columns))


def _channels(frames: DataFrame) -> list[str]:
    return in_order({name for (name,) in frames.select(F.explode("channels")).distinct().collect()})


def _instants(
    span: Span, schema: pa.Schema, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for frame in decode(pa.Table.from_batches([batch]), np.arange(len(batch))):
            lags_ns = np.rint(np.arange(len(frame)) * SECOND_NS / frame.sample_rate)
            times_ns = frame.start_ns + lags_ns.astype(np.int64)
            columns = [pa.repeat(frame.meter_id, len(frame)), times_ns // 1000, times_ns]
            columns += [_values(frame, name) for name in schema.names[len(_LEADING) :]]
            first, last = times_ns.searchsorted([span.start * 1000, span.end * 1000])
            if first < last:
                yield pa.record_batch(columns, schema=schema)[first:last]


def _values(frame: Recording, channel: str) -> pa.Array:
    """As the analysis has them, unless single precision would blur one count into the next."""
    if channel not in frame.channels:
        return pa.nulls(len(frame), pa.float64())
    with np.errstate(invalid="ignore"):
        values = frame.channels[channel].astype(np.float64)
        if np.any(np.abs(values) > 2**15):
            gain, offset = frame.scales.get(channel, Scale())
            values = values * gain + offset if offset else values * gain
        else:
            values = frame.values(channel).astype(np.float64)
    return pa.array(values, from_pandas=True)
