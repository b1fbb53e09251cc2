"""A night's cost against the length of the past: python -m benchmarks.nightly [ROUNDS [SHORT LONG]]

100 meters bring half a minute each, a 2,880th of a real day, so the past weighs that much more
here than in service. The past is fabricated, as it would stand after `maintain`.
"""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import pqspark
from benchmarks.harness import ratio
from benchmarks.history import METERS, History
from benchmarks.probes import MIB, usage
from pqspark.settings import Settings, load_settings

# Hadoop does not count the bytes of vectored reads.
COUNTED = {"spark.hadoop.parquet.hadoop.vectored.io.enabled": "false"}


class Cost(NamedTuple):
    seconds: float
    read_mib: float  # From the source and the warehouse; by workers, from the JVM too.
    written_mib: float
    driver_mib: float
    heap_mib: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s, {self.read_mib:.0f} MiB read, {self.written_mib:.1f} written; "
            f"driver {self.driver_mib:.0f} MiB, JVM heap {self.heap_mib:.0f} MiB"
        )


def night(history: History, source: Path, settings: Settings, late: bool = False) -> Cost:
    spark, files = history.spark, [(meter.meter_id, history.today, 12) for meter in METERS]
    if late:
        files += [("m42", history.late_day, hour) for hour in (12, 18)]
    history.add_files(files)
    statistics = spark._jvm.org.apache.hadoop.fs.FileSystem.getGlobalStorageStatistics().get("file")
    statistics.reset()
    with usage(spark) as used:
        started = time.perf_counter()
        summary = pqspark.analyze(
            spark, warehouse=history.warehouse, source=source, config=settings
        )
        seconds = time.perf_counter() - started
    assert (summary.counts["windows"], summary.warnings) == (len(files), []), summary
    history.today += 1
    read = statistics.getLong("bytesRead")
    read += used.worker_read_bytes if settings.engine.read_path == "direct" else 0
    written = statistics.getLong("bytesWritten")
    return Cost(seconds, read / MIB, written / MIB, used.driver_mib, used.heap_mib)


def main(rounds: int = 3, short: int = 40, long: int = 365) -> None:
    spark = pqspark.get_session("local[2]", COUNTED)
    with tempfile.TemporaryDirectory() as scratch:
        histories = {
            days: History(spark, Path(scratch) / str(days), days) for days in (short, long)
        }
        warm = False
        for kind, path in (
            ("folder", "direct"),
            ("folder", "scan"),
            ("Delta", "scan"),
            ("Delta", "direct"),
        ):
            print(f"{kind}, {path}", flush=True)
            settings, costs = load_settings(engine={"read_path": path}), defaultdict(list)
            for history in histories.values():
                history.pretend_analysed(history.sources[kind], settings)
                if not warm:
                    night(history, history.sources[kind], settings)
            warm = True
            for days, history in [*histories.items()] * rounds:
                costs[days].append(night(history, history.sources[kind], settings))
                print(f"  on {days} days: {costs[days][-1]}", flush=True)
            seconds, read = (
                ratio(*([cost[field] for cost in costs[days]] for days in (long, short)))
                for field in (0, 1)
            )
            print(f"  {long} against {short}: {seconds} times as long, {read} times the bytes")
        late = night(histories[long], histories[long].sources[kind], settings, late=True)
        read, written = (late[each] / costs[long][-1][each] for each in (1, 2))
        print(f"With a late file: {late}\n  {read:.2f} times the bytes read, {written:.2f} written")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
