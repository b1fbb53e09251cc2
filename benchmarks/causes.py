"""How well causes are told: python -m benchmarks.causes [feeders] [simulated] [measured] [speed]

Each source gives a line of the table in docs/methods/causes.md. No record here is one that the
model learnt from.
"""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pqspark
from benchmarks.cause_model.measured import (
    LABELS,
    fault_labels,
    framed_records,
    lab_put_aside,
    put_aside,
    recordings_in,
)
from benchmarks.cause_model.simulated import CIRCUITS, circuits, disturbed
from benchmarks.harness import DATA, fresh_signals, race, run_parts, standard_meter, stretch_of
from benchmarks.segmentation import analyze_faults, fault_records
from pqspark.diagnosis.cause import explain
from pqspark.diagnosis.episode import Episode
from pqspark.simulate.equipment import TRIGGER_S, Feeder, mixed_fleet
from pqspark.simulate.meter import SimulatedMeter
from pqspark.times import micros

ALARMING = (
    "fault",
    "incipient_fault",
    "arcing",
    "prestrike",
    "restrike",
    "tap_changer_open",
    "vt_notching",
)

#: Those of `relay-records`, by the record's name. The rest are faults.
RELAY_CAUSES = {"motor_start": "motor_start", "transformer_inrush": "transformer_energizing"}

_UNUSED_SEEDS = 50_000
_SEEN_NEXT_DOOR = ("fault", "incipient_fault", "capacitor_on", "restrike")
_BANDS = (0.5, 0.7, 0.9, 1.01)


class Call(NamedTuple):
    name: str
    truth: str
    cause: str
    confidence: float

    @property
    def right(self) -> bool:
        return self.cause == self.truth


def call(name: str, truth: str, events: pd.DataFrame) -> Call:
    """A record's first event that has a cause."""
    named = events[events.cause != "unknown"].sort_values("start_time")
    if named.empty:
        return Call(name, truth, "unknown" if len(events) else "no event", np.nan)
    return Call(name, truth, named.cause.iloc[0], named.cause_confidence.iloc[0])


def report(source: str, calls: Iterable[Call]) -> None:
    calls = list(calls)
    bands = [
        [each.right for each in calls if low <= each.confidence < high]
        for low, high in pairwise(_BANDS)
    ]
    right, unnamed = sum(each.right for each in calls), len(calls) - sum(map(len, bands))
    cells = " | ".join(f"{sum(band)} of {len(band)}" for band in bands)
    print(f"| {source} | {right} of {len(calls)}, {right / len(calls):.1%} | {unnamed} | {cells} |")
    wrong = Counter(f"{each.truth} as {each.cause}" for each in calls if not each.right)
    print("  wrong:", dict(wrong), flush=True)


def feeder_calls(share: float, offset: int = _UNUSED_SEEDS) -> Iterator[Call]:
    """On six channels; also next door, if the voltage there changes by 2 % or more."""
    for case in circuits(
        {cause: round(share * count) for cause, count in CIRCUITS.items()}, offset
    ):
        views = ["own"] * bool(disturbed(case, "own") >= 0.5)  # Else there is nothing to see.
        if case.cause in _SEEN_NEXT_DOOR and disturbed(case, "neighbour", ("va", "vb", "vc")) >= 2:
            views.append("neighbour")
        for view in views:
            record = case.record(view)
            events = pqspark.analyze_recordings([record.recording], meters=[record.meter])["events"]
            ends = events.end_time.astype("int64")
            yield call(record.meter.meter_id, case.cause, events[ends > record.event_time - 20_000])


def feeders() -> None:
    report("ngspice feeders", feeder_calls(0.25))


def events_of(record: SimulatedMeter) -> pd.DataFrame:
    events = pqspark.analyze_recordings(record.recordings(), meters=[record.meter])["events"]
    return events.sort_values("start_time")


def simulated() -> None:
    records = mixed_fleet(15, seed=1000)
    report("pqspark.simulate", (call("", each.truth[0].cause, events_of(each)) for each in records))


