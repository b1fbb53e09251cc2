"""Lossless encodings of one-second frames, compared: python -m benchmarks.compression

It starts no Spark. Sizes are of the samples alone, and speeds are of the simulated meter.
"""

import io
import statistics
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import soundfile
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

from benchmarks import archives
from benchmarks.harness import DATA, race
from pqspark import InputError, Recording
from pqspark.formats.files import find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.formats.predicted.channels import pack, unpack

Channel = tuple[np.ndarray, float]  # 16-bit counts and their rate
Codec = tuple[Callable[[np.ndarray, float], bytes], Callable[[bytes, int], object]]

_FLAC_HEADER = 86  # Bytes that a table would not need to repeat in each frame.


def general(name: str, level: int | None = None) -> Codec:
    codec = pa.Codec(name, level)
    return (
        lambda counts, _: codec.compress(counts.tobytes()),
        lambda data, count: codec.decompress(data, 2 * count),
    )


def pco(**settings: object) -> Codec:
    config = ChunkConfig(**settings)
    return (
        lambda counts, _: standalone.simple_compress(counts, config),
        lambda data, _: standalone.simple_decompress(data),
    )


def flac() -> Codec:
    def write(counts: np.ndarray, _: float) -> bytes:
        soundfile.write(stream := io.BytesIO(), counts, 8000, "PCM_16", format="FLAC")
        return stream.getvalue()

    return write, lambda data, _: soundfile.read(io.BytesIO(data), dtype="int16")


CODECS: dict[str, Codec] = {
    "Snappy": general("snappy"),
    "Zstandard, level 1": general("zstd", 1),
    "FLAC": flac(),
    "pcodec, its defaults": pco(),
    "pcodec, second differences": pco(
        compression_level=4, mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.try_consecutive(2)
    ),
    "predicted": (
        lambda counts, rate: pack([counts], rate),
        lambda data, count: unpack(data, 1, count),
    ),
}


def channels_of(recordings: list[Recording]) -> list[Channel]:
    frames = (frame for each in recordings for frame in each.frames())
    return [(counts, each.sample_rate) for each in frames for counts in each.channels.values()]


def measured(folder: str, **options: str) -> list[Channel]:
    items = []
    for file in find_recordings(sorted(map(str, (DATA / folder).iterdir())))[0]:
        with suppress(InputError):
            items += read_file(file, lambda path: Path(path).open("rb"), ReadOptions(**options))  # noqa: SIM115
    channels = channels_of([item for item in items if isinstance(item, Recording)])
    return [each for each in channels if each[0].dtype == np.int16]


def main() -> None:
    simulated = channels_of(list(archives.minutes("m0", 1)))[:60]
    sets = {
        "mains": measured("mains", start_time="2026-01-01"),
        "line-faults": measured("line-faults"),
        "simulated": simulated,
    }
    print(
        f"{'Bits a sample, and CPU ns':28}",
        *(f"{name:>12}" for name in (*sets, "encode", "decode")),
    )
    for name, (encode, decode) in CODECS.items():
        header, figures = _FLAC_HEADER * (name == "FLAC"), []
        for channels in sets.values():
            size = sum(len(encode(*each)) - header for each in channels)
            figures.append(8 * size / sum(len(counts) for counts, _ in channels))
        packed = [(encode(counts, rate), len(counts)) for counts, rate in simulated]
        times = race(
            {"in": partial(_each, encode, simulated), "out": partial(_each, decode, packed)}
        )
        samples = sum(count for _, count in packed)
        figures += [statistics.median(each) * 1e9 / samples for each in times.values()]
        print(f"{name:28}", *(f"{figure:12.1f}" for figure in figures))


def _each(function: Callable[..., object], arguments: list[tuple]) -> None:
    for each in arguments:
        function(*each)


if __name__ == "__main__":
    main()
