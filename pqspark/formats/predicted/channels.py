"""A frame's channels as bytes, and back: counts, counts with gaps, and floats."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqspark.formats.predicted.bits import DAMAGED, Counts, Words, bit_length, get, put
from pqspark.formats.predicted.series import HEADER_WORDS, get_series, put_series, room_for
from pqspark.signal.arrays import Samples
from pqspark.signal.compiled import compiled
from pqspark.signal.stretch import LARGEST_VALUE

_KIND_BITS, _RUNS_BITS, _SCALE_BITS = 3, 24, 8
_MANTISSA_BITS = 24
_LOWEST_SCALE = -64  # The field holds a scale's excess over this.

# A channel's kind is its type's place here, or one of the two kinds of float32.
_COUNT_TYPES = (np.dtype(np.int16), np.dtype(np.int32), np.dtype(np.uint32))
_WHOLE_FLOATS, _FLOATS = 3, 4


def pack(channels: Sequence[NDArray[Any]], sample_rate: float) -> bytes:
    """Channels of one length, each int16, int32, uint32 or float32."""
    series = sum(5 if each.dtype == np.float32 else 1 for each in channels)
    words, at = np.zeros(series * room_for(len(channels[0])), np.uint64), 0
    for samples in channels:
        if samples.dtype == np.float32:
            at = _put_floats(words, at, samples, sample_rate)
        else:
            at = put(words, at, _COUNT_TYPES.index(samples.dtype), _KIND_BITS)
            at = put_series(words, at, samples.astype(np.int32), sample_rate)
    return words.view(np.uint8)[: -(-at // 8)].tobytes()


def unpack(data: bytes | memoryview, width: int, count: int) -> list[NDArray[Any]]:
    """`width` channels of `count` samples. Raises ValueError if the bytes hold something else."""
    words, at, end = np.zeros(len(data) // 8 + HEADER_WORDS + 2, np.uint64), 0, 8 * len(data)
    words.view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
    channels = []
    for _ in range(width):
        kind, at = get(words, at, _KIND_BITS), at + _KIND_BITS
        samples: NDArray[Any]
        if kind < len(_COUNT_TYPES):
            samples = np.empty(count, np.int32)
            at = get_series(words, at, end, samples)
            samples = samples.astype(_COUNT_TYPES[kind], copy=False)
        else:
            samples = np.empty(count, np.float32)
            at = _get_floats(words, at, end, samples, kind == _WHOLE_FLOATS)
        if at == DAMAGED or kind > _FLOATS:
            raise ValueError("The bits hold no such samples")
        channels.append(samples)
    if end - at >= 8:
        raise ValueError("The samples end before the bits do")
    return channels


def _put_floats(words: Words, at: int, samples: Samples, sample_rate: float) -> int:
    """Floats times a power of two: their whole parts are predicted, and their fractions kept.

    What has no whole part to predict, such as NaN, is listed apart as runs of one bit pattern.
    """
    with np.errstate(invalid="ignore"):
        values = samples.astype(np.float64)
    patterns, usable = samples.view(np.int32), np.abs(values) < LARGEST_VALUE
    values[~usable] = 0
    largest = np.abs(values).max(initial=0)
    whole = largest < 2**31 and np.array_equal(values, np.trunc(values))
    scale = 0 if whole else _MANTISSA_BITS - math.frexp(largest)[1]
    values *= 2.0**scale
    parts = values.astype(np.int32)
    odd = (parts == 0) & (patterns != 0)
    edges = np.flatnonzero(np.diff(np.where(odd, patterns, 0), prepend=0, append=0))
    starts, ends = edges[:-1][odd[edges[:-1]]], edges[1:][odd[edges[:-1]]]

    at = put(words, at, _WHOLE_FLOATS if whole else _FLOATS, _KIND_BITS)
    at = put(words, at, len(starts), _RUNS_BITS)
    for series in (starts, ends - starts, patterns[starts], parts):
        at = put_series(words, at, series.astype(np.int32), sample_rate)
    if whole:
        return at
    return _put_fractions(words, put(words, at, scale - _LOWEST_SCALE, _SCALE_BITS), values, parts)


def _get_floats(words: Words, at: int, end: int, samples: Samples, whole: bool) -> int:
    runs, at = get(words, at, _RUNS_BITS), at + _RUNS_BITS
    if runs > len(samples):
        return DAMAGED
    starts, lengths, patterns = np.empty((3, runs), np.int32)
    parts = np.empty(len(samples), np.int32)
    for series in (starts, lengths, patterns, parts):
        at = get_series(words, at, end, series)
    if whole or at == DAMAGED:
        samples[:] = parts
    else:
        scale = get(words, at, _SCALE_BITS) + _LOWEST_SCALE
        at = _get_fractions(words, at + _SCALE_BITS, end, parts, 2.0**-scale, samples)
    for start, length, pattern in zip(starts.tolist(), lengths.tolist(), patterns, strict=True):
        samples.view(np.int32)[start : start + length] = pattern
    return at


@compiled
def _fraction_bits(part: Any) -> int:
    """The bits of a float's mantissa that its whole part leaves over."""
    return max(_MANTISSA_BITS - bit_length(abs(np.int64(part))), 0) if part else 0


@compiled
def _put_fractions(words: Words, at: int, values: NDArray[np.float64], parts: Counts) -> int:
    for index in range(len(parts)):
        width = _fraction_bits(parts[index])
        at = put(words, at, np.int64(abs(values[index] - parts[index]) * (1 << width)), width)
    return at


@compiled
def _get_fractions(
    words: Words, at: int, end: int, parts: Counts, unit: float, samples: Samples
) -> int:
    for index in range(len(parts)):
        width = _fraction_bits(parts[index])
        if at + width > end:
            return DAMAGED
        fraction = math.copysign(get(words, at, width) / (1 << width), parts[index])
        samples[index], at = (parts[index] + fraction) * unit, at + width
    return at
