"""One occurrence at several meters, on Spark: a task for each day."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.fleet.coincidence import REACH, Sighting, find_incidents
from pqspark.fleet.topology import networks_of
from pqspark.settings import Settings
from pqspark.tables.archive import Meter
from pqspark.times import DAY, Span, SpanSet, micros
from pqspark.warehouse.frames import floor_divide, spark_schema, to_frame


def link_incidents(
    events: DataFrame, days: Sequence[Span], meters: Mapping[str, Meter], settings: Settings
) -> DataFrame:
    """The incidents that have an event in some whole days, from all meters' events round them."""
    networks = networks_of(meters.values())
    if not networks:
        return to_frame(events.sparkSession, tables.INCIDENTS, [])
    tolerance, asked = micros(settings.incidents.clock_tolerance_s), SpanSet(days)
    reach = REACH * tolerance

    def link(key: tuple[Any, ...], rows: pa.Table) -> pa.Table:
        """The incidents that start in a day, and those that reach into it from a stored day."""
        day = Span(key[0].as_py() * DAY, (key[0].as_py() + 1) * DAY)
        columns = (rows[name].to_pylist() for name in Sighting._fields)
        found = find_incidents(map(Sighting._make, zip(*columns, strict=True)), networks, tolerance)
        first = day.start if asked.holds(day.start - 1) else day.start - 2 * tolerance
        own = [each for each in found if first <= each.start_time < day.end]
        return tables.INCIDENTS.to_arrow(own)

    start = F.col("start_time")
    reached = F.sequence(floor_divide(start - reach, DAY), floor_divide(start + reach, DAY))
    numbers = [day // DAY for span in days for day in range(*span, DAY)]
    return (
        _sightings(events)
        .withColumn("day", F.explode(reached))
        .where(F.col("day").isin(numbers))
        .groupBy("day")
        .applyInArrow(link, spark_schema(tables.INCIDENTS.schema))
    )


def _sightings(events: DataFrame) -> DataFrame:
    derived = {
        "start_time": F.unix_micros("start_time"),
        "end_time": F.unix_micros("end_time"),
        "downstream": F.expr("measurements['upstream'] <=> 0"),
    }
    return events.withColumns(derived).select(*Sighting._fields)
