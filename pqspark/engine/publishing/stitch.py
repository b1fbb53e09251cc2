"""The stitch on Spark: a task for each meter and day.

Meters with a group have a step before, in which their evidence is combined.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.cooperation import GROUP_REACH, group_detections, with_detections
from pqspark.analysis.day import StitchedDay, WaveformLink, stitch_day
from pqspark.analysis.history import DAY_REACH
from pqspark.analysis.results import Details, Outline, Traces
from pqspark.analysis.summary import DAY_SUMMARIES, DIGESTED
from pqspark.detectors.voltage_variation import Variation
from pqspark.engine.publishing.layers import columns_of, layers_of, periods, spread, windows_with
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.workers import freeze_libraries
from pqspark.fleet.topology import groups_of
from pqspark.tables.archive import Meter, StatusChange
from pqspark.tables.columns import arrow_type, from_arrow, to_plain
from pqspark.tables.events import Detection
from pqspark.times import DAY, MINUTE, Span
from pqspark.warehouse.frames import spark_schema
from pqspark.warehouse.meter_days import MeterDays, day_span

STITCHED = [*tables.DAY_TABLES, DAY_SUMMARIES]

_LINKS = arrow_type(list[WaveformLink])
_DAY_SCHEMA = pa.schema(
    {
        "meter_id": pa.string(),
        "day": pa.int64(),
        "digests": pa.map_(pa.string(), pa.int64()),
        "counts": pa.list_(pa.int64()),  # For each of `STITCHED`, as is the next.
        "sizes": pa.list_(pa.int64()),
        "links": _LINKS,
        **{table.name: pa.list_(pa.struct(table.schema)) for table in STITCHED},
    }
)
_SHARED_SCHEMA = pa.schema(
    {
        "meter_id": pa.string(),
        "start": pa.int64(),
        "end": pa.int64(),
        "shared": arrow_type(Detection),
    }
)

_GROUP_PERIOD = 10 * MINUTE


def stitch_days(
    job: Job,
    stored: DataFrame,
    days: MeterDays,
    carried: Mapping[str, list[Variation]],
    fleet: Mapping[str, Meter],
) -> DataFrame:
    """A row for each of `days` that has data near it, with an array for each of `STITCHED`."""
    meters, settings = {key: fleet[key] for key in days.by_meter}, job.settings

    def stitch(key: tuple[Any, ...], rows: pa.Table) -> pa.Table:
        meter_id, number = (each.as_py() for each in key)
        windows = rows.filter(rows["run_id"].is_valid())
        shared, changes = (
            from_arrow(rows[name].drop_null(), kind) if name in rows.column_names else []
            for name, kind in (("shared", Detection), ("status", StatusChange))
        )
        day = stitch_day(
            meters[meter_id],
            day_span(number),
            layers_of(windows, Outline),
            with_detections(layers_of(windows, Details), shared),
            carried.get(meter_id, ()),
            changes,
            settings,
        )
        freeze_libraries()
        return _as_row(meter_id, number, day)

    reach = days.with_days_beside()
    rows = windows_with(stored.where(reach.touching), *columns_of(Outline, Details))
    groups = groups_of(fleet.values())
    if grouped := {key: groups[key] for key in meters if key in groups}:
        members = reach.with_meters(lambda key: grouped.get(key, ()))
        rows = rows.unionByName(_stitch_groups(stored, members, grouped), True)
    if job.store.has(tables.STATUS_CHANGES):
        rows = rows.unionByName(_status_changes(job, reach), True)
    rows = rows.withColumn("day", periods(DAY, DAY_REACH))
    rows = rows.join(days.frame(job.spark), ["meter_id", "day"], "left_semi")
    # A window changes the days either side too, and that is not worth starting another worker.
    tasks = spread(rows, -(-len(days) // 3), "meter_id", "day")
    return tasks.applyInArrow(stitch, spark_schema(_DAY_SCHEMA))


def _as_row(meter_id: str, number: int, day: StitchedDay) -> pa.Table:
    columns = [table.to_nested(day.rows[table.name]) for table in tables.DAY_TABLES]
    links, summary = pa.array(to_plain([day.links], _LINKS), _LINKS), day.summary
    summary.digests = {
        name: _digest(own)
        for name, own in zip(DIGESTED, [*columns, links], strict=True)
        if len(own.values)
    }
    has_any = summary.digests or summary.coverage or summary.loose_ends
    columns.append(DAY_SUMMARIES.to_nested([summary] if has_any else []))
    counts, sizes = [len(each.values) for each in columns], [each.nbytes for each in columns]
    heads = [[meter_id], [number], [summary.digests], [counts], [sizes]]
    return pa.Table.from_arrays([*heads, links, *columns], schema=_DAY_SCHEMA)


def _digest(rows: pa.Array) -> int:
    data = pa.record_batch([rows], ["rows"]).serialize()
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), signed=True)


def _status_changes(job: Job, days: MeterDays) -> DataFrame:
    changes = job.store.read(tables.STATUS_CHANGES).where(days.dated)
    return changes.withColumn("time", F.unix_micros("time")).select(
        "meter_id",
        F.col("time").alias("start"),
        (F.col("time") + 1).alias("end"),
        F.struct(*tables.STATUS_CHANGES.schema.names).alias("status"),
    )


def _stitch_groups(
    stored: DataFrame, days: MeterDays, groups: Mapping[str, list[str]]
) -> DataFrame:
    """A row for each cooperative detection, from a task for each group and ten minutes."""

    def stitch(key: tuple[Any, ...], windows: pa.Table) -> pa.Table:
        layers = defaultdict(list)
        meter_ids = windows["meter_id"].to_pylist()
        for meter_id, layer in zip(meter_ids, layers_of(windows, Traces), strict=True):
            layers[meter_id].append(layer)
        start = key[1].as_py() * _GROUP_PERIOD
        found = group_detections(layers, Span(start, start + _GROUP_PERIOD))
        columns = [
            [each.meter_id for each in found],
            [each.start_time for each in found],
            [each.start_time + 1 for each in found],
            to_plain(found, _SHARED_SCHEMA.field("shared").type),
        ]
        return pa.Table.from_arrays(columns, schema=_SHARED_SCHEMA)

    leaders = {member: own[0] for own in groups.values() for member in own}
    members = stored.sparkSession.createDataFrame(
        pa.table({"meter_id": list(leaders), "group": list(leaders.values())})
    )
    windows = windows_with(stored.where(days.touching), *columns_of(Traces))
    rows = windows.join(F.broadcast(members), "meter_id")
    rows = rows.withColumn("period", periods(_GROUP_PERIOD, GROUP_REACH))
    tasks = spread(rows, len(days), "group", "period")
    return tasks.applyInArrow(stitch, spark_schema(_SHARED_SCHEMA))
