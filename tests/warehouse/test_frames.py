"""Any frame with a table's values takes that table's types."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, NamedTuple

from pqspark.tables.table import Table, Time
from pqspark.warehouse.frames import conform, spark_schema


class Part(NamedTuple):
    first: int
    added: str | None
    last: int


@dataclass
class Row:
    time: Annotated[Time, "When."]
    parts: Annotated[list[Part], "Records."]
    samples: Annotated[list[float], "Many."]


TABLE = Table("rows", Row, dated_by="time")


def test_an_earlier_releases_records_gain_their_fields_by_name(spark):
    earlier = spark.sql("SELECT -1L AS time, array(struct(2L AS last, 1L AS first)) AS parts")
    rows = conform(earlier, TABLE)
    assert rows.schema.simpleString() == spark_schema(TABLE.stored_schema).simpleString()
    (row,) = rows.collect()
    assert (row.parts, row.samples, row.date) == ([(1, None, 2)], None, date(1969, 12, 31))


def test_arrays_of_the_right_type_are_not_rebuilt(spark, capsys):
    conform(spark.range(1).selectExpr("id AS time", "array(rand()) AS samples"), TABLE).explain()
    plan = capsys.readouterr().out
    assert "samples" in plan
    assert "transform(" not in plan
