"""How cost grows: python -m benchmarks.scaling [PART...]"""

import shutil
import subprocess
import sys
import time
from collections import defaultdict
from itertools import count
from pathlib import Path

from pyspark.sql import functions as F

import pqspark
from benchmarks import archives
from benchmarks.harness import in_scratch, race, ratio, run_parts
from benchmarks.probes import usage
from benchmarks.speed import analyze
from pqspark.analysis.window import overlap_for
from pqspark.engine.planning.windows import Grid, plan_windows, task_count
from pqspark.settings import Settings
from pqspark.times import ALL_TIME, DAY, SECOND

ROUNDS = 3


def fixed(folder: Path) -> None:
    """A whole process that analyses one minute, against one that writes one Delta table."""
    archives.write_frames(folder / "minute", 1, 1)
    bare = "import sys, pqspark as p; p.get_session().range(1).write.save(sys.argv[1], 'delta')"
    job = ("-m", "pqspark", "analyze", "--source", folder / "minute", "--warehouse")
    fresh = (folder / str(number) for number in count())
    contenders = {
        "analyze": lambda: _python(*job, next(fresh)),
        "bare": lambda: _python("-c", bare, next(fresh)),
    }
    _print_ratio("One minute against a bare session", *race(contenders, ROUNDS, time.time).values())


def cores(folder: Path) -> None:
    """Two even meters."""
    archives.write_frames(folder / "fleet", 2, 310)
    _one_core_against_two(folder, 2)


def skew(folder: Path) -> None:
    """One meter of 17 at 16 times the others' rate."""
    archives.write_frames(folder / "fleet", 17, 60, rate=1920.0)
    archives.write_frames(folder / "fleet", 1, 60, rate=30720.0)
    _one_core_against_two(folder, 17)


def storm(folder: Path) -> None:
    """One meter of four with a sag every three seconds."""
    archives.write_frames(folder / "fleet", 4, 40)
    archives.write_frames(folder / "fleet", 1, 40, storm=True)
    _one_core_against_two(folder, 4, rounds=1)


def _one_core_against_two(folder: Path, meters: int, rounds: int = 2) -> None:
    """The time of the fleet's samples, beyond that of a small job."""
    archives.write_frames(folder / "small", 2, 10)
    further = defaultdict(list)
    for width in (1, 2):
        spark = pqspark.get_session(f"local[{width}]")
        analyze(spark, folder / "small")
        for _ in range(rounds):
            small_s = analyze(spark, folder / "small")
            further[width].append(analyze(spark, folder / "fleet", meters) - small_s)
        spark.stop()
    _print_ratio("One core against two", further[1], further[2])


def size(folder: Path) -> None:
    """Ten times the meters, and ten times the duration."""
    spark, seconds = pqspark.get_session("local[2]"), []
    shapes = [(2, 60), (20, 60), (2, 600)]
    archives.write_frames(folder / "warm-up", 2, 60)
    for _ in range(2):
        analyze(spark, folder / "warm-up")
    for meters, minutes in shapes:
        archives.write_frames(folder / "archive", meters, minutes)
        with usage(spark) as used:
            seconds.append(analyze(spark, folder / "archive", meters))
        shutil.rmtree(folder / "archive")
        print(
            f"{meters} meters for {minutes} min: {seconds[-1]:.0f} s, "
            f"{seconds[-1] / seconds[0]:.1f} times the first; worker {used.worker_mib:.0f} MiB, "
            f"driver {used.driver_mib:.0f} MiB, JVM heap {used.heap_mib:.0f} MiB"
        )


def planner() -> None:
    """A day's plan for 10,000 meters on 90 cores, from simulated row groups of 90 s."""
    spark, settings, length = pqspark.get_session("local[2]"), Settings(), 90 * SECOND
    groups, start = DAY // length, F.col("id") % (DAY // length) * length
    pieces = spark.range(10_000 * groups).select(
        F.floor(F.col("id") / groups).cast("string").alias("meter_id"),
        start.alias("first_time"),
        (start + length - 1).alias("last_time"),
        F.lit(90 * 7680 * 6).alias("samples"),
        F.col("id").alias("digest"),
    )
    started = time.perf_counter()
    with usage(spark) as used:
        grid = Grid(settings.window_length, *overlap_for(settings))
        plan = plan_windows(pieces, grid, ALL_TIME)
        windows, samples = plan.agg(F.count("*"), F.sum("samples")).collect()[0]
    print(
        f"Planned {windows:,} windows in {task_count(windows, samples, 90):,} tasks, in "
        f"{time.perf_counter() - started:.0f} s; driver {used.driver_mib:.0f} MiB"
    )


def _python(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def _print_ratio(label: str, slower: list[float], faster: list[float]) -> None:
    pairs = ", ".join(
        f"{one:.1f} and {other:.1f}" for one, other in zip(slower, faster, strict=True)
    )
    print(f"{label}: {ratio(slower, faster)}, from {pairs} s")


if __name__ == "__main__":
    run_parts(*map(in_scratch, (fixed, cores, skew, storm, size)), planner)
