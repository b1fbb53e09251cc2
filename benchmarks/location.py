"""Distance to fault, and reclosing: python -m benchmarks.location [PART ...]

`feeders`, `reclosers` and `cost` need ngspice, and `lines` the public measured recordings.
"""

import copy
import csv
import math
import os
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

import pqspark
from benchmarks.feeders import Case, solve
from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import Unsolved
from benchmarks.feeders.network import SETTLED, Network, Switching, lay_out
from benchmarks.harness import DATA, run_parts
from pqspark.analysis.window import analyze_window, signals_of
from pqspark.diagnosis.location import fault_sequences, locate_faults, measure_faults
from pqspark.diagnosis.sag_type import type_sag
from pqspark.formats.files import RecordingFile, read_file
from pqspark.formats.options import ReadOptions
from pqspark.settings import load_settings
from pqspark.signal.stretch import assemble
from pqspark.simulate.reclosing import random_reclosing, told_rightly
from pqspark.times import HOUR, MINUTE

#: No method was built on seeds from here on.
FIRST_SEED = 7_000_000
DRAWS = int(os.environ.get("DRAWS", "200"))


def _cases(cause: str, count: int) -> Iterator[Case]:
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        try:
            yield solve(cause, seed)
        except Unsolved:
            continue


def _faults(recordings: list[pqspark.Recording], meters: list[pqspark.Meter]) -> pd.DataFrame:
    return pqspark.analyze_recordings(recordings, meters=meters)["faults"].sort_values("start_time")


