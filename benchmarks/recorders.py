"""Glitches and oscillations: `python -m benchmarks.recorders [part ...]`.

The parts are glitches, real and oscillations; by default, all. They need ngspice and the measured
data. `PQSPARK_SEED` moves them to other draws.
"""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.feeders import solve
from benchmarks.feeders.circuit import Unsolved
from benchmarks.harness import run_parts
from pqspark import Meter, Recording, analyze_recordings
from pqspark.simulate.glitches import KINDS
from tests.support.files import START, read_paths
from tests.support.recorders import (
    glitched,
    outcome,
    random_meter,
    random_oscillation,
    real_lookalike,
    whole,
)

DATA = Path(os.environ.get("PQSPARK_TEST_DATA", "../shared/data"))
SEED = int(os.environ.get("PQSPARK_SEED", "1"))
DRAWS = int(os.environ.get("PQSPARK_DRAWS", "100"))


def _quiet_parts(folder: str, **options: object) -> list[tuple[Recording, None]]:
    """Pieces of eight seconds that raise no event as they are."""
    parts = []
    for path in sorted((DATA / folder).glob("*.wav")):
        recording = whole(read_paths([path], start_time=START, **options)[0])
        length = round(8 * recording.sample_rate)
        for first in np.linspace(0, len(recording) - length, 4).astype(int).tolist():
            part = recording.part(first, first + length)
            if analyze_recordings([part])["events"].empty:
                parts.append((part, None))
    return parts


def _feeders(cause: str, first: int, count: int, **fixed: object) -> Iterator[tuple]:
    for seed in range(first, first + count):
        with suppress(Unsolved):
            yield solve(cause, seed).record(seed=seed + SEED, **fixed)


def _healthy_feeders() -> Iterator[tuple[Recording, Meter]]:
    for record in _feeders("fault", 100_000 + 30 * SEED, 30, cycles_before=200):
        recording = record.recording
        part = recording.part(0, recording.index_at(1000 * record.event_time - 10**8))
        if analyze_recordings([part], meters=[record.meter])["events"].empty:
            yield part, record.meter


def glitches() -> None:
    random = np.random.default_rng(SEED)
    simulated = [random_meter(random) for _ in range(60)]
    sources = {
        "simulated": [(whole(each.recordings()), each.meter) for each in simulated],
        "ngspice": list(_healthy_feeders()),
        "mains": _quiet_parts("mains"),
        "sockets": _quiet_parts("sockets", channels=("va", "ia")),
    }
    for kind in KINDS:
        for name, healthy in sources.items():
            counts = Counter[str]()
            for _ in range(DRAWS):
                recording, meter = healthy[random.integers(len(healthy))]
                spoilt, _ = glitched(recording, kind, random)
                found = outcome(analyze_recordings([spoilt], meters=[meter] if meter else None))
                counts[found] += 1
            print(f"{kind}, {name}: {dict(counts)}", flush=True)


def real() -> None:
    """How many real events are taken for a glitch, or for an oscillation."""
    random = np.random.default_rng(SEED)
    simulated = (real_lookalike(random) for _ in range(5 * DRAWS))
    sources = {"simulated": [(whole(each.recordings()), each.meter) for each in simulated]}
    firsts = {
        "incipient_fault": 200_000,
        "tap_changer_open": 900_000,
        "fault": 100_000,
        "open_phase": 1_000_000,
        "breaker_operation": 1_100_000,
        "motor_start": 1_300_000,
    }
    for cause, first in firsts.items():
        sources[f"ngspice {cause}"] = [each[:2] for each in _feeders(cause, first, DRAWS)]
    for name, records in sources.items():
        counts = Counter[str]()
        for recording, meter in records:
            tables = analyze_recordings([recording], meters=[meter])
            swung = (tables["events"].cause == "oscillation").any()
            found = "oscillation" if swung else outcome(tables, strict=False)
            counts[found] += 1
        print(f"{name}: {dict(counts)}", flush=True)


def oscillations() -> None:
    random = np.random.default_rng(SEED)
    for kind in ("swing", "slip", "mode"):
        counts, errors = Counter[str](), []
        for _ in range(DRAWS):
            meter = random_oscillation(random, kind)
            events = analyze_recordings(meter.recordings(), meters=[meter.meter])["events"]
            own, (truth,) = events[events.cause == "oscillation"], meter.disturbances
            found = "missed" if own.empty else "one event" if len(events) == 1 else "more events"
            counts[found] += 1
            if len(own):
                measured = own.measurements.iloc[0]
                hertz, growth = measured["oscillation_hz"], measured["growth_per_s"]
                errors.append([hertz / truth.frequency_hz - 1, growth - truth.growth_per_s])
        hertz, growth = np.quantile(np.abs(errors), 0.95, axis=0)
        print(f"{kind}: {dict(counts)}; 95 % within {hertz:.1%} of the Hz, {growth:.3f} a second")


if __name__ == "__main__":
    run_parts(glitches, real, oscillations)
