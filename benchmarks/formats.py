"""Speed and memory of the readers, on simulated files: `python -m benchmarks.formats [part]`."""

import multiprocessing
import statistics
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy.io import wavfile

from benchmarks.harness import in_scratch, race, ratio, run_parts
from pqspark.engine.reading.pieces import ParquetReader, PieceLoader, to_batch
from pqspark.engine.reading.storage import Storage
from pqspark.formats.exports import export_paths, save
from pqspark.formats.files import find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.signal.recording import Recording, Scale
from pqspark.signal.stretch import assemble
from pqspark.simulate.archive import as_table
from pqspark.times import ALL_TIME, MINUTE
from tests.support import pqdif

SIX = ("va", "vb", "vc", "ia", "ib", "ic")
OPTIONS = ReadOptions(start_time="2026-01-01", channels=SIX)


def noisy_sines(duration_s: float, rate: int = 7680, names: tuple[str, ...] = SIX) -> Recording:
    """In 16-bit counts."""
    random, count = np.random.default_rng(0), round(duration_s * rate)
    angles = 2 * np.pi * 60 * np.arange(10 * rate) / rate
    channels = {
        name: np.resize(
            np.int16(2e4 * np.sin(angles + at) + random.normal(0, 20, 10 * rate)), count
        )
        for at, name in enumerate(names)
    }
    return Recording("m", 1_767_225_600 * 10**9, rate, channels, dict.fromkeys(names, Scale(0.5)))


def written_pqdif(path: Path, duration_s: float) -> None:
    """Packed observations of a second, with the currents at half the voltages' rate."""
    counts = noisy_sines(10).channels
    source = pqdif.source(
        *(pqdif.definition(name, 1 + at % 3, 6 + at // 3) for at, name in enumerate(SIX))
    )

    def observation(second: int) -> tuple:
        channels, first = [], second % 10 * 7680
        for at, name in enumerate(SIX):
            own = counts[name][first : first + 7680 : 1 + at // 3]
            channels.append((at, pqdif.steps((len(own), 1 / len(own))), pqdif.values(own, 0.5)))
        return pqdif.observation(*channels, second=second)

    observations = map(observation, range(round(duration_s)))
    with path.open("wb") as stream:
        stream.writelines(pqdif.chained(chain([source, pqdif.settings(60.0)], observations)))


def written(folder: Path, duration_s: float, suffix: str) -> list[str]:
    path = folder / f"{duration_s}{suffix}"
    if suffix == ".pqd":
        written_pqdif(path, duration_s)
        return [str(path)]
    recording = noisy_sines(duration_s)
    if suffix == ".wav":
        wavfile.write(path, 7680, np.column_stack(list(recording.channels.values())))
        return [str(path)]
    paths = export_paths(str(path), None, "")
    save([recording], paths, 60)
    return [str(each) for each in paths]


def read(paths: list[str]) -> int:
    """Read to volts and amperes, and count the samples."""
    (file,), _ = find_recordings(paths)
    items = read_file(file, Storage().open, OPTIONS if paths[0].endswith(".wav") else ReadOptions())
    recordings = (item for item in items if isinstance(item, Recording))
    return sum(len(each.values(name)) for each in recordings for name in each.channels)


def written_table(path: Path, recording: Recording) -> None:
    """A row for each instant, as pyarrow writes it by default, with values that do not repeat."""
    random, step, writer = np.random.default_rng(0), 2**20, None
    for first in range(0, len(recording), step):
        part = recording.part(first, first + step)
        noise = random.random(len(part), np.float32)
        values = {name: part.values(name) + noise for name in part.channels}
        table = as_table([replace(part, channels=values, scales={})])
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def load(paths: list[str]) -> int:
    """From a Parquet file to stretches, as a window's task does it."""
    reader = ParquetReader(Storage(), ReadOptions(), paths[0])
    (file,) = reader.storage.files(paths[0])
    pieces = to_batch(reader.index(file, ALL_TIME, 10 * MINUTE)).to_pandas()
    stretches = list(assemble(PieceLoader(reader, "m", pieces).load(ALL_TIME)))
    return sum(len(each) * len(each.channels) for each in stretches)


def speed(folder: Path) -> None:
    import comtrade

    paths = written(folder, 10, ".cfg")
    times = race({"peer": lambda: comtrade.load(*paths), "own": lambda: read(paths)}, rounds=3)
    print(f"binary COMTRADE, times as fast as the comtrade package: {ratio(*times.values())}")
    for suffix, short_s in ((".cfg", 60), (".wav", 60), (".csv", 6)):
        short, long = (written(folder, each, suffix) for each in (short_s, 10 * short_s))
        times = race({"long": lambda p=long: read(p), "short": lambda p=short: read(p)}, rounds=3)
        each_ns = 1e9 * statistics.median(times["long"]) / (10 * short_s * 7680 * 6)
        print(f"{suffix}: {each_ns:.1f} ns a sample; ten times the file: {ratio(*times.values())}")
    written_table(path := folder / "rows.parquet", noisy_sines(300))
    times = race(
        {
            "load": lambda: load([str(path)]),
            "decode": lambda: pq.read_table(path, columns=["timestamp", *SIX], use_threads=False),
        }
    )
    own_ns, decode_ns = (
        1e9 * statistics.median(each) / (300 * 7680 * 6) for each in times.values()
    )
    print(f"Parquet rows to stretches: {own_ns:.1f} ns a sample; pyarrow alone: {decode_ns:.1f}")


def _peak_mb(work: Callable[[list[str]], int], paths: list[str]) -> float:
    work(paths)
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def peak_mb(work: Callable[[list[str]], int], paths: list[str]) -> float:
    """The peak resident memory of a fresh process, imports included. Needs Linux."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_peak_mb, (work, paths))


def memory(folder: Path) -> None:
    for suffix, short_s in ((".wav", 300), (".csv", 150)):
        for paths in (written(folder, each, suffix) for each in (short_s, 3 * short_s)):
            size_mb = Path(paths[0]).stat().st_size / 1e6
            print(f"{suffix} of {size_mb:.0f} MB: peak {peak_mb(read, paths):.0f} MB")
    written_table(path := folder / "wide.parquet", noisy_sines(600, 15360, (*SIX, "in")))
    print(f"ten minutes of seven channels at 15,360 Hz: peak {peak_mb(load, [str(path)]):.0f} MB")


def pqdif_growth(folder: Path) -> None:
    short, long = (written(folder, each, ".pqd") for each in (50, 500))
    times = race({"long": lambda: read(long), "short": lambda: read(short)}, rounds=3)
    each_ns = 1e9 * statistics.median(times["long"]) / (500 * 7680 * 6)
    print(f"{each_ns:.1f} ns a sample; ten times the file: {ratio(*times.values())}")
    for paths in (short, long):
        size_mb = Path(paths[0]).stat().st_size / 1e6
        print(f"{size_mb:.0f} MB: peak {peak_mb(read, paths):.0f} MB")


if __name__ == "__main__":
    run_parts(in_scratch(speed), in_scratch(memory), in_scratch(pqdif_growth))
