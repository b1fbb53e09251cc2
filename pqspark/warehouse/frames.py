"""Rows and tables as Spark DataFrames."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from pqspark.tables.table import Table
from pqspark.times import DAY
from pqspark.warehouse import jvm


def spark_schema(schema: pa.Schema) -> StructType:
    return StructType([StructField(field.name, from_arrow_type(field.type)) for field in schema])


def plain_schema(table: Table) -> StructType:
    """The table's columns with times as microseconds, which no session's time zone can shift."""
    return spark_schema(_plain(table.schema))


def stored_schema(table: Table) -> StructType:
    """With the comments, and the `date` that it is partitioned by."""
    return StructType(
        [
            StructField(each.name, from_arrow_type(each.type), metadata={"comment": text.decode()})
            for each in table.stored_schema
            for text in [each.metadata[b"comment"]]
        ]
    )


def to_frame(spark: SparkSession, table: Table, rows: Sequence[Any]) -> DataFrame:
    return spark.createDataFrame(table.to_arrow(rows), spark_schema(table.schema))


def to_rows(frame: DataFrame, table: Table) -> list[Any]:
    """Collect a small table as the dataclasses of its rows."""
    known = [name for name in table.schema.names if name in frame.columns]
    return table.from_arrow(frame.select(*map(_quoted, known)).toArrow())


def conform(frame: DataFrame, table: Table) -> DataFrame:
    """Select the table's columns with their comments, from times or from microseconds."""
    given, made = dict(frame.dtypes), {}
    for field in table.schema:
        if field.name not in given:
            made[field.name] = F.lit(None)
        elif pa.types.is_timestamp(field.type) and given[field.name] == "bigint":
            made[field.name] = F.timestamp_micros(_quoted(field.name))
    if table.dated_by not in (None, "date"):
        time = made.get(table.dated_by, _quoted(table.dated_by))
        made["date"] = F.date_from_unix_date(floor_divide(F.unix_micros(time), DAY).cast("int"))
    schema = stored_schema(table)
    rows = (frame.withColumns(made) if made else frame).to(schema)
    if not jvm.is_connect(frame.sparkSession):
        return rows
    # A Connect client names each string's collation. Delta would store that as the column's type,
    # which no other reader knows. A type that is given as text has none.
    return rows.select(
        *(
            _quoted(each.name)
            .cast(each.dataType.simpleString())
            .alias(each.name, metadata=each.metadata)
            for each in schema
        )
    )


def completed(frame: DataFrame, table: Table) -> DataFrame:
    """A stored table, with null in the columns that were added since its last write."""
    stored = set(frame.columns)
    added = {
        each.name: F.lit(None).cast(from_arrow_type(each.type))
        for each in table.schema
        if each.name not in stored
    }
    return frame.withColumns(added) if added else frame


def floor_divide(number: Column, divisor: int) -> Column:
    """Exact for 64-bit integers, where `/` would round."""
    return F.call_function("div", number - F.pmod(number, F.lit(divisor)), F.lit(divisor))


def text_literal(text: str) -> str:
    """Any text as a SQL string, with all but ASCII letters and digits escaped."""
    escaped = (
        char if char.isascii() and char.isalnum() else f"\\U{ord(char):08x}" for char in text
    )
    return f"'{''.join(escaped)}'"


def identifier(name: str) -> str:
    """Any name as one SQL identifier."""
    return "`" + name.replace("`", "``") + "`"


def _quoted(name: str) -> Column:
    return F.col(identifier(name))


def _plain(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        field.with_type(pa.int64()) if pa.types.is_timestamp(field.type) else field
        for field in schema
    )
