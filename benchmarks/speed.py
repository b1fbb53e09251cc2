"""Files to tables against a peer: python -m benchmarks.speed [--quick] [--before CHECKOUT]

All contenders take turns on the same samples. A job's cost for each further sample is the
difference between a large archive and a small one, so start-up is left out.
"""

import argparse
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

import pqspark
from benchmarks import archives, stages
from benchmarks.harness import ratio, run_peer, standard_meter
from benchmarks.probes import usage, worker_peak_mib
from pqspark.signal.stretch import assemble

CORES = 2
MINUTE_SAMPLES = 60 * 7680 * 6
PEER = "pqopen-lib"

# Run in another release's checkout, on its own plain frames. It prints the seconds for each size.
_BEFORE = """
import sys, pqspark
from pathlib import Path
from benchmarks import archives, speed
folders = [Path(sys.argv[1]) / size for size in sys.argv[2:]]
for folder in folders:
    folder.exists() or archives.write_frames(folder, 2, int(folder.name))
spark = pqspark.get_session("local[2]")
print(*[speed.analyze(spark, folder) for folder in (folders[-1], *folders)][1:])
"""


def analyze(spark: SparkSession, source: Path, meters: int = 2) -> float:
    """Seconds for `analyze` into a new warehouse."""
    with tempfile.TemporaryDirectory() as warehouse:
        started = time.perf_counter()
        summary = pqspark.analyze(
            spark, warehouse=warehouse, source=source, meters=archives.listed(meters)
        )
        assert not summary.warnings, summary.warnings
        return time.perf_counter() - started


def bare_pass(spark: SparkSession, source: Path) -> float:
    """Seconds for executors to read the frames with pyarrow and take one rms of each half cycle."""

    def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in (row for batch in batches for row in batch.to_pylist()):
            frames = pq.ParquetFile(row["path"]).read_row_group(
                row["group"], ["samples"], use_threads=False
            )
            lowest = np.inf
            for frame in frames["samples"]:
                halves = np.frombuffer(frame.as_buffer(), "<i2").astype(np.float32).reshape(-1, 64)
                lowest = min(lowest, np.sqrt(np.einsum("ij,ij->i", halves, halves) / 64).min())
            yield pa.record_batch({"lowest": [float(lowest)]})

    started = time.perf_counter()
    groups = [
        (str(path), group)
        for path in source.glob("*.parquet")
        for group in range(pq.ParquetFile(path).num_row_groups)
    ]
    spread = spark.createDataFrame(groups, "path string, group long").repartition(CORES)
    spread.mapInArrow(read, "lowest double").collect()
    return time.perf_counter() - started


