"""The cost of each stage of one window, without Spark: python -m benchmarks.stages"""

import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks import archives
from benchmarks.harness import ratio, run_peer, standard_meter
from pqspark.analysis.statistics import measure_interval
from pqspark.analysis.window import analyze_window, signals_of
from pqspark.detectors.base import CostlyDetector
from pqspark.engine.reading.pieces import ParquetReader, PieceLoader
from pqspark.engine.reading.storage import File, Storage
from pqspark.settings import Settings
from pqspark.signal.stretch import Stretch, assemble
from pqspark.times import ALL_TIME, MINUTE, Span

ROUNDS = 3


def load(path: Path, span: Span) -> Stretch:
    reader = ParquetReader(Storage(), Settings().source, str(path))
    pieces = pd.DataFrame(list(reader.index(File(str(path)), ALL_TIME, 10 * MINUTE)))
    (stretch,) = assemble(PieceLoader(reader, "m0", pieces).load(span))
    return stretch


def main() -> None:
    meter, settings = standard_meter(), Settings()
    core = Span(meter.start_time, meter.start_time + 10 * MINUTE)
    costs: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def timed(name: str, samples: float = 600 * 7680 * 6) -> Iterator[None]:
        started = time.process_time()
        yield
        costs[name].append((time.process_time() - started) * 1e9 / samples)

    with tempfile.TemporaryDirectory() as scratch:
        archives.write_frames(Path(scratch) / "frames", 1, 10)
        archives.write_instants(Path(scratch) / "instants", 1, 10)
        for _ in range(ROUNDS + 1):
            with timed("read a row for each instant"):
                load(Path(scratch) / "instants" / "m0.parquet", core)
            with timed("read frames"):
                stretch = load(Path(scratch) / "frames" / "m0-0.parquet", core)
            signals = signals_of(stretch, meter.meter)
            with timed("cycle tracking and rms"):
                for channel in signals.channels:
                    signals.rms(channel)
            with timed("statistics"):
                list(measure_interval([signals], core))
            families = defaultdict(list)
            for detector in settings.enabled_detectors:
                if not isinstance(detector, CostlyDetector) and detector.unfit(signals) is None:
                    families[type(detector).__module__.split(".")[2]].append(detector)
            del families["voltage_variation"]
            for family, detectors in families.items():
                with timed(f"detectors: {family}"):
                    for detector in detectors:
                        list(detector.detect(signals))
            del signals
            with timed("the whole window function"):
                analyze_window([stretch], meter.meter, core, settings)
            with timed("pqopen-lib", 60 * 7680 * 6):
                run_peer(stretch.part(0, 60 * 7680), meter)

    print("CPU nanoseconds a sample: median (range)")
    for name, (_, *rounds) in costs.items():
        print(
            f"  {name:30}{statistics.median(rounds):7.1f} ({min(rounds):.1f} to {max(rounds):.1f})"
        )
    ours = zip(costs["cycle tracking and rms"], costs["statistics"], strict=True)
    print(
        "Our kernels on pqopen-lib's work, times its speed:",
        ratio(costs["pqopen-lib"][1:], [sum(each) for each in ours][1:]),
    )


if __name__ == "__main__":
    main()
