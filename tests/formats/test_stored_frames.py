"""The encodings of `waveforms`, against decoders written from docs/operator/storage.md alone."""

import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from pqspark import InputError, Recording
from pqspark.formats.counts import CountFinder
from pqspark.formats.predicted.channels import pack, unpack
from pqspark.formats.stored_frames import decode, encode, repack
from pqspark.signal.recording import Scale
from pqspark.tables import WAVEFORMS

START_NS = 1_800_000_000 * 10**9
RANDOM = np.random.default_rng(17)


def sine(peak, count=1000, noise=1.0):
    angle = 2 * np.pi * 50.02 * np.arange(count) / 3200
    return peak * (np.sin(angle) + 0.03 * np.sin(5 * angle)) + RANDOM.normal(0, noise, count)


def noise(kind):
    return RANDOM.integers(np.iinfo(kind).min, np.iinfo(kind).max, 1000, kind, endpoint=True)


def with_gaps(samples):
    samples = samples.astype(np.float32)
    samples[:3] = samples[400:520] = samples[-1] = np.nan
    return samples


COUNTS = {
    "16 bits": np.rint(sine(30_000)).astype(np.int16),
    "24 bits": np.rint(sine(8e6)).astype(np.int32),
    "32 bits": np.rint(sine(2e9)).astype(np.int32),
    "12 bits, left-justified": np.rint(sine(1900)).astype(np.int16) * 16 + 7,
    "text that reaches -32768": np.clip(sine(4e4), -32768, 32767).astype("i2").astype("f4"),
    "noise of 16 bits": noise(np.int16),
    "noise of 32 bits": noise(np.int32),
    "unsigned noise": noise(np.uint32),
    "both extremes": np.tile(np.array([-(2**31), 2**31 - 1], np.int32), 500),
    "one spike": np.where(np.arange(1000) == 700, 2**31 - 1, np.arange(1000) == 1).astype("i4"),
    "a constant": np.full(1000, -32768, np.int16),
    "one sample": np.array([5], np.int16),
    "gaps": with_gaps(np.rint(sine(30_000))),
    "nothing but a gap": np.full(1000, np.nan, np.float32),
    "a negative zero": np.array([1, -0.0, 0, -1] * 20, np.float32),
}
FLOATS = {
    "volts": sine(325, noise=0.01).astype(np.float32),
    "volts with gaps": with_gaps(sine(325)),
    "any bits": noise(np.int32).view(np.float32),
    "oddities": np.array([0.5, np.inf, -np.inf, 9.97e36, -0.0, 1e-45, 0] * 9, np.float32),
    "tiny": (sine(100) * 1e-42).astype(np.float32),
}


def frame_of(samples, scale=Scale(0.02, -1.5)):  # noqa: B008
    return Recording("m", START_NS, 3200.0, {"va": samples, "ia": samples[::-1]}, {"va": scale})


def decoded(row):
    (frame,) = decode(WAVEFORMS.to_arrow([row]), np.arange(1))
    return frame


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", COUNTS)
def test_counts_stay_counts(name, compress):
    frame = frame_of(COUNTS[name])
    back = decoded(encode(frame, compress))
    for channel, samples in frame.channels.items():
        assert np.array_equal(back.channels[channel], samples, equal_nan=True)
    assert back.scales == frame.scales
    assert back.checksum() == frame.checksum()


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", FLOATS)
def test_floats_come_back_bit_for_bit(name, compress):
    back = decoded(encode(frame_of(FLOATS[name], Scale()), compress))
    assert back.channels["ia"].tobytes() == FLOATS[name][::-1].tobytes()


@settings(max_examples=150)
@given(
    arrays.arrays(st.sampled_from(["i2", "i4", "u4", "f4"]), st.integers(1, 300)),
    st.floats(390, 1e6),
)
def test_any_samples_come_back(samples, rate):
    for back in unpack(pack([samples, samples], rate), 2, len(samples)):
        assert (back.dtype, back.tobytes()) == (samples.dtype, samples.tobytes())


@pytest.mark.parametrize("name", COUNTS)
def test_a_program_that_knows_only_int16_and_float32_reads_what_is_not_compressed(name):
    row = encode(frame_of(COUNTS[name]))
    stored = np.frombuffer(row.samples, {"int16": "<i2", "float32": "<f4"}[row.encoding])
    volts = row.gains[0] * stored.reshape(2, row.sample_count)[0].astype(float) + row.offsets[0]
    np.testing.assert_allclose(volts, 0.02 * COUNTS[name].astype(float) - 1.5, rtol=1e-7)


def test_whole_numbers_that_fit_take_16_bits():
    assert encode(frame_of(COUNTS["text that reaches -32768"])).encoding == "int16"


@given(st.floats(1e-4, 1e3), st.sampled_from([1, -1]), st.sampled_from([40, 3000, 30_000]))
def test_counts_are_found_again_in_a_table_that_has_scaled_them(gain, sign, peak):
    counts = np.rint(sine(peak)).astype(np.int16)
    frame = frame_of(counts * np.float32(sign * gain), Scale())
    found = CountFinder().with_counts(frame)
    assert np.array_equal(np.abs(found.channels["ia"]), np.abs(counts[::-1])) or gain % 1 == 0
    assert found.checksum() == frame.checksum()


@pytest.mark.parametrize("name", FLOATS)
def test_other_floats_are_not_taken_for_counts(name):
    frame = frame_of(FLOATS[name], Scale())
    assert CountFinder().with_counts(frame).channels["ia"].tobytes() == FLOATS[name][::-1].tobytes()