def peer_ns() -> float:
    (stretch,) = assemble(archives.minutes("m0", 2))
    started = time.perf_counter()
    run_peer(stretch, standard_meter())
    return (time.perf_counter() - started) * 1e9 / (2 * MINUTE_SAMPLES)


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Contest:
    """Archives of two meters, and the costs measured on them. Sizes are minutes on each meter."""

    def __init__(self, folder: Path, small: int, large: int) -> None:
        self.spark = pqspark.get_session(f"local[{CORES}]")
        self.folder, self.small, self.large = folder, small, large
        self.costs: dict[str, list[float]] = defaultdict(list)
        self.stored_bits: list[float] = []  # plain, and compressed
        self._warehouses: dict[int, Path] = {}
        self._settings: dict[Path, dict] = {}

    def measure(self, name: str, seconds: Callable[[int], float], large: int = 0) -> None:
        """Note one core's time for each further sample, from the seconds that each size takes."""
        large = large or self.large
        further_s = seconds(large) - seconds(self.small)
        self.costs[name].append(further_s * CORES * 1e9 / _samples(large - self.small))

    def recordings(self, kind: str, size: int) -> Path:
        """Recorders' files: `wav`, `comtrade`, or COMTRADE of `restless` meters."""
        folder = self.folder / f"{kind}-{size}"
        if folder not in self._settings:
            self._settings[folder] = archives.write_recordings(
                folder, kind.replace("restless", "comtrade"), 2, size, restless=kind == "restless"
            )
            os.sync()  # Else the kernel would write them out during the timing.
        return folder

    def ingest(self, kind: str, size: int, compress: bool = True) -> float:
        """Seconds to load an archive into a new warehouse."""
        if size in self._warehouses:
            shutil.rmtree(self._warehouses[size])
        source = self.recordings(kind, size)
        warehouse = self._warehouses[size] = Path(tempfile.mkdtemp(dir=self.folder))
        options = {"warehouse": warehouse, "compress": compress, "config": self._settings[source]}
        return timed(partial(pqspark.ingest, self.spark, source, **options))

    def analyze(self, size: int) -> float:
        """Seconds to analyse what was loaded last."""
        options = {"warehouse": self._warehouses[size], "meters": archives.listed(2)}
        return timed(partial(pqspark.analyze, self.spark, **options))

    def bits(self, size: int) -> float:
        return 8 * _size(self._warehouses[size] / "waveforms") / _samples(size)

    def files_to_tables(self) -> None:
        self.costs[PEER].append(peer_ns())
        self.measure("ingest, WAV", partial(self.ingest, "wav", compress=False))
        plain_bits = self.bits(self.large)
        self.measure("ingest --compress, WAV", partial(self.ingest, "wav"))
        with usage(self.spark) as used:
            self.measure("ingest --compress, COMTRADE", partial(self.ingest, "comtrade"))
        self.measure("analyze", self.analyze)
        for kind in ("WAV", "COMTRADE"):
            both = self.costs[f"ingest --compress, {kind}"][-1] + self.costs["analyze"][-1]
            self.costs[f"{kind} to tables"].append(both)
        self.stored_bits = [plain_bits, self.bits(self.large)]
        held = 2 * _samples(self.large + self.small)
        print(
            f"Bits a sample: {plain_bits:.1f}, or {self.bits(self.large):.1f} compressed. Of the "
            f"samples' bytes, ingest shuffled {used.shuffled_bytes / held:.4%} and cached "
            f"{used.cached_bytes / held:.4%}."
        )

    def restless(self) -> None:
        def seconds(size: int) -> float:
            self.ingest("restless", size)
            return self.analyze(size)

        self.measure(
            "analyze, restless", seconds, self.small + (self.large - self.small) // 40 * 10
        )

    def before(self, checkout: Path) -> None:
        (folder := self.folder / "before").mkdir(exist_ok=True)
        sizes = (self.large, self.small)
        printed = subprocess.check_output(
            [sys.executable, "-c", _BEFORE, folder, *map(str, sizes)],
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout.absolute())},
            text=True,
        )
        seconds = dict(zip(sizes, map(float, printed.split()[-2:]), strict=True))
        self.measure("analyze, before", seconds.__getitem__)

    def tables(self) -> None:
        def source(layout: str, size: int) -> Path:
            if not (folder := self.folder / f"{layout}-{size}").exists():
                getattr(archives, f"write_{layout}")(folder, 2, size)
            return folder

        def ingest(size: int) -> float:
            with tempfile.TemporaryDirectory() as warehouse:
                load = partial(pqspark.ingest, self.spark, source("instants", size), compress=True)
                return timed(partial(load, warehouse=warehouse))

        self.measure("bare pass", lambda size: bare_pass(self.spark, source("frames", size)))
        self.measure("ingest --compress, instants", ingest)
        self.measure(
            "analyze, instants", lambda size: analyze(self.spark, source("instants", size))
        )

    def growth(self) -> None:
        sizes, seconds = (self.large // 10, self.large), []
        for size in sizes:
            with usage(self.spark) as used:
                seconds.append(self.ingest("wav", size))
            print(
                f"Ingest of {size} minutes: {seconds[-1]:.1f} s; {used.worker_mib:.0f} MiB in a "
                f"worker, {used.driver_mib:.0f} in the driver, {used.heap_mib:.0f} in the JVM"
            )
        print(f"Ten times the input takes {seconds[1] / seconds[0]:.1f} times as long")

    def report(self) -> None:
        print(f"Nanoseconds of one core for each further sample, and speed against {PEER}:")
        for name, each in self.costs.items():
            cost_ns = statistics.median(each)
            print(
                f"  {name:30}{cost_ns:7.1f} ns {cost_ns * 60 * MINUTE_SAMPLES / 1e9:6.1f} s a "
                f"meter-hour   {ratio(self.costs[PEER], each)}"
            )
        for name in ("analyze, restless", "analyze, before"):
            if name in self.costs:
                print(
                    f"Cost of {name} against analyze:",
                    ratio(self.costs[name], self.costs["analyze"]),
                )

    def sizing(self) -> None:
        """The rows of the table in docs/operator/performance.md."""
        jobs = ("ingest --compress, COMTRADE", "analyze")
        for meters in (100, 1000, 10_000):
            samples = meters * 1440 * MINUTE_SAMPLES
            hours = [statistics.median(self.costs[job]) * samples / 3600e9 for job in jobs]
            sizes = [f"{bits * samples * 365 / 8e12:,.0f}" for bits in self.stored_bits]
            cells = [f"{meters:,}", *(f"{each:.1f}" for each in hours), math.ceil(sum(hours) / 4)]
            print("|", " | ".join(map(str, cells + sizes)), "|")


def _samples(minutes: int) -> int:
    return 2 * minutes * MINUTE_SAMPLES


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*.parquet"))


def main(folder: Path, quick: bool, minutes: int | None, before: Path | None) -> None:
    contest = Contest(folder, 10, minutes or (130 if quick else 250))
    first_s = contest.ingest("comtrade", contest.small) + contest.analyze(contest.small)
    print(f"Start-up: {first_s:.0f} s for a session's first small ingest and analyze")
    contest.growth()  # It also warms the JVM's writer, which the first job leaves half compiled.
    for _ in range(1 if quick else 3):
        contest.files_to_tables()
        contest.restless()
        if before:
            contest.before(before)
        if not quick:
            contest.tables()
    contest.report()
    contest.sizing()
    if not quick:
        archives.write_frames(folder / "wide", 1, 30, rate=15360.0, channels=(*archives.SIX, "in"))
        analyze(contest.spark, folder / "wide", meters=1)
        print(f"Peak of a worker, through seven channels at 15,360 Hz: {worker_peak_mib():.0f} MiB")
        stages.main()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, on recorders' files only")
    parser.add_argument(
        "--minutes", type=int, help="on each meter of the large archive; 50 or more"
    )
    parser.add_argument("--before", type=Path, help="a checkout of another release, to run beside")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
