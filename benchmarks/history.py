"""A warehouse with a long past, made from one day that was really analysed.

The past's source files are empty, so a run that opened one would reject it.
"""

import json
import re
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake
from deltalake.transaction import AddAction
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import pqspark
from benchmarks import archives
from pqspark import tables
from pqspark.analysis.results import WINDOW_ROWS
from pqspark.analysis.summary import DAY_SUMMARIES
from pqspark.diagnosis.failures.flicker import FLICKER_BLOCK, Reading, flicker_of
from pqspark.diagnosis.failures.history import CausedEvent
from pqspark.engine.planning import ledger
from pqspark.engine.reading.archive import SOURCE_INDEX, keyed_files
from pqspark.engine.reading.listing import locate
from pqspark.engine.reading.sources import reader_for
from pqspark.engine.runtime.job import running
from pqspark.settings import Settings
from pqspark.tables.ids import content_id
from pqspark.times import DAY, HOUR, SECOND, SECOND_NS, now, to_date

METERS = archives.listed(100)
RECORD_S, RATE = 30, 7680
FIRST_DAY = 20_000

_READ_DAYS = 4
_TIMES = re.compile(r"(.*_)?(time|start|end|at)|slot")
_COPIED = [*tables.DAY_TABLES, tables.EVENT_WAVEFORMS, WINDOW_ROWS, DAY_SUMMARIES]


class History:
    """A warehouse, and its source: a Delta table whose data files are also a plain folder."""

    def __init__(self, spark: SparkSession, root: Path, days: int) -> None:
        self.spark, self.warehouse, self.today = spark, root / "warehouse", FIRST_DAY + days
        self.late_day = max(self.today - 304, FIRST_DAY + 2)  # ten months back
        self.sources = {"Delta": root / "source", "folder": root / "source" / "data"}
        schema = tables.WAVEFORMS.schema
        write_deltalake(self.sources["Delta"], schema.empty_table())
        self.add_files([(meter.meter_id, FIRST_DAY, 12) for meter in METERS])
        pqspark.analyze(
            spark, warehouse=self.warehouse, source=self.sources["folder"], meters=METERS
        )

        past = range(FIRST_DAY + 1, self.today)
        self.add_files([(meter.meter_id, day, 12) for day in past for meter in METERS], empty=True)
        DeltaTable(self.sources["Delta"]).create_checkpoint()
        for table in _COPIED:
            _repeat(self.warehouse / table.name, days, self.late_day - FIRST_DAY)
        coverage = DeltaTable(self.warehouse / "coverage").to_pyarrow_table()
        copies = [_shifted_table(coverage, day) for day in range(1, days)]
        write_deltalake(self.warehouse / "coverage", pa.concat_tables(copies), mode="append")

    def add_files(self, records: list[tuple[str, int, int]], empty: bool = False) -> None:
        """A record with an rms step for each meter, day and hour."""
        (minute,), added = archives.minutes("", 1, first=5, rate=RATE), []
        for meter_id, day, hour in records:
            start = day * DAY + hour * HOUR
            path = self.sources["folder"] / str(day) / f"{meter_id}-{hour}.parquet"
            path.parent.mkdir(parents=True, exist_ok=True)
            known = path.exists()
            if empty:
                path.touch()
            else:
                record = replace(minute, meter_id=meter_id, start_ns=start * 1000)
                pq.write_table(archives.frame_table(record.part(0, RECORD_S * RATE)), path)
            bounds = {"meter_id": meter_id, "start_ns": start * 1000}
            ends = bounds | {"start_ns": start * 1000 + RECORD_S * SECOND_NS}
            statistics = json.dumps(
                {"numRecords": RECORD_S, "minValues": bounds, "maxValues": ends}
            )
            name = str(path.relative_to(self.sources["Delta"]))
            if not known:
                added.append(AddAction(name, path.stat().st_size, {}, 0, True, statistics))
        if added:
            source = DeltaTable(self.sources["Delta"])
            source.create_write_transaction(added, "append", source.schema())

    def pretend_analysed(self, source: Path, settings: Settings) -> None:
        """Write the index and the ledger that runs over all of a source would have left."""
        with running(self.spark, self.warehouse, "maintain", settings) as job:
            reader = reader_for(job, source)
            files = keyed_files(job, locate(job, source, reader.storage), reader)
            start = f"day * {DAY} + bigint(regexp_extract(uri, '-([0-9]+).parquet')) * {HOUR}"
            rows = (
                files.selectExpr(
                    "*",
                    f"'{content_id(reader.name)}' AS source",
                    "uri AS path",
                    "regexp_extract(uri, '/(m[0-9]+)-[0-9]+.parquet') AS meter_id",
                    "bigint(regexp_extract(uri, '/data/([0-9]+)/')) AS day",
                    f"{start} AS first_time",
                    f"first_time + {RECORD_S * SECOND} AS last_time",
                    f"bigint({RECORD_S * RATE * 6}) AS samples",
                    "pmod(xxhash64(uri), 1000000000) AS digest",
                    "0 AS rereads",
                )
                .withColumn(
                    "pointers",
                    F.expr(
                        "array(struct(0L AS row_group, first_time, last_time, samples, digest))"
                    ),
                )
                .localCheckpoint()
            )
            job.store.replace(SOURCE_INDEX, rows.coalesce(1).sortWithinPartitions("day"))

            meters = {each.meter_id: each for each in job.store.rows(tables.METERS)}
            rules = {
                ledger.ANALYSED: ledger.analysis_rules(settings, meters),
                ledger.PUBLISHED: ledger.publishing_rules(
                    settings.incidents.clock_tolerance_s, meters
                ),
            }
            stages = [
                {"stage": stage, "meter_id": key, "rules": digest}
                for stage, own in rules.items()
                for key, digest in own.items()
            ]
            days = rows.groupBy("meter_id", "day").agg(F.sum("digest").alias("digest"))
            entries = days.join(
                self.spark.createDataFrame(pa.Table.from_pylist(stages)), "meter_id"
            )
            entries = entries.selectExpr(
                "*",
                "if(stage = 'analysed', digest, NULL) AS data",
                "md5(string(day)) AS run_id",
                f"{now()} - day AS written_at",
                "true AS whole",
            )
            job.store.replace(ledger.LEDGER, entries.coalesce(1))