def test_the_size_is_near_the_entropy_of_the_noise():
    samples = np.rint(sine(20_000, 3200, noise=8)).astype(np.int16)
    entropy = np.log2(8 * np.sqrt(2 * np.pi * np.e))
    assert entropy < 8 * len(pack([samples], 3200.0)) / 3200 < entropy + 1
    assert len(pack([COUNTS["a constant"]], 3200.0)) < 8
    assert len(pack([COUNTS["noise of 16 bits"]], 3200.0)) < 1.06 * 2000


def test_every_flipped_bit_and_every_cut_is_caught():
    row = encode(frame_of(COUNTS["16 bits"][:48]), compress=True)
    size, number = len(row.samples), int.from_bytes(row.samples)
    flipped = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    damaged = [{"samples": each} for each in (*flipped, *(row.samples[:n] for n in range(size)))]
    damaged += [{"checksum": 1}, {"sample_count": 47}, {"gains": [1.0, 1.0]}, {"samples": None}]
    for change in damaged:
        with pytest.raises(InputError, match=f"meter m with start_ns {START_NS} is damaged"):
            decoded(replace(row, **change))


def test_repacking_keeps_the_checksum_and_leaves_a_damaged_frame_as_it_is():
    # The first format kept counts that reach -32768 as volts.
    volts = COUNTS["text that reaches -32768"] * np.float32(0.0173)
    sound = replace(encode(frame_of(volts, Scale())), remainders=None)
    damaged = replace(sound, samples=b"\1" + sound.samples[1:])
    rows = WAVEFORMS.to_arrow([sound, damaged, replace(sound, samples=b"")]).to_pylist()
    packed, *others = (repack(row, CountFinder()) for row in rows)
    assert others == rows[1:]
    assert (packed["checksum"], packed["remainders"]) == (sound.checksum, None)
    assert len(packed["samples"]) < len(sound.samples) / 2
    (back,) = decode(pa.Table.from_pylist([packed, *others], WAVEFORMS.schema), np.arange(1))
    assert back.values("va").tobytes() == volts.tobytes()


def test_arbitrary_bytes_give_samples_or_an_error():
    sound = [pack([each], 3200.0) for each in (COUNTS["gaps"], FLOATS["volts"], noise(np.int16))]
    refused = 0
    for attempt in range(600):
        data = bytearray(sound[attempt % 3])
        data[RANDOM.integers(40)] = RANDOM.integers(256)
        refused += 1
        with suppress(ValueError):
            assert len(unpack(bytes(data[: RANDOM.integers(2 * len(data))]), 1, 1000)[0]) == 1000
            refused -= 1
    assert 300 < refused < 600


class Specified:
    """The encoding `predicted`, read as docs/operator/storage.md says."""

    def __init__(self, data):
        self.bits = iter(np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tolist())

    def u(self, width):
        return sum(next(self.bits) << place for place in range(width))

    def s(self, width):
        return wrapped(self.u(width), width)

    def residuals(self, count):
        found = []
        for first in range(0, count, 32):
            size, k = min(32, count - first), self.u(5)
            for low in [None] * size if k == 31 else [self.u(k) for _ in range(size)]:
                code = 0 if low is None else low + (len(list(iter(self.bits.__next__, 1))) << k)
                found.append(-(code + 1) // 2 if code % 2 else code // 2)
        return found

    def series(self, count):
        if count == 0:
            return []
        base, step, lag = self.s(32), self.u(self.u(6)), self.u(self.u(6))
        if step == 0:
            return [base] * count
        lead, shift = (lag + 2, self.u(5)) if lag else (count, 0)
        taps = [(back, self.s(shift + 4)) for back in (1, 2, 3, 4, *range(lag - 1, lag + 3)) if lag]
        x = [0, 0]
        for residual in self.residuals(lead):
            x.append(wrapped(residual + 2 * x[-1] - x[-2]))
        for residual in self.residuals(count - lead):
            total = sum(weight * x[-back] for back, weight in taps)
            x.append(wrapped(residual + (total + 2**shift // 2) // 2**shift))
        return [wrapped(base + step * level) for level in x[2:]]

    def channel(self, count):
        if (kind := self.u(3)) < 3:
            return np.array(self.series(count)).astype(["i2", "i4", "u4"][kind])
        runs = self.u(24)
        starts, lengths, patterns, parts = map(self.series, (runs, runs, runs, count))
        if kind == 4:
            scale = self.u(8) - 64
            for at, part in enumerate(parts):
                width = 24 - abs(part).bit_length() if part else 0
                parts[at] = (part + np.sign(part) * self.u(width) / 2**width) / 2.0**scale
        samples = np.array(parts, np.float32)
        for start, length, pattern in zip(starts, lengths, patterns, strict=True):
            samples.view("i4")[start : start + length] = pattern
        return samples


def wrapped(number, width=32):
    return (number + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)


@pytest.mark.parametrize("name", COUNTS | FLOATS)
def test_the_specification_suffices_to_decode(name):
    samples = (COUNTS | FLOATS)[name]
    row = encode(Recording("m", START_NS, 3200.0, {"va": samples, "ia": samples}), compress=True)
    header = struct.pack("<3q5d", START_NS, len(samples), row.checksum, 3200, 1, 1, 0, 0)
    assert row.samples[-4:] == zlib.crc32(header + b"va,ia" + row.samples[:-4]).to_bytes(
        4, "little"
    )
    stream = Specified(row.samples[:-4])
    for _ in row.channels:
        assert np.array_equal(stream.channel(len(samples)), samples, equal_nan=True)
