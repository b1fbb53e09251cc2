"""What Spark and the operating system say that a job cost."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from pyspark.sql import SparkSession

MIB = 2**20


@dataclass
class Usage:
    worker_mib: float = 0  # The largest resident size of any Python worker.
    driver_mib: float = 0  # This process.
    heap_mib: float = 0  # What the JVM still holds afterwards.
    shuffled_bytes: int = 0
    cached_bytes: int = 0  # The most that Spark held, beyond what it held before.
    worker_read_bytes: int = 0


def _workers() -> list[psutil.Process]:
    return [each for each in psutil.Process().children(recursive=True) if "python" in each.name()]


def _shuffled(spark: SparkSession) -> int:
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    return context.statusStore().executorSummary("driver").totalShuffleWrite()


def _cached(spark: SparkSession) -> int:
    cached = spark.sparkContext._jsc.sc().getRDDStorageInfo()
    return sum(each.memSize() + each.diskSize() for each in cached)


@contextmanager
def usage(spark: SparkSession) -> Iterator[Usage]:
    used, stopped, shuffled = Usage(), threading.Event(), _shuffled(spark)
    before = {each.pid: each.io_counters().read_chars for each in _workers()}
    cached = _cached(spark)

    def watch() -> None:
        while not stopped.wait(0.25):
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in _workers()]
                used.worker_mib = max(used.worker_mib, max(sizes, default=0) / MIB)
            used.cached_bytes = max(used.cached_bytes, _cached(spark) - cached)
            used.driver_mib = max(used.driver_mib, psutil.Process().memory_info().rss / MIB)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield used
    finally:
        stopped.set()
        watcher.join()
    used.shuffled_bytes = _shuffled(spark) - shuffled
    used.worker_read_bytes = sum(
        each.io_counters().read_chars - before.get(each.pid, 0) for each in _workers()
    )
    spark._jvm.System.gc()
    runtime = spark._jvm.Runtime.getRuntime()
    used.heap_mib = (runtime.totalMemory() - runtime.freeMemory()) / MIB


def worker_peak_mib() -> float:
    """The kernel's high-water mark for the largest live Python worker."""
    statuses = (Path(f"/proc/{each.pid}/status").read_text() for each in _workers())
    return max(int(re.search(r"VmHWM:\s+(\d+)", status)[1]) for status in statuses) / 1024
