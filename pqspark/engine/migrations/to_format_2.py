"""From format 1: typed windows, samples stored once, daily summaries, and the ledger.

No result table is written, and no sample is analysed.
"""

import json
import logging
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import WINDOW_ROWS, Details, Outline, Traces, from_json
from pqspark.analysis.summary import DAY_SUMMARIES, DIGESTED, summarise
from pqspark.engine.planning.ledger import EXPIRED, LEDGER, PUBLISHED, publishing_rules
from pqspark.engine.publishing.layers import columns_of, layers_of, periods, windows_with
from pqspark.engine.runtime.session import COLLECTING_SAMPLES, configured
from pqspark.tables.bookkeeping import Run
from pqspark.tables.columns import from_arrow
from pqspark.tables.table import Table
from pqspark.times import DAY, Span, now
from pqspark.warehouse.frames import conform, spark_schema
from pqspark.warehouse.layout import laid_out
from pqspark.warehouse.meter_days import day_of, day_span
from pqspark.warehouse.store import Warehouse, on_days

_BLOCK = 16 * DAY  # of windows in each commit
_EVIDENCE = (tables.EVENTS, tables.INTERVAL_STATS)

log = logging.getLogger(__name__)


def migrate(store: Warehouse) -> None:
    if store.has(WINDOW_ROWS):
        runs = sorted(store.rows(tables.RUNS), key=lambda run: run.started_at)
        healed = {one for run in runs if run.status == "finished" for one in run.healed_runs}
        unpublished = [
            run.run_id for run in runs if run.status != "finished" and run.run_id not in healed
        ]
        with configured(store.spark, COLLECTING_SAMPLES):
            _type_windows(store, unpublished)
        _summarise(store, unpublished)
        _start_ledger(store, runs, unpublished)
    store.drop("file_index")


