"""Variations that cross a midnight, and the far days that change with them."""

from dataclasses import dataclass, field
from typing import Annotated

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark.analysis.history import carried_variations, days_changed, loose_ends
from pqspark.analysis.results import Outline
from pqspark.analysis.summary import DAY_SUMMARIES
from pqspark.detectors.voltage_variation import Variation
from pqspark.engine.publishing.layers import layers_of, spread, windows_with
from pqspark.tables.columns import from_arrow
from pqspark.tables.table import Table
from pqspark.times import DAY, SpanSet
from pqspark.warehouse.frames import spark_schema, to_rows
from pqspark.warehouse.meter_days import MeterDays, day_of, day_span
from pqspark.warehouse.store import Warehouse


@dataclass
class Carried:
    """What one meter's days take from beyond the days beside them."""

    meter_id: Annotated[str, "The meter."]
    variations: Annotated[list[Variation], "Those that touch a midnight, whole."]
    days: Annotated[list[int], "The days that differ for it."] = field(default_factory=list)


_CARRIED = Table("carried", Carried)


def carry(store: Warehouse, stored: DataFrame, days: MeterDays) -> list[Carried]:
    """For meters that have any: from the windows on `days`, and the summaries of all other days."""
    by_meter = days.by_meter

    def join(rows: pa.Table) -> pa.Table:
        meter_id = rows["meter_id"][0].as_py()
        summaries = rows.filter(rows["day"].is_valid())
        ends = from_arrow(summaries["loose_ends"], list[Variation])
        before = dict(zip(summaries["day"].to_pylist(), ends, strict=True))
        layers = layers_of(rows.filter(rows["day"].is_null()), Outline)
        own = [day for span in by_meter[meter_id] for day in span.cut(DAY)]
        after = before | {day.start // DAY: loose_ends(day, layers) for day in own}
        variations = carried_variations(after)
        changed = days_changed(carried_variations(before), variations)
        reached = SpanSet(day.widen(DAY, DAY) for day in [*own, *map(day_span, changed)])
        near = [each for each in variations if reached.within(each.span)]
        return _CARRIED.to_arrow(
            [Carried(meter_id, near, sorted(changed))] if near or changed else []
        )

    windows = windows_with(stored.where(days.touching), "asked", "variations")
    summaries = store.read(DAY_SUMMARIES).where("loose_count > 0")
    rows = windows.unionByName(
        summaries.select("meter_id", day_of("start_time").alias("day"), "loose_ends"), True
    ).where(F.col("meter_id").isin(list(by_meter)))
    grouped = spread(rows, len(by_meter) // 50, "meter_id")
    return to_rows(grouped.applyInArrow(join, spark_schema(_CARRIED.schema)), _CARRIED)
