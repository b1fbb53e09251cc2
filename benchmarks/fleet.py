"""Findings and the report on a large warehouse: python -m benchmarks.fleet [EVENTS...]

The result tables are made up: 1,000 meters for two weeks, of which one in five has a failing cable.
The driver has 2 GiB. The latest event of each finding has 0.6 s of six channels at 7,680 Hz.
"""

import math
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

import pqspark
from benchmarks.probes import usage
from pqspark import Meter, tables
from pqspark.analysis.summary import DAY_SUMMARIES
from pqspark.diagnosis.failures.history import IGNORED_CAUSES
from pqspark.fleet.condition import assess_fleet
from pqspark.report.page import write_report
from pqspark.settings import Settings
from pqspark.tables.table import Table
from pqspark.times import DAY, HOUR, parse_time
from pqspark.warehouse.store import Warehouse

START, DAYS = parse_time("2026-03-02"), 14
METERS = {
    f"meter-{number}": Meter(
        meter_id=f"meter-{number}",
        nominal_voltage=7200,
        nominal_frequency=60,
        site=f"site-{number // 10}",
        surveyed_from=START,
    )
    for number in range(1000)
}


def rows(spark: SparkSession, each_meter: int, *columns: str) -> DataFrame:
    """Rows numbered `n` for each meter `m`."""
    numbered = spark.range(0, len(METERS) * each_meter, 1, 2).selectExpr(
        f"id % {len(METERS)} AS m", f"id div {len(METERS)} AS n"
    )
    return numbered.selectExpr("*", "concat('meter-', m) AS meter_id", *columns)


def standing_tables(spark: SparkSession) -> dict[Table, DataFrame]:
    day = f"{START} + n * {DAY}"
    return {
        tables.COVERAGE: rows(
            spark,
            1,
            f"{START} AS start_time",
            f"{START + DAYS * DAY} AS end_time",
            "7680 AS sample_rate",
        ),
        tables.INTERVAL_STATS: rows(
            spark,
            DAYS * 12 * 3,
            "array('va', 'vb', 'vc')[int(n % 3)] AS channel",
            f"{START} + n div 3 * {2 * HOUR} AS interval_start",
            "7200 AS interval_s",
            "7200 AS covered_s",
            "1 + randn(1) / 100 AS rms_avg_pu",
            "2 + rand(2) / 10 AS thd_percent",
            "0.2 + rand(3) / 10 AS pst",
            "false AS flagged",
        ),
        tables.DAILY_STATS: rows(
            spark,
            DAYS,
            f"date_from_unix_date(int(({day}) div {DAY})) AS date",
            f"{day} AS start_time",
            f"{day} + {DAY} AS end_time",
            "86400 AS covered_s",
            "1 AS coverage",
            "map('va', 0.3, 'vb', 0.3, 'vc', 0.3) AS plt_max_by_channel",
        ),
    }


def events(spark: SparkSession, count: int) -> DataFrame:
    each_meter = count // len(METERS)
    return rows(
        spark,
        each_meter,
        "substr(md5(concat(m, ' ', n)), 1, 20) AS event_id",
        f"{START} + bigint((n + 0.9 * rand(4)) * {DAYS * DAY // each_meter}) AS start_time",
        f"""CASE WHEN m % 5 = 0 AND n % 10 = 1 THEN 'incipient_fault'
            WHEN n % 10 = 0 THEN 'unknown'
            WHEN n % {each_meter // 14} = 2 THEN 'capacitor_on'
            WHEN n % 3 = 0 THEN 'tap_change' ELSE 'load_switching' END AS cause""",
        "rand(5) AS depth",
        "power(10, 3 * rand(6) - 2) AS length_s",
    ).selectExpr(
        "*",
        """CASE cause WHEN 'unknown' THEN 'sag' WHEN 'incipient_fault' THEN 'transient'
           ELSE 'rms_step' END AS event_type""",
        "if(cause = 'unknown', length_s, 0.01) AS duration_s",
        "start_time + bigint(duration_s * 1e6) AS end_time",
        "if(cause = 'incipient_fault', 'a', 'abc') AS phases",
        "if(cause = 'unknown', 0.9 * depth, 0.99) AS magnitude_pu",
        "if(cause = 'unknown', 2 - 2 * depth, NULL) AS severity",
        "magnitude_pu < 0.7 AND duration_s > 0.02 AS itic_violation",
        "0.006 AS step_pu",
        "0.9 AS cause_confidence",
        "array('rms_gradient', 'modified_median') AS detectors",
        "false AS truncated",
        "0 AS waveform_omitted_s",
        """map('fault_current_a', 900 + n, 'fault_cycles', 0.5, 'inception_angle_deg', 85,
               'on_phase_a', 1, 'kvar', 600, 'kvar_a', 200, 'kvar_b', 200, 'kvar_c', 200
           ) AS measurements""",
    )


