"""Recordings as rows of the `waveforms` table, and back.

docs/operator/storage.md gives the encodings.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pqspark.errors import InputError
from pqspark.formats.counts import CountFinder
from pqspark.formats.predicted.channels import pack, unpack
from pqspark.signal.channels import in_order
from pqspark.signal.recording import HIGHEST_RATE, Recording, Scale
from pqspark.tables.archive import Frame

#: The encoding that must be asked for, since programs may know only the plain two.
PREDICTED = "predicted"

_PLAIN = {"int16": "<i2", "float32": "<f4"}
_SEAL_BYTES = 4


def encode(frame: Recording, compress: bool = False) -> Frame:
    """A frame's row. Counts stay counts, and its checksum is the same in every encoding."""
    names = in_order(frame.channels)
    arrays, scales = zip(*(_as_stored(frame, name) for name in names), strict=True)
    row = Frame(
        meter_id=frame.meter_id,
        start_time=frame.start_ns // 1000,
        start_ns=frame.start_ns,
        sample_rate=float(frame.sample_rate),
        sample_count=len(frame),
        channels=names,
        gains=[float(scale.gain) for scale in scales],
        offsets=[float(scale.offset) for scale in scales],
        encoding="int16" if all(each.dtype == np.int16 for each in arrays) else "float32",
        checksum=frame.checksum(),
        samples=b"",
        remainders=b"",
    )
    if compress:
        packed = pack(arrays, row.sample_rate)
        return replace(row, encoding=PREDICTED, samples=packed + _seal(vars(row), packed))
    plain = np.array(arrays, _PLAIN[row.encoding])
    return replace(row, samples=plain.tobytes(), remainders=_remainders(arrays, plain))


def decode(rows: pa.Table, keep: np.ndarray) -> Iterator[Recording]:
    """The rows with the indices in `keep`. Plain samples are views of the table's memory."""
    headers, samples = rows.drop_columns("samples").take(keep).to_pylist(), rows["samples"]
    for index, row in zip(keep.tolist(), headers, strict=True):
        yield _recording(row, samples[index].as_buffer())


def repack(row: Mapping[str, Any], finder: CountFinder) -> Mapping[str, Any]:
    """A row compressed, if it then decodes to the checksum that it came with; else as it is."""
    if row["encoding"] == PREDICTED:
        return row
    try:
        new = vars(encode(finder.with_counts(_recording(row, row["samples"])), compress=True))
        if _recording(new, new["samples"]).checksum() != row["checksum"]:
            return row
    except InputError:
        return row
    # Null marks a frame of the first format, and stays.
    return new | {"remainders": row["remainders"] and b""}


def _recording(row: Mapping[str, Any], samples: Any) -> Recording:
    try:
        channels = dict(zip(row["channels"], _arrays(row, memoryview(samples)), strict=True))
        scales = list(zip(channels, map(Scale, row["gains"], row["offsets"]), strict=True))
    except (KeyError, TypeError, ValueError, struct.error):
        raise InputError(
            f"The stored frame of meter {row['meter_id']} with start_ns {row['start_ns']} is "
            "damaged. Restore it, or delete its row and ingest its file again."
        ) from None
    return Recording(
        row["meter_id"],
        row["start_ns"],
        row["sample_rate"],
        channels,
        {name: scale for name, scale in scales if scale != Scale()},
    )


def _as_stored(frame: Recording, name: str) -> tuple[NDArray[Any], Scale]:
    """Counts in the narrowest integers, or as float32 if they have gaps; else float32 values."""
    samples, scale = np.asarray(frame.channels[name]), frame.scales.get(name, Scale())
    if samples.dtype == np.int16:
        return samples, scale
    if samples.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            whole = (samples == np.rint(samples)) & (np.abs(samples) < 2.0**32)
        if not np.all(whole | np.isnan(samples)):
            return frame.values(name), Scale()
        # As an integer, a zero would lose its sign, and the frame its checksum.
        if not whole.all() or np.signbit(samples[samples == 0]).any():
            return samples.astype(np.float32), scale
    lowest, highest = int(samples.min(initial=0)), int(samples.max(initial=0))
    for kind, bound in ((np.int16, 2**15), (np.int32, 2**31)):
        if -bound <= lowest and highest < bound:
            return samples.astype(kind), scale
    if lowest >= 0 and highest < 2**32:
        return samples.astype(np.uint32), scale
    return frame.values(name), Scale()


def _remainders(arrays: Sequence[NDArray[Any]], plain: NDArray[Any]) -> bytes:
    """What float32 has rounded off wide counts, if anything."""
    wide = [at for at, each in enumerate(arrays) if each.dtype in (np.int32, np.uint32)]
    if not wide:
        return b""
    remainders = np.zeros(plain.shape, "<i2")
    for at in wide:
        remainders[at] = arrays[at] - plain[at].astype(np.int64)
    return remainders.tobytes() if remainders.any() else b""


def _arrays(row: Mapping[str, Any], data: memoryview) -> Sequence[NDArray[Any]]:
    shape = len(row["channels"]), row["sample_count"]
    if row["encoding"] == PREDICTED:
        packed = data[:-_SEAL_BYTES]
        if data[-_SEAL_BYTES:].tobytes() != _seal(row, packed) or shape[1] > 2 * HIGHEST_RATE:
            raise ValueError("The seal is broken")
        return unpack(packed, *shape)
    plain = np.frombuffer(data, _PLAIN[row["encoding"]]).reshape(shape)
    if not row.get("remainders"):
        return list(plain)
    remainders = np.frombuffer(row["remainders"], "<i2").reshape(shape)
    return [
        rounded.astype(np.int64) + rest if rest.any() else rounded
        for rounded, rest in zip(plain, remainders, strict=True)
    ]


def _seal(row: Mapping[str, Any], packed: bytes | memoryview) -> bytes:
    """A CRC of the packed bytes and of the columns that give them meaning.

    It catches all that `checksum` would, before any decoding and for a fifth of the work; and
    unlike `checksum` it covers the lowest bits of wide counts.
    """
    numbers = [row["sample_rate"], *row["gains"], *row["offsets"]]
    header = struct.pack(
        f"<3q{len(numbers)}d", row["start_ns"], row["sample_count"], row["checksum"], *numbers
    )
    digest = zlib.crc32(packed, zlib.crc32(header + ",".join(row["channels"]).encode()))
    return digest.to_bytes(_SEAL_BYTES, "little")