def _type_windows(store: Warehouse, unpublished: list[str]) -> None:
    """Block by block, so that a rerun has only the rest to do."""
    waiting = store.read(WINDOW_ROWS).where("outline IS NOT NULL")
    days = waiting.groupBy(day_of("start_time").alias("day")).agg(
        F.count_distinct("meter_id"), F.sum(F.length("details"))
    )
    blocks: dict[int, list[tuple[int, int]]] = {}
    for day, meters, size in days.collect():
        blocks.setdefault((day - 1) * DAY // _BLOCK, [])  # Samples may start the day before.
        blocks.setdefault(day * DAY // _BLOCK, []).append((meters, size))
    for done, (number, sizes) in enumerate(sorted(blocks.items()), 1):
        log.info("Migrating to format 2: part %d of %d", done, len(blocks))
        where = on_days([Span(number * _BLOCK, (number + 1) * _BLOCK)])
        stored = store.snapshot(WINDOW_ROWS).where(where)
        typed = (
            stored.where("outline IS NOT NULL")
            .select(*tables.WINDOW_RESULTS.schema.names)
            .mapInArrow(_typed, spark_schema(WINDOW_ROWS.schema))
        )
        rest = _without_published(stored.where("outline IS NULL"), store, where, unpublished)
        rows = conform(typed, WINDOW_ROWS).union(conform(rest, WINDOW_ROWS))
        meters, size = max((each[0] for each in sizes), default=1), sum(each[1] for each in sizes)
        store.replace(WINDOW_ROWS, laid_out(rows, WINDOW_ROWS, meters, size, len(sizes)), where)


def _typed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        rows = []
        for row in WINDOW_ROWS.from_arrow(pa.Table.from_batches([batch])):
            outline, details = from_json(row.outline, Outline), from_json(row.details, Details)
            traces = from_json(row.traces or "{}", Traces)
            row.outline = row.details = row.traces = None
            rows.append(row.holding(outline, details, traces))
        yield from WINDOW_ROWS.to_arrow(rows).to_batches()


def _without_published(
    rows: DataFrame, store: Warehouse, where: str, unpublished: list[str]
) -> DataFrame:
    """All rows but the samples that `event_waveforms` has too."""
    key, count = ["meter_id", "channel", "start_time"], F.size("samples")
    kept = store.read(tables.EVENT_WAVEFORMS).where(where).select(*key, count.alias("count"))
    known = F.when(~F.col("run_id").isin(unpublished), count)
    return rows.withColumn("count", known).join(kept, [*key, "count"], "left_anti")


def _summarise(store: Warehouse, unpublished: list[str]) -> None:
    def summary(key: tuple[Any, ...], rows: pa.Table) -> pa.Table:
        meter_id, day = (each.as_py() for each in key)
        outlines = layers_of(rows.filter(rows["run_id"].is_valid()), Outline)
        results = {
            each.name: from_arrow(rows[each.name].drop_null(), each.row) for each in _EVIDENCE
        }
        results[tables.FAULT_SEQUENCES.name] = []
        own = summarise(meter_id, day_span(day), outlines, results)
        own.digests = dict.fromkeys(DIGESTED, 0)  # Whatever is stitched next differs from these.
        return DAY_SUMMARIES.to_arrow([own])

    published = store.read(WINDOW_ROWS).where(~F.col("run_id").isin(unpublished))
    rows = windows_with(published, *columns_of(Outline)).withColumn("day", periods(DAY))
    for table in _EVIDENCE:
        rows = rows.unionByName(_as_structs(store, table), allowMissingColumns=True)
    grouped = rows.groupBy("meter_id", "day")
    summaries = grouped.applyInArrow(summary, spark_schema(DAY_SUMMARIES.schema))
    store.replace(DAY_SUMMARIES, summaries.repartition("start_time"))


def _as_structs(store: Warehouse, table: Table) -> DataFrame:
    names = [name for name in table.schema.names if not name.endswith("harmonics")]
    day = F.unix_date("date").cast("long").alias("day")
    return store.read(table).select("meter_id", day, F.struct(*names).alias(table.name))


def _start_ledger(store: Warehouse, runs: list[Run], unpublished: list[str]) -> None:
    """Note what is published and what has expired.

    What is analysed is left to the next run, which finds it by the windows' fingerprints.
    """
    meters = {meter.meter_id: meter for meter in store.rows(tables.METERS)}
    rules = publishing_rules(_linked_with(runs), meters)
    known = pa.table(
        [list(rules), list(rules.values())],
        pa.schema({"meter_id": pa.string(), "rules": pa.string()}),
    )
    days = (
        windows_with(store.read(WINDOW_ROWS))
        .withColumn("day", periods(DAY))
        .groupBy("meter_id", "day")
        .agg(F.max(F.when(F.col("run_id").isin(unpublished), F.col("run_id"))).alias("run_id"))
        .join(store.spark.createDataFrame(known), "meter_id")
        .withColumns({"written_at": F.lit(now()), "whole": F.lit(False)})
    )
    published = days.withColumns(
        {"stage": F.lit(PUBLISHED), "rules": F.when(F.col("run_id").isNull(), F.col("rules"))}
    )
    expiries = [run.range_end for run in runs if run.command == "maintain" and run.range_end]
    if expiries:
        expired = days.where(F.col("day") < max(expiries) // DAY)
        published = published.unionByName(expired.withColumn("stage", F.lit(EXPIRED)))
    store.replace(LEDGER, published.coalesce(1))


def _linked_with(runs: list[Run]) -> float:
    """The clock tolerance of the stored incidents; none that is valid, if they may be outdated."""
    tolerance_s = 0.0
    for run in (each for each in runs if each.command == "analyze"):
        own = float(json.loads(run.settings)["incidents"]["clock_tolerance_s"])
        if run.status == "finished":
            tolerance_s = own
        elif own != tolerance_s or run.counts.get("meters_moved"):
            tolerance_s = 0.0
    return tolerance_s
