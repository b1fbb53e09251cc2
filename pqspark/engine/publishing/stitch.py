"""The stitch on Spark: a task for each meter's history, then one for each meter and day.

Meters with a group have a step between, in which their evidence is combined.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, GroupedData
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.cooperation import GROUP_REACH, group_detections, with_detections
from pqspark.analysis.day import stitch_day
from pqspark.analysis.history import DAY_REACH, History, Layer, stitch_history
from pqspark.analysis.results import Details, Outline, Traces, from_json, to_json
from pqspark.settings import Settings
from pqspark.tables.archive import Meter
from pqspark.tables.events import Detection
from pqspark.times import DAY, MINUTE, Span, SpanSet
from pqspark.warehouse.frames import floor_divide, spark_schema

_LINK = pa.struct({"event_id": pa.string(), "run_id": pa.string(), "episode_time": pa.int64()})

_HISTORY_SCHEMA = pa.schema(
    {
        "meter_id": pa.string(),
        "day": pa.int64(),
        "changed": pa.bool_(),
        "history": pa.string(),
        "coverage": pa.list_(pa.struct(tables.COVERAGE.schema)),
    }
)
_DAY_SCHEMA = pa.schema(
    {
        "meter_id": pa.string(),
        "links": pa.list_(_LINK),
        **{table.name: pa.list_(pa.struct(table.schema)) for table in tables.DAY_TABLES},
    }
)
_SHARED_SCHEMA = pa.schema(
    {"meter_id": pa.string(), "start": pa.int64(), "end": pa.int64(), "shared": pa.string()}
)

_GROUP_PERIOD = 10 * MINUTE


def stitch_histories(stored: DataFrame, new_runs: Collection[str]) -> DataFrame:
    """A row for each meter and day: the history near it, and whether new runs change it."""

    def stitch(windows: pa.Table) -> pa.Table:
        meter_id = windows["meter_id"][0].as_py()
        layers = list(_layers(windows, "outline", Outline))
        history = stitch_history(meter_id, layers)
        changed = SpanSet(
            history.days_changed_by(each.core for each in layers if each.run_id in new_runs)
        )
        rows = [
            {
                "meter_id": meter_id,
                "day": day.start // DAY,
                "changed": changed.holds(day.start),
                "history": to_json(history.near(day)),
            }
            for days in history.days_changed_by(each.core for each in layers)
            for day in days.cut(DAY)
        ]
        coverage = pa.table(
            {"meter_id": [meter_id], "coverage": tables.COVERAGE.to_nested(history.coverage)}
        )
        both = [pa.Table.from_pylist(rows, _HISTORY_SCHEMA), coverage]
        return pa.concat_tables(both, promote_options="default")

    grouped = _spread(_windows(stored, "outline"), "meter_id")
    return grouped.applyInArrow(stitch, spark_schema(_HISTORY_SCHEMA))


def stitch_days(
    stored: DataFrame,
    histories: DataFrame,
    days: list[int],
    meters: Mapping[str, Meter],
    settings: Settings,
) -> DataFrame:
    """A row for each meter on each of `days`, with an array of rows for each day table."""

    def stitch(key: tuple[Any, ...], rows: pa.Table) -> pa.Table:
        meter_id, number = (each.as_py() for each in key)
        history = from_json(rows["history"].drop_null()[0].as_py(), History)
        layers = list(_layers(rows.filter(rows["details"].is_valid()), "details", Details))
        shared = [from_json(each, Detection) for each in rows["shared"].drop_null().to_pylist()]
        layers = with_detections(layers, shared)
        day = stitch_day(
            meters[meter_id], Span(number * DAY, (number + 1) * DAY), history, layers, settings
        )
        columns = [table.to_nested(day.rows[table.name]) for table in tables.DAY_TABLES]
        links = pa.array([[asdict(link) for link in day.links]], pa.list_(_LINK))
        return pa.Table.from_arrays([pa.array([meter_id]), links, *columns], schema=_DAY_SCHEMA)

    reach = Span(min(days) * DAY, (max(days) + 1) * DAY).widen(DAY_REACH, DAY_REACH)
    start, end = (F.timestamp_micros(F.lit(time)) for time in reach)
    stored = stored.where((F.col("start_time") < end) & (F.col("end_time") > start))
    near = _windows(stored, "details").withColumn("shared", F.lit(None).cast("string"))
    if groups := _groups(meters):
        near = near.unionByName(_stitch_groups(stored, groups), allowMissingColumns=True)
    spread = near.withColumn("day", _numbers(DAY, DAY_REACH))
    both = spread.unionByName(
        histories.select("meter_id", "day", "history"), allowMissingColumns=True
    )
    # A window changes the days either side too, and that is not worth starting another worker.
    most = len(meters) * math.ceil(len(days) / 3)
    grouped = _spread(both.where(F.col("day").isin(days)), "meter_id", "day", most=most)
    return grouped.applyInArrow(stitch, spark_schema(_DAY_SCHEMA))


def _groups(meters: Mapping[str, Meter]) -> dict[str, str]:
    """The group of each meter that is not alone in one."""
    sizes = Counter(meter.group for meter in meters.values())
    return {key: each.group for key, each in meters.items() if each.group and sizes[each.group] > 1}


def _stitch_groups(stored: DataFrame, groups: Mapping[str, str]) -> DataFrame:
    """A row for each cooperative detection, from a task for each group and ten minutes."""

    def stitch(key: tuple[Any, ...], windows: pa.Table) -> pa.Table:
        layers = defaultdict(list)
        if windows["traces"].null_count < len(windows):
            # A window without traces still hides those of an earlier run.
            rows = windows.drop_columns("traces").append_column(
                "traces", windows["traces"].fill_null(to_json(Traces()))
            )
            meter_ids = rows["meter_id"].to_pylist()
            for meter_id, layer in zip(meter_ids, _layers(rows, "traces", Traces), strict=True):
                layers[meter_id].append(layer)
        start = key[1].as_py() * _GROUP_PERIOD
        found = [
            {"meter_id": each.meter_id, **each.span._asdict(), "shared": to_json(each)}
            for each in group_detections(layers, Span(start, start + _GROUP_PERIOD))
        ]
        return pa.Table.from_pylist(found, _SHARED_SCHEMA)

    members = stored.sparkSession.createDataFrame(
        pa.table({"meter_id": list(groups), "group": list(groups.values())})
    )
    windows = _windows(stored, "traces").join(F.broadcast(members), "meter_id")
    periods = windows.withColumn("period", _numbers(_GROUP_PERIOD, GROUP_REACH))
    return _spread(periods, "group", "period").applyInArrow(stitch, spark_schema(_SHARED_SCHEMA))


def _numbers(length: int, reach: int) -> Column:
    """A row for each period of the clock, by number, within `reach` of `start` to `end`."""
    bounds = (
        floor_divide(time, length) for time in (F.col("start") - reach, F.col("end") + reach - 1)
    )
    return F.explode(F.sequence(*bounds))


def event_waveforms(stored: DataFrame, stitched: DataFrame) -> DataFrame:
    links = stitched.select("meter_id", F.inline("links"))
    waveforms = stored.where(F.col("kind") == "waveform").withColumn(
        "episode_time", F.unix_micros("episode_time")
    )
    return waveforms.join(links, ["meter_id", "run_id", "episode_time"])


def _windows(stored: DataFrame, content: str) -> DataFrame:
    return stored.where(F.col("kind") == "window").select(
        "meter_id",
        "run_id",
        F.unix_micros("analysed_at").alias("analysed_at"),
        F.unix_micros("start_time").alias("start"),
        F.unix_micros("end_time").alias("end"),
        content,
    )


def _spread(frame: DataFrame, *keys: str, most: int | None = None) -> GroupedData:
    """Group over all cores: Spark would judge by bytes, and give this work to one task."""
    spark = frame.sparkSession
    tasks = max(
        spark.sparkContext.defaultParallelism,
        int(spark.conf.get("spark.sql.shuffle.partitions") or 1),
    )
    return frame.repartition(min(tasks, most or tasks), *keys).groupBy(*keys)


def _layers(windows: pa.Table, column: str, kind: type[Any]) -> Iterator[Layer[Any]]:
    for row in windows.to_pylist():
        yield Layer(
            row["run_id"],
            row["analysed_at"],
            Span(row["start"], row["end"]),
            from_json(row[column], kind),
        )