def waveforms(store: Warehouse) -> DataFrame:
    latest = store.read(tables.FINDINGS).selectExpr(
        "get(event_ids, size(event_ids) - 1) AS event_id", "meter_id", "last_seen AS start_time"
    )
    sine = store.spark.createDataFrame(
        [([10_182 * math.sin(k * math.pi / 64) for k in range(4608)],)], "samples array<float>"
    )
    return latest.crossJoin(sine).selectExpr(
        "*", "7680 AS sample_rate", "explode(array('va', 'vb', 'vc', 'ia', 'ib', 'ic')) AS channel"
    )


def summaries(store: Warehouse) -> DataFrame:
    """The summaries that the stitch would have left of the events, with a day's flicker each."""
    caused = store.read(tables.EVENTS).where(~F.col("cause").isin(*IGNORED_CAUSES))
    event = "struct(unix_micros(start_time) AS time, event_id, cause, measurements)"
    events = caused.groupBy("meter_id", F.unix_date("date").alias("day")).agg(
        F.collect_list(F.expr(event)).alias("events")
    )
    days = rows(store.spark, DAYS, f"int({START // DAY} + n) AS day")
    return days.join(events, ["meter_id", "day"], "left").selectExpr(
        "meter_id",
        "events",
        f"day * {DAY} AS start_time",
        f"""array(struct(day * {DAY} AS start_time, (day + 1) * {DAY} AS end_time,
                         7680D AS sample_rate, array('va') AS channels)) AS coverage""",
        f"""transform(sequence(0, 35), k -> struct(day * {DAY} + k div 3 * {2 * HOUR} AS time,
            array('va', 'vb', 'vc')[k % 3] AS channel, 0.25D AS severity)) AS flicker""",
    )


def assess(store: Warehouse) -> None:
    assessed = assess_fleet(store.read(DAY_SUMMARIES), METERS, Settings()).cache()
    for table in (tables.FINDINGS, tables.METER_HEALTH):
        store.replace(table, assessed.select(F.inline(table.name)))
    assessed.unpersist()


def cpu_s() -> float:
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return sum(sum(each.cpu_times()[:4]) for each in processes)


def timed(spark: SparkSession, name: str, work: Callable[[], object]) -> tuple[float, float]:
    with usage(spark) as used:
        started, cpu_before = time.perf_counter(), cpu_s()
        work()
        took = time.perf_counter() - started, cpu_s() - cpu_before
    print(
        f"  {name}: {took[0]:.1f} s, {took[1]:.1f} s of CPU, Python driver {used.driver_mib:.0f} "
        "MiB",
        flush=True,
    )
    return took


def main(counts: list[int]) -> None:
    os.environ.setdefault("PQSPARK_DRIVER_MEMORY", "2g")
    spark = pqspark.get_session("local[2]")
    print(f"Driver memory: {spark.conf.get('spark.driver.memory')}")
    times = []
    with tempfile.TemporaryDirectory() as folder:
        store, out = Warehouse(spark, folder), Path(folder) / "report.html"
        store.stamp()
        store.put(tables.METERS, list(METERS.values()), "meter_id")
        for table, frame in standing_tables(spark).items():
            store.replace(table, frame)
        for count in sorted(counts, reverse=True):  # The largest bears the cold start.
            print(f"{count:,} events")
            store.replace(tables.EVENTS, events(spark, count))
            store.replace(DAY_SUMMARIES, summaries(store))
            findings = timed(spark, "findings", lambda: assess(store))
            store.replace(tables.EVENT_WAVEFORMS, waveforms(store))
            report = timed(spark, "report", lambda: write_report(spark, out, warehouse=folder))
            times.append({"findings": findings, "report": report})
            print(
                f"  {store.read(tables.FINDINGS).count()} findings; the report has "
                f"{out.stat().st_size / 1e6:.1f} MB"
            )
    for name, (wall, cpu) in times[-1].items():
        most = times[0][name]
        print(
            f"{name}: {max(counts) / min(counts):g} times the events take {most[0] / wall:.2f} "
            "times "
            f"as long ({most[1] / cpu:.2f} in CPU)"
        )


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [100_000, 1_000_000])
