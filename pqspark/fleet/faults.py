"""Faults placed on their lines, on Spark: a task for each meter, with its line's other end."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.diagnosis.location import locate_faults
from pqspark.tables.archive import Meter
from pqspark.times import SpanSet
from pqspark.warehouse.frames import spark_schema
from pqspark.warehouse.meter_days import MeterDays


def locate_fleet_faults(
    stages: DataFrame, days: MeterDays, meters: Mapping[str, Meter]
) -> DataFrame:
    """The rows of `faults` on some days, from all of `fault_stages`."""
    by_meter = days.by_meter
    ends = {key: [key, *filter(None, [meters[key].remote_meter_id])] for key in by_meter}
    known = {end: meters[end] for own in ends.values() for end in own if end in meters}

    def locate(key: tuple[Any, ...], rows: pa.Table) -> pa.Table:
        meter_id = key[0].as_py()
        faults = locate_faults(tables.FAULT_STAGES.from_arrow(rows), known)
        wanted = SpanSet(by_meter[meter_id])
        return tables.FAULTS.to_arrow(
            [each for each in faults if each.meter_id == meter_id and wanted.holds(each.start_time)]
        )

    pairs = [{"line": key, "meter_id": end} for key, own in ends.items() for end in set(own)]
    lines = stages.sparkSession.createDataFrame(pa.Table.from_pylist(pairs))
    near = stages.where(days.with_days_beside().with_meters(ends.__getitem__).dated)
    grouped = near.join(F.broadcast(lines), "meter_id").groupBy("line")
    return grouped.applyInArrow(locate, spark_schema(tables.FAULTS.schema))