def _views(case: Case) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of `faults` that each way of looking at a case gives."""
    own, neighbour, network = case.record("own"), case.record("neighbour"), case.network
    name = "feeder, permanent" if case.cause == "fault" else "feeder, incipient"
    if network.transmission:
        name = "line, one end"
    elif len(case.truth["phases"]) == 1 and network.earthing in ("coil", "isolated"):
        name = "earth fault, neutral isolated or on a coil"
    elif case.truth.get("form") == "pulse" and network.cable:
        name = "cable, under a cycle"
    yield name, _faults([own.recording], [own.meter])
    yield "upstream", _faults([neighbour.recording], [neighbour.meter])
    if network.transmission:
        late = own.recording.start_ns // 1000 + 3 * HOUR
        far = case.record("remote", seed=case.truth.seed + 1, start_time=late)
        meters = [replace(own.meter, remote_meter_id=far.meter.meter_id), far.meter]
        rows = _faults([own.recording, far.recording], meters)
        yield "line, both ends", rows[rows.meter_id == own.meter.meter_id]


def feeders() -> None:
    """From the samples on, so a fault that is given another cause has no row."""
    scores, reasons = [], Counter()
    for case in (*_cases("fault", DRAWS), *_cases("incipient_fault", DRAWS)):
        km = case.truth["distance_km"]
        for name, rows in _views(case):
            score = {"view": name, "row": len(rows) > 0}
            for row in rows.head(1).itertuples():
                score["typed"] = float(row.fault_type == case.truth["fault_type"])
                reasons[name, row.reason] += row.reason is not None
            for row in rows.dropna(subset="distance_km").head(1).itertuples():
                score["error"] = 100 * abs(row.distance_km / km - 1)
                score["held"] = float(row.distance_low_km <= km <= row.distance_high_km)
                score["reach"] = 50 * (row.distance_high_km - row.distance_low_km) / km
            scores.append(score)
    table = pd.DataFrame(scores).groupby("view")
    summary = table.agg(
        cases=("row", "size"),
        rows=("row", "sum"),
        typed=("typed", "mean"),
        placed=("error", "count"),
        median_pct=("error", "median"),
        p90_pct=("error", lambda errors: errors.quantile(0.9)),
        in_range=("held", "mean"),
        range_pct=("reach", "median"),
    )
    print(summary.round(2).to_string())
    for (name, reason), count in sorted((+reasons).items()):
        print(f"{name}: {count} × {reason}")


def line_ends(folder: Path) -> Iterator[tuple[pqspark.Meter, float, pd.DataFrame]]:
    """Each end of the measured faults, with its reference and its rows: alone, and then paired."""
    listed = csv.DictReader((folder / "lines.csv").read_text().splitlines())
    for _, pair in groupby(listed, key=lambda row: row["file"][:10]):
        ends = {row.pop("file"): row for row in pair}
        references = {name: float(row.pop("reference_km") or "nan") for name, row in ends.items()}
        recordings = [
            replace(each, meter_id=name)
            for name in ends
            for each in read_file(
                RecordingFile(str(folder / name)), partial(open, mode="rb"), ReadOptions()
            )
            if isinstance(each, pqspark.Recording)
        ]
        meters = [
            pqspark.Meter(
                meter_id=name,
                nominal_voltage=1000 * float(row.pop("line_kv")) / 3**0.5,
                nominal_frequency=60,
                **{column: float(text) for column, text in row.items()},
            )
            for name, row in ends.items()
        ]
        paired = [
            replace(one, remote_meter_id=other.meter_id)
            for one, other in zip(meters, meters[::-1], strict=True)
        ]
        for given in meters, paired:
            rows = _faults(recordings, given)
            for meter in given:
                yield meter, references[meter.meter_id], rows[rows.meter_id == meter.meter_id]


def lines() -> None:
    """Measured faults, from each end alone and from both."""
    errors = []
    for meter, km, own in line_ends(DATA / "line-faults"):
        print(f"{meter.meter_id}, {km} of {meter.line_km} km:", "no row" * own.empty)
        for row in own.itertuples():
            place = f"{row.distance_km:.2f} ({row.distance_low_km:.2f} to "
            place += f"{row.distance_high_km:.2f})"
            print(f"    {row.fault_type}, {row.method}: {row.reason or place}")
        if meter.remote_meter_id is None and len(placed := own.distance_km.dropna()):
            errors.append(100 * abs(placed.iloc[0] - km) / meter.line_km)
    print(f"one end: {len(errors)} placed, median error {np.nanmedian(errors):.1f} % of the line")


def sequences() -> None:
    """One to four shots, with dead times up to a minute, in windows of a minute over midnight."""
    wrong = []
    for seed in range(3 * FIRST_SEED, 3 * FIRST_SEED + DRAWS):
        simulated = random_reclosing(seed)
        rows = pqspark.analyze_recordings(
            simulated.recordings(),
            meters=[simulated.meter],
            config={"window": "1min", "interval": "1min"},
        )["fault_sequences"]
        if not told_rightly(simulated, list(rows.itertuples())):
            wrong.append(seed)
    print(f"{DRAWS - len(wrong)} of {DRAWS} right; the others' seeds: {wrong}")


def reclosing_case(seed: int) -> tuple[Case, int, str, list[float]]:
    """A feeder solved by ngspice, with its shots, outcome and dead times in cycles."""
    draw = Choices(seed)
    network = Network(seed, earthing=draw.among("earthing", {"solid": 3, "resistance": 1}))
    shots, holds = draw.among("shots", {1: 1, 2: 1, 3: 1}), draw.chance("holds", 0.5)
    random, start = draw.random("times"), SETTLED + 1 + draw.uniform("instant", 0, 1)
    gate, closing, dead = [], start, random.uniform(15, 40, shots).tolist()
    for cycles in dead:
        gate.append((closing if gate else -1.0, closing + random.uniform(3, 10)))
        closing = gate[-1][1] + cycles
    # The arc of a temporary fault goes out in the last dead time.
    burning, holds = [(start, gate[-1][1] + 2)], holds or shots == 1
    poles = [gate + [(closing, math.inf)] * holds] * 3
    device = draw.among("device", {"breaker": 2, "recloser": 1})
    layout = lay_out(network, draw.uniform("share", 0.1, 0.9), Switching(**{device: poles}))
    circuit, place = layout.circuit, layout.place
    other = place.phases[1] if draw.chance("two_phases", 0.3) else place.earth
    ohms = draw.spread("fault_ohm", 0.05, 5)
    circuit.arc(circuit.pole(place.phases[0], burning), other, 0.02 * network.volts, ohms)
    solution = circuit.solve(closing + (10 if holds else 45), layout.meters["own"])
    case = Case("fault", network, draw, start, {"own": solution})
    return case, shots, "reclosed" if holds else "lockout", dead[: shots - (not holds)]


def reclosers() -> None:
    """The same on ngspice feeders, whose dead times are short to keep them quick to solve."""
    wrong, count = [], DRAWS // 4
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        case, shots, outcome, dead = reclosing_case(seed)
        recording, meter, *_ = case.record()
        rows = pqspark.analyze_recordings([recording], meters=[meter])["fault_sequences"]
        found = [(row.shots, row.outcome, len(row.dead_times_s)) for row in rows.itertuples()]
        # A pole opens at the first current zero after its release, up to a cycle later.
        if found != [(shots, outcome, len(dead))] or not np.allclose(
            rows.dead_times_s[0] * case.network.frequency, dead, rtol=0, atol=1
        ):
            wrong.append(seed)
    print(f"{count - len(wrong)} of {count} right; the others' seeds: {wrong}")


def cost() -> None:
    """CPU time for a fault's stages, sag type, distance and sequence."""
    settings, times = load_settings(None), []
    for case in (*_cases("fault", DRAWS // 4), *_cases("incipient_fault", DRAWS // 4)):
        recording, meter, *_ = case.record()
        (stretch,) = assemble([recording])
        core, signals = stretch.span.snap(10 * MINUTE), signals_of(stretch, meter)
        for channel in signals.currents:  # The detectors have paid for these.
            signals.rms(channel)
        for episode in analyze_window([stretch], meter, core, settings).details.episodes:
            if any(stage.kind == "fault" for stage in episode.faults):
                fresh, started = copy.deepcopy(episode), time.process_time()
                measure_faults(signals, fresh)
                type_sag(signals, fresh)
                locate_faults(fresh.faults, {"": meter})
                fault_sequences([], fresh.faults)
                times.append(1e3 * (time.process_time() - started))
    mean, median = statistics.mean(times), statistics.median(times)
    print(f"{len(times)} faults: mean {mean:.1f} ms, median {median:.1f}, most {max(times):.1f}")


if __name__ == "__main__":
    run_parts(feeders, lines, sequences, reclosers, cost)
