"""Coverage, findings and health on Spark: a call for each meter, with its daily summaries."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark.analysis.summary import ASSESSED, DAY_SUMMARIES, assess
from pqspark.diagnosis.failures.assessment import fleet_present
from pqspark.settings import Settings
from pqspark.tables.archive import Meter
from pqspark.tables.follow_up import Review
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import spark_schema

_SCHEMA = pa.schema({each.name: pa.list_(pa.struct(each.schema)) for each in ASSESSED})
_METERS_PER_TASK = 20


#: The columns of the summaries that are needed.
EVIDENCE = ("meter_id", "start_time", "coverage", "events", "flicker")


def assess_fleet(
    summaries: DataFrame,
    meters: Mapping[str, Meter],
    settings: Settings,
    reviews: Sequence[Review] = (),
) -> DataFrame:
    """A row for each meter, with an array of its rows for each of `ASSESSED`."""
    spark, options = summaries.sparkSession, settings.findings
    ends = summaries.groupBy("meter_id").agg(F.max(F.array_max("coverage.end_time")).alias("end"))
    present = fleet_present(row.end for row in ends.collect() if row.end is not None)
    if present is None:
        return spark.createDataFrame(_SCHEMA.empty_table(), spark_schema(_SCHEMA))

    def judge(rows: pa.Table) -> pa.Table:
        days = DAY_SUMMARIES.from_arrow(rows.filter(rows["start_time"].is_valid()))
        meter_id = rows["meter_id"][0].as_py()
        reviewed = [each for each in reviews if each.meter_id == meter_id]
        found = assess(meters[meter_id], days, present, options, reviewed)
        arrays = [table.to_nested(own) for table, own in zip(ASSESSED, found, strict=True)]
        return pa.Table.from_arrays(arrays, schema=_SCHEMA)

    everyone = spark.createDataFrame(pa.table({"meter_id": pa.array(list(meters), pa.string())}))
    rows = summaries.select(*EVIDENCE).unionByName(everyone, allowMissingColumns=True)
    tasks = min(-(-len(meters) // _METERS_PER_TASK), jvm.cores(spark))
    grouped = rows.repartition(tasks, "meter_id").groupBy("meter_id")
    return grouped.applyInArrow(judge, spark_schema(_SCHEMA))
