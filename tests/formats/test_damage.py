"""Whatever happens to a file, the outcome is data or our own error."""

import os
import random
import re
import struct
from contextlib import suppress

import numpy as np
import pytest

from pqspark import InputError, Recording, SettingsError
from pqspark.formats.meters import read_meters
from pqspark.formats.stored_frames import encode
from pqspark.settings import load_settings
from tests.support.files import (
    ANALOGS,
    COUNTS,
    START,
    START_NS,
    cev,
    cff,
    read,
    record,
    wav,
    zipped,
)
from tests.support.pqdif import observation, pqdif, settings, shared, source, steps, values

ROUNDS = int(os.environ.get("PQSPARK_MUTATIONS", "120"))
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-308",
    b"nan",
    b"inf",
    b"9" * 19,
    b"9" * 400,
    b'"',
    b"\xff",
]
NUMBERS = [
    *(struct.pack("<i", each) for each in (0, 1, 3, 50, -1, 2**31 - 1)),
    *(struct.pack(kind, each) for kind in ("<f", "<d") for each in (1e-38, 3e38, np.inf, np.nan)),
]


def text(names, row):
    return "\n".join([names, *(row(n, *COUNTS[n]) for n in range(60))])


MIXED_RATES = observation(
    (0, steps((40, 0.001)), values(COUNTS[:40, 0].astype("<i2"), 0.5, 2.0)),
    (1, steps((20, 0.002)), values(COUNTS[:40:2, 1].astype("<f4"))),
    (0, shared(0), shared(0, 1)),
)
SAMPLES = {
    "ascii": record("ASCII"),
    "binary": record(rates=("2", "1000,100", "2000,200"), tail=("1", "+1,+1", "0,0")),
    "stamped": record("FLOAT32", rates=("0", "0,200")),
    "cff": {"r.cff": cff("BINARY32")},
    "iso": {"f.csv": text("meter,time,va,ia", lambda n, v, i: f"m,{START[:20]}{n:03},{v},{i}")},
    "local": {"f.csv": text("Zeit;U1 (kV)", lambda n, v, i: f"25.10.26 1:59:59,{n // 2:03};{v},5")},
    "epoch": {"f.csv": text("t,channel,value", lambda n, v, i: f"{START_NS + n * 10**6},va,{v}")},
    "relative": {"f.csv": text("t,va", lambda n, v, i: f"{n / 4000},{v}").encode("utf-16")},
    "bare": {"f.txt": text("", lambda n, v, i: f"{v}\t\t{i}")},
    "skewed": record(analogs=[line.replace(",0,-32767", ",40,-32767") for line in ANALOGS]),
    "cev": {"e.cev": cev(per_cycle=8, summary={"IA": 400, "PRIM_VAL": "NO", "CTR_IA": 80})},
    "pqdif": {"m.pqd": pqdif(source(), settings(ratios=[(2.0, 1.0)]), MIXED_RATES, packed=False)},
    "packed pqdif": {"m.pqd": pqdif(source(), observation())},
    "scope": {"f.csv": text("VUnit,V,A\nSampleRate,1e3,1e3", lambda n, v, i: f",{v},{i}")},
    "beside": {
        "f.csv": text("", lambda n, v, i: f"{'Source,CH1' if n < 2 else ','},,{n}e-3,{v},{i}")
    },
    "wav": {"m.wav": wav(COUNTS[:20].astype(np.int16))},
    "zip": {"z.zip": zipped(record(counts=COUNTS[:9], rates=("1", "1000,9")))},
}


def damaged(content, dice):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(dice.choice([1, 1, 2, 6])):
        at, kind = dice.randrange(len(data) + 1), dice.randrange(6)
        words = list(re.finditer(rb"[\w.]+", data))
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + dice.randrange(40)]
        elif kind == 2:
            data[at:at] = dice.choice([b",", b"\n", b";", b'"', b"\0", b" ", data[:at]])
        elif kind == 3 or not words:
            data[at : at + 2] = dice.randbytes(2)
        else:
            data[slice(*dice.choice(words).span())] = dice.choice(WORDS)
    return bytes(data)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_recording_gives_frames_or_an_input_error(sample):
    dice, files, outcomes = random.Random(sample), SAMPLES[sample], set()
    options = {"start_time": START, "channels": ("va", "ia"), "timezone": "Europe/Paris"}
    options |= {} if sample in ("bare", "wav", "beside", "ascii") else {"channels": None}
    options |= {"sample_rate": 1000} if sample == "bare" else {}
    assert read(files, **options)[0]
    for _ in range(ROUNDS):
        name, frames = dice.choice(sorted(files)), []
        with suppress(InputError):
            frames = frames_in(files | {name: damaged(files[name], dice)}, **options)
        outcomes.add(bool(frames))
    assert outcomes == {True, False}


def frames_in(files, **options):
    items, _ = read(files, status=True, **options)
    recordings = [each for each in items if isinstance(each, Recording)]
    return [encode(frame) for each in recordings for frame in each.frames()]


@pytest.mark.parametrize("sample", ["pqdif", "cev"])
def test_a_file_cut_or_overwritten_anywhere_gives_frames_or_an_input_error(sample):
    """Unlike `damaged`, this keeps the offsets, so the damage reaches the values."""
    ((name, content),), dice, outcomes = SAMPLES[sample].items(), random.Random(sample), set()
    content = content.encode() if isinstance(content, str) else content
    for _ in range(3 * ROUNDS):
        at, word = 4 * dice.randrange(len(content) // 4), dice.choice([*NUMBERS, None])
        broken, frames = content[:at] + (word + content[at + len(word) :] if word else b""), []
        with suppress(InputError):
            frames = frames_in({name: broken})
        outcomes.add(bool(frames))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (read_meters, "meter_id,nominal_voltage,nominal_frequency,timezone\na,230,50,UTC\nb,,,\n"),
        (load_settings, '[source]\nsample_rate = 4096\nencoding = "gbk"\ntimezone = "UTC"\n'),
    ],
)
def test_damaged_settings_give_values_or_a_settings_error(tmp_path, reader, content):
    dice, refusals = random.Random(0), 0
    for _ in range(ROUNDS):
        (tmp_path / "file").write_bytes(damaged(content, dice))
        try:
            reader(tmp_path / "file")
        except SettingsError:
            refusals += 1
    assert 0 < refusals < ROUNDS
