"""Rows of `window_results` as the layers that the stitch takes."""

from dataclasses import fields
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, GroupedData
from pyspark.sql import functions as F

from pqspark.analysis.history import Content, Layer
from pqspark.tables.columns import records
from pqspark.times import Span
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import floor_divide

_GROUPS_PER_TASK = 20


def columns_of(*contents: Any) -> list[str]:
    return [field.name for content in contents for field in fields(content)]


def windows_with(stored: DataFrame, *columns: str) -> DataFrame:
    return stored.where(F.col("kind") == "window").select(
        "meter_id",
        "run_id",
        F.unix_micros("analysed_at").alias("analysed_at"),
        F.unix_micros("start_time").alias("start"),
        F.unix_micros("end_time").alias("end"),
        *columns,
    )


def layers_of(windows: pa.Table, content: type[Content]) -> list[Layer[Content]]:
    """Rows from `windows_with`."""
    contents = records(dict(zip(windows.column_names, windows.columns, strict=True)), content)
    heads = (windows[name].to_pylist() for name in ("run_id", "analysed_at", "start", "end"))
    return [
        Layer(run_id, analysed_at, Span(start, end), own)
        for run_id, analysed_at, start, end, own in zip(*heads, contents, strict=True)
    ]


def periods(length: int, reach: int = 0) -> Column:
    """A row for each period of the clock, by number, within `reach` of `start` to `end`."""
    bounds = (
        floor_divide(time, length) for time in (F.col("start") - reach, F.col("end") + reach - 1)
    )
    return F.explode(F.sequence(*bounds))


def spread(frame: DataFrame, groups: int, *keys: str) -> GroupedData:
    """Group over all cores: Spark would judge by bytes, and give this work to one task."""
    cores = jvm.cores(frame.sparkSession)
    tasks = min(groups, max(cores, min(groups // _GROUPS_PER_TASK, 4 * cores)))
    return frame.repartition(max(tasks, 1), *keys).groupBy(*keys)