def _repeat(folder: Path, days: int, late: int) -> None:
    """Copy each file of the first day to all later ones.

    Far from tonight and from the late day, only the log's times are shifted, which is quicker.
    """
    table, added = DeltaTable(folder), []
    ranged = table.metadata().configuration["delta.dataSkippingStatsColumns"].split(",")
    for number, uri in enumerate(table.file_uris()):
        rows = pq.ParquetFile(uri).read()
        rows = rows.select([name for name in rows.column_names if name != "date"])
        bounds = {name: pc.min_max(rows[name]).as_py() for name in ranged}
        for day in range(1, days if len(rows) else 0):
            date = str(to_date((FIRST_DAY + day) * DAY))
            path = folder / f"date={date}" / f"{number}.parquet"
            path.parent.mkdir(exist_ok=True)
            if folder.name == DAY_SUMMARIES.name:
                pq.write_table(_with_evidence(_shifted_table(rows, day)), path, store_schema=False)
            elif min(days - day, abs(late - day)) <= _READ_DAYS:
                pq.write_table(_shifted_table(rows, day), path, store_schema=False)
            else:
                path.hardlink_to(uri)
            name, statistics = str(path.relative_to(folder)), _statistics(len(rows), bounds, day)
            added.append(AddAction(name, path.stat().st_size, {"date": date}, 0, True, statistics))
    if added:
        table.create_write_transaction(added, "append", table.schema(), ["date"])
        DeltaTable(folder).create_checkpoint()


def _statistics(rows: int, bounds: dict[str, dict[str, object]], days: int) -> str:
    statistics = {
        "numRecords": rows,
        "minValues": {name: each["min"] for name, each in bounds.items()},
        "maxValues": {name: each["max"] for name, each in bounds.items()},
        "nullCount": dict.fromkeys(bounds, 0),
    }
    return json.dumps(
        statistics, default=lambda time: (time + timedelta(days)).isoformat(timespec="milliseconds")
    )


def _with_evidence(summaries: pa.Table) -> pa.Table:
    """Give each summary what a whole day leaves: its flicker, and a bank's two operations.

    Every tenth meter has a load that makes one phase flicker all day.
    """
    rows = DAY_SUMMARIES.from_arrow(summaries)
    random = np.random.default_rng(rows[0].start_time)
    names = ["kvar", "kvar_a", "kvar_b", "kvar_c", "step_a_pu", "step_b_pu", "step_c_pu"]
    sizes = np.array([600, 200, 200, 200, 0.01, 0.01, 0.01])
    for row in rows:
        blocks = range(row.start_time, row.start_time + DAY, FLICKER_BLOCK)
        usual = {"va": 0.2 + 0.4 * row.meter_id.endswith("0"), "vb": 0.2, "vc": 0.2}
        row.flicker = flicker_of(
            Reading(time, name, level + random.uniform(0, 0.1))
            for time in blocks
            for name, level in usual.items()
        )
        row.events = [
            CausedEvent(
                row.start_time + hour * HOUR,
                random.bytes(10).hex(),
                cause,
                dict(
                    zip(names, (sizes * random.normal(1, 0.01, len(names))).tolist(), strict=True)
                ),
            )
            for hour, cause in ((7, "capacitor_on"), (21, "capacitor_off"))
        ]
    return DAY_SUMMARIES.to_arrow(rows)


def _shifted_table(rows: pa.Table, days: int) -> pa.Table:
    columns = [
        _shifted(column.combine_chunks(), name, days * DAY)
        for name, column in zip(rows.column_names, rows.columns, strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=rows.schema)


def _shifted(array: pa.Array, name: str, by: int) -> pa.Array:
    kind = array.type
    if pa.types.is_struct(kind):
        parts = [_shifted(array.field(each.name), each.name, by) for each in kind]
        return pa.StructArray.from_arrays(parts, fields=list(kind), mask=array.is_null())
    if pa.types.is_list(kind) and pa.types.is_struct(kind.value_type):
        values = _shifted(array.values, name, by)
        return pa.ListArray.from_arrays(array.offsets, values, kind, mask=array.is_null())
    timed = pa.types.is_timestamp(kind) or (kind == pa.int64() and _TIMES.fullmatch(name))
    if timed and name != "analysed_at":
        return pc.add(array.cast(pa.int64()), by).cast(kind)
    return array
