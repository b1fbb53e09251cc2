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
    """Select the table's columns, from times or from microseconds.

    Types are given as text. A Connect client would otherwise name each string's collation, and
    Delta would store that as the column's type, which no other reader knows.
    """
    schema, given, values = spark_schema(table.schema), dict(frame.dtypes), {}
    for field in schema:
        name, kind = identifier(field.name), field.dataType.simpleString()
        if field.name not in given:
            name = "NULL"
        elif (given[field.name], kind) == ("bigint", "timestamp"):
            name = f"timestamp_micros({name})"
        values[field.name] = f"CAST({name} AS {kind})"
    if table.dated_by not in (None, "date"):
        time = f"unix_micros({values[table.dated_by]})"
        values["date"] = f"date_from_unix_date(int(({time} - pmod({time}, {DAY})) div {DAY}))"
    columns = (f"{value} AS {identifier(name)}" for name, value in values.items())
    return _with_present_records(frame, schema).selectExpr(*columns)


def _with_present_records(frame: DataFrame, schema: StructType) -> DataFrame:
    """Give records that an earlier release stored the fields that they lack.

    Only then is `to` called: it rebuilds every array, at a microsecond for each element.
    """
    given = dict(frame.dtypes)
    outdated = {
        field.name: field
        for field in schema
        for kind in [field.dataType.simpleString()]
        if "struct<" in kind and given.get(field.name, kind) != kind
    }
    if not outdated:
        return frame
    return frame.to(StructType([outdated.get(each.name, each) for each in frame.schema]))


def commented(frame: DataFrame, table: Table) -> DataFrame:
    """Conformed rows with their columns' comments, which Delta stores."""
    fields = stored_schema(table)
    return frame.select(*(_quoted(f.name).alias(f.name, metadata=f.metadata) for f in fields))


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
