"""The figures of docs/methods/sequential.md: `python -m benchmarks.sequential [part ...]`.

The parts are classification, detection, cooperation, continuous, healthy and speed.
"""

import statistics
import tempfile
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import pqspark
from benchmarks.archives import frame_table
from benchmarks.harness import (
    fresh_signals,
    race,
    ratio,
    run_parts,
    standard_meter,
    stretch_of,
)
from benchmarks.sequential_paper import classification, cooperation, detection
from benchmarks.stages import load
from pqspark.analysis.results import to_json
from pqspark.analysis.window import analyze_window
from pqspark.detectors import DETECTORS
from pqspark.detectors.sequential import FAMILY
from pqspark.settings import load_settings
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.odit_signals import KINDS, paper_disturbance
from pqspark.times import MINUTE, Span

NAMES = [each.name for each in FAMILY]


def first_labels(count: int, frequency: float, rate: float, seed: int = 6) -> pd.DataFrame:
    """For `count` disturbances of each class in one voltage, what the default analysis says."""
    random = np.random.default_rng([seed, round(rate)])
    disturbances = [
        paper_disturbance(kind, 5 + 2 * number + random.uniform(0, 0.5), random, frequency)
        for number, kind in enumerate(random.permutation(KINDS * count).tolist())
    ]
    meter = SimulatedMeter(
        duration_s=2 * len(disturbances) + 6,
        sample_rate=rate,
        nominal_frequency=frequency,
        channels=("va",),
        snr_db=30,
        frequency_offset_hz=0.1,
        frequency_drift_hz=0.05,
        adc_bits=None,
        disturbances=disturbances,
    )
    detections = pqspark.analyze_recordings(meter.recordings(), meters=[meter.meter])["detections"]
    labelled = detections[detections.detector == "vector_odit"].sort_values("decision_time")
    onsets_s, decisions_s = (
        (labelled[column].astype("int64").to_numpy() - meter.start_time) / 1e6
        for column in ("start_time", "decision_time")
    )
    rows = []
    for each in disturbances:
        row = {"kind": each.kind, "label": "none"}
        for first in np.flatnonzero(abs(onsets_s - each.start_s) < 0.7)[:1]:
            row["label"] = labelled.label.iloc[first]
            row["late_cycles"] = (onsets_s[first] - each.start_s) * frequency
            row["delay_cycles"] = (decisions_s[first] - each.start_s) * frequency
        rows.append(row)
    return pd.DataFrame(rows)


def continuous(count: int = 100) -> None:
    for frequency, rate in ((50, 3200), (60, 7680)):
        found = first_labels(count, frequency, rate)
        print(
            f"{frequency} Hz at {rate} Hz: {(found.kind == found.label).mean():.2%} right, "
            f"decided in {found.delay_cycles.mean():.2f} cycles, "
            f"onset {found.late_cycles.median():.2f} late"
        )
        print(pd.crosstab(found.kind, found.label))


def healthy(duration_s: float = 120) -> None:
    """Exhaustive detections on a group of two undisturbed meters."""
    for rate, snr_db in ((3840, 20), (3840, 30), (7680, 55), (1000, 30)):
        pair = [
            SimulatedMeter(
                meter_id=name,
                duration_s=duration_s,
                sample_rate=rate,
                snr_db=snr_db,
                channels=("va",),
            )
            for name in "ab"
        ]
        detections = pqspark.analyze_recordings(
            [recording for each in pair for recording in each.recordings()],
            meters=[replace(each.meter, group="bus") for each in pair],
            config={"exhaustive": True, "detectors": {"enabled": NAMES}},
        )["detections"]
        print(
            f"{rate} Hz, {snr_db} dB, {duration_s / 30:g} channel-minutes:",
            detections.detector.value_counts().to_dict() or "none",
        )


def _window(meter: SimulatedMeter, **config: object) -> partial:
    stretch, grouped = stretch_of(meter), replace(meter.meter, group="bus")
    core = stretch.span.snap(MINUTE)
    return partial(analyze_window, [stretch], grouped, core, load_settings(config))


def speed() -> None:
    """Against a window's task, from Parquet to results; Spark's own work would lower the share."""
    random = np.random.default_rng(7)
    events = [
        replace(
            paper_disturbance(kind, 60 * minute + random.uniform(5, 55), random, 60), phases="abc"
        )
        for minute, kind in enumerate(KINDS)
    ]
    meter = standard_meter(240, disturbances=events)
    grouped, scratch = replace(meter.meter, group="bus"), tempfile.TemporaryDirectory()
    path = Path(scratch.name) / "frames.parquet"
    frames = [frame_table(replace(each, meter_id="m0")) for each in meter.recordings()]
    pq.write_table(pa.concat_tables(frames), path, row_group_size=60, use_dictionary=False)

    def job(enabled: list[str]) -> None:
        settings = load_settings(detectors={"enabled": enabled})
        core = Span(meter.start_time, meter.start_time + 4 * MINUTE)
        analyze_window([load(path, core)], grouped, core, settings)

    others = [name for name in DETECTORS if name not in NAMES]
    times = race({"with": partial(job, list(DETECTORS)), "without": partial(job, others)}, 31)
    scratch.cleanup()
    print(
        "Default use, one event a minute, over the job without them:",
        ratio(times["with"], times["without"]),
    )

    for snr_db in (55, 30, 20):
        meter = standard_meter(30, channels=("va",), snr_db=snr_db)
        work = _window(meter, exhaustive=True, detectors={"enabled": NAMES})
        taken_s = statistics.median(race({"all": work}, 3)["all"])
        print(f"Exhaustive, all five, one channel at {snr_db} dB: {30 / taken_s:.0f} × real time")
    print(f"Exhaustive traces: {len(to_json(work().traces)) / 30:.0f} bytes a second")

    for duration_s in (40, 80):
        meter = standard_meter(duration_s, channels=("va",))
        signals = fresh_signals(stretch_of(meter), meter)
        _ = signals.grid
        tracemalloc.start()
        list(DETECTORS["vector_odit"]().detect(signals))
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"Peak memory for {duration_s} s: {peak_bytes / 2**20:.0f} MiB")


if __name__ == "__main__":
    run_parts(classification, detection, cooperation, continuous, healthy, speed)
