"""Examples from measured records, and which of them are put aside."""

import csv
import wave
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cause_model.example import Example
from benchmarks.harness import DATA
from benchmarks.segmentation import fault_records
from pqspark.formats.files import find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.signal.recording import Recording
from pqspark.tables.archive import Meter

#: The authors' labels as causes. Their transient disturbances have none of ours.
LABELS = {"SIF": "incipient_fault", "MIF": "incipient_fault", "PF": "fault", "TD": "unknown"}

# Model-labelled from plots: subtype 10 is a line being energised. Subtype 8 is the loss of supply
# after a fault that the record mostly does not show, so it teaches nothing.
_SUBTYPES = {"10": "breaker_operation", "8": None}

# One strike on a neutral that then drifts back, like the records that the authors call incipient.
# These have other labels, and would teach the model to tell them apart by accident.
_CONTRADICTORY = {"1", "2", "201", "233", "236"}

_COPIES = 8
_BLOCK = 6


def put_aside(number: int) -> bool:
    """Every third block of six consecutive records of `incipient-faults`."""
    return (number - 1) // _BLOCK % 3 == 1


def fault_labels(folder: Path = DATA) -> dict[str, dict[str, str]]:
    with (folder / "incipient-faults" / "labels.csv").open() as stream:
        return {row["record"]: row for row in csv.DictReader(stream)}


def framed_records(path: Path) -> dict[str, Recording]:
    """The records of a Parquet table with a row for each frame."""
    records = {}
    for name, frames in pd.read_parquet(path).sort_values("start_time").groupby("meter_id"):
        channels = {key: np.concatenate(list(frames[key])) for key in frames if len(key) == 2}
        first = frames.iloc[0]
        records[name] = Recording(name, first.start_time.value, first.sample_rate, channels)
    return records


def recordings_in(*paths: Path, **options: object) -> list[Recording]:
    files, _ = find_recordings([str(path) for path in paths])
    read = partial(read_file, opener=partial(open, mode="rb"), options=ReadOptions(**options))
    return [each for file in files for each in read(file) if isinstance(each, Recording)]


def fault_examples() -> Iterator[Example]:
    """Each record several times: with other phases, some noise, and less of its start and end."""
    labels = fault_labels()
    for name, record in fault_records().items():
        cause = _SUBTYPES.get(labels[name]["subtype"], LABELS[labels[name]["label"]])
        if put_aside(int(name)) or cause is None or name in _CONTRADICTORY:
            continue
        random, meter = np.random.default_rng(int(name)), Meter(meter_id=name, nominal_frequency=50)
        for copy in range(_COPIES):
            altered = _altered(record, random, copy) if copy else record
            yield Example("incipient-faults", (int(name) - 1) // _BLOCK, cause, [altered], meter)


def _altered(record: Recording, random: np.random.Generator, turn: int) -> Recording:
    channels = {}
    for quantity, noise in (("v", random.uniform(0, 0.01)), ("i", random.uniform(0, 0.03))):
        for phase in range(3):
            wave = record.values(quantity + "abc"[(phase + turn) % 3])
            noisy = wave + noise * wave[:82].std() * random.standard_normal(len(wave))
            channels[quantity + "abc"[phase]] = noisy.astype(np.float32)
    first, last = int(random.integers(0, 60)), len(record) - int(random.integers(0, 200))
    return replace(record, channels=channels).part(first, last)


def lab_put_aside(name: str) -> bool:
    """The faults with the highest impedance in the neutral: half of the set."""
    return name.startswith("ZN_056")


def lab_examples() -> Iterator[Example]:
    records = framed_records(DATA / "lab-faults" / "records.parquet")
    for number, (name, record) in enumerate(records.items()):
        if not lab_put_aside(name):
            meter = Meter(meter_id=name, nominal_frequency=60)
            yield Example("lab-faults", number // 16, "fault", [record], meter, upstream=False)


def mains_examples() -> Iterator[Example]:
    """What every second recording of healthy mains does by nature. None of it is a defect."""
    for number, path in enumerate(sorted((DATA / "mains").glob("*.wav"))[::2]):
        with wave.open(str(path)) as reader:
            counts = np.frombuffer(reader.readframes(reader.getnframes()), "<i2")
            record = Recording(path.stem, 0, reader.getframerate(), {"va": counts})
        meter = Meter(meter_id=path.stem, nominal_frequency=50)
        yield Example("mains", number, "unknown", [record], meter)