def incipient_calls(folder: Path, names: list[str]) -> Iterator[Call]:
    """Incipient or other. A record is incipient if any of its events is."""
    records, labels = fault_records(folder), fault_labels(folder)
    events = analyze_faults([records[name] for name in names])["events"]
    for name in names:
        own = events[events.meter_id == name]
        incipient = own[own.cause == "incipient_fault"]
        found = call(name, LABELS[labels[name]["label"]], incipient if len(incipient) else own)
        truth, cause = (
            "incipient" if each == "incipient_fault" else "other" for each in found[1:3]
        )
        yield found._replace(truth=truth, cause=cause)


def balanced_accuracy(calls: list[Call]) -> float:
    truths = {each.truth for each in calls}
    return statistics.mean(
        statistics.mean(each.right for each in calls if each.truth == truth) for truth in truths
    )


def framed_calls(path: Path, truths: dict[str, str], meters: object = None) -> Iterator[Call]:
    records = framed_records(path)
    events = pqspark.analyze_recordings([records[name] for name in truths], meters=meters)["events"]
    return (call(name, truth, events[events.meter_id == name]) for name, truth in truths.items())


def lab_calls(folder: Path, every: int = 1) -> Iterator[Call]:
    path = folder / "lab-faults" / "records.parquet"
    names = [name for name in framed_records(path) if lab_put_aside(name) and "TYPE_AB" in name]
    return framed_calls(path, dict.fromkeys(names[::every], "fault"))


def circuit_calls(folder: Path) -> Iterator[Call]:
    listed = folder / "circuit-cases" / "truth.csv"
    truths = pd.read_csv(listed).set_index("meter_id").cause.to_dict()
    return framed_calls(listed.with_name("records.parquet"), truths, listed)


def file_events(folder: Path, **options: object) -> Iterator[tuple[str, pd.DataFrame]]:
    """The events of each record in a folder, which is analysed by itself."""
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() in (".cfg", ".zic", ".wav"):
            yield path.stem, pqspark.analyze_recordings(recordings_in(path, **options))["events"]


def file_calls(folder: Path, truth: str, others: dict[str, str] | None = None) -> Iterator[Call]:
    """A call for each bay of each record that has an event."""
    for name, events in file_events(folder):
        for bay, own in events.groupby("meter_id"):
            yield call(f"{name}: {bay}", (others or {}).get(name, truth), own)


def alarms(folder: Path, **options: object) -> tuple[int, int]:
    """How many events a healthy folder has, and how many of them have an alarming cause."""
    found = [events for _, events in file_events(folder, start_time="2026-01-01", **options)]
    return sum(map(len, found)), sum(int(each.cause.isin(ALARMING).sum()) for each in found)


def measured() -> None:
    calls = list(incipient_calls(DATA, [name for name in fault_labels() if put_aside(int(name))]))
    report("incipient-faults", calls)
    print(f"  balanced accuracy {balanced_accuracy(calls):.1%}")
    report("lab-faults", lab_calls(DATA))
    report("line-faults", file_calls(DATA / "line-faults", "fault"))
    report("relay-records", file_calls(DATA / "relay-records", "fault", RELAY_CAUSES))
    report("motor-start", file_calls(DATA / "labelled-comtrade" / "motor-start", "motor_start"))
    report("circuit-cases", circuit_calls(DATA))
    for label in ("tree-contact", "circuit-switching"):
        calls = file_calls(DATA / "labelled-comtrade" / label, "")
        print(f"{label}: {dict(Counter(each.cause for each in calls))}")
    print(
        "sockets: {} events, {} alarming".format(*alarms(DATA / "sockets", channels=["va", "ia"]))
    )
    print("mains: {} events, {} alarming".format(*alarms(DATA / "mains")))


def speed() -> None:
    times = []
    for disturbance in Feeder(0).any_cause():
        meter = standard_meter(3.0, disturbances=[disturbance])
        signals = fresh_signals(stretch_of(meter), meter)
        start = meter.start_time + micros(TRIGGER_S)
        end = start + micros(disturbance.truth.duration_s + 0.02)
        episode = Episode(start_time=start, end_time=end, complete=True)

        def work(signals=signals, episode=episode) -> None:
            explain(signals, replace(episode, measurements={}))

        times.append(1e3 * statistics.median(race({"explain": work}, rounds=20)["explain"]))
    print(
        f"An event on six channels at 7,680 Hz: median {statistics.median(times):.1f} ms, "
        f"slowest cause {max(times):.1f} ms"
    )


if __name__ == "__main__":
    run_parts(feeders, simulated, measured, speed)
