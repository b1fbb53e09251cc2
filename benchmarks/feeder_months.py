"""Findings on months of ngspice feeders: python -m benchmarks.feeder_months [FEEDERS [DRAWS]]

Circuits are slow to solve, so each feeder has a few. Each is recorded and analysed some times with
fresh noise, and a month of everyday events is drawn from those. A fault or a defect's record is
used once. Each failure is added to the month of a feeder whose meter has six channels.
"""

import argparse
import pickle
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pqspark
from benchmarks.feeders import Case, solve
from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import POINTS, Unsolved
from benchmarks.feeders.network import SETTLED, Network
from benchmarks.feeders.recorder import SIX_CHANNELS
from pqspark.diagnosis.failures.assessment import assess_meter
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory, evidence_in
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.tables.archive import Meter
from pqspark.tables.findings import Finding
from pqspark.times import DAY, HOUR, Span, micros, parse_time

_DAYS = 30
_START = parse_time("2026-01-01T00:10:10")
_CHANNELS = {SIX_CHANNELS: 7, SIX_CHANNELS[:3]: 1, SIX_CHANNELS[3:]: 1, ("va", "ia"): 1}
_OF_RECORDER = (
    *("samples_per_cycle", "short", "saturating", "knee_share", "cutoff", "filter_order"),
    *("restless", "restless_memory", "voltage_db", "current_db", "current_step"),
)
_WORK = {"load_switching": 2, "transformer_energizing": 1, "tap_change": 1}
_THD_LIMIT = 0.05  # IEEE 519's. A bank is healthy well below it, and resonates well above.

Seen = list[CausedEvent]  # One record's events, timed from its start.
Timed = list[tuple[float, Seen]]  # Records, each with its day.


class Take(NamedTuple):
    case: Case
    view: str = "own"


class Feeder:
    """A network with its bank and its meter, all drawn from a seed."""

    def __init__(self, seed: int, kept: Path | None) -> None:
        self.seed, self.network, self._kept = seed, Network(seed), kept
        self.draw = draw = Choices(seed)
        self.phase = draw.among("weak phase", dict.fromkeys("abc", 1))
        self.place = draw.uniform("weak place", 0.1, 0.9)
        self.recorder = {"channels": draw.among("channels", _CHANNELS)}
        if draw.chance("noisy sensor", 0.2):
            self.recorder["impulses"] = draw.spread("impulses", 1e-4, 3e-3)
        self.bank = {
            "at_bus": draw.chance("at_bus", 0.3),
            "share": draw.uniform("bank place", 0.1, 0.9),
            "step_pu": draw.spread("step_pu", 0.005, 0.03),
            "bank_share": draw.uniform("bank_share", 0.15, 0.7),
            "shares": draw.each_phase("shares", 0.98, 1.02),
            "earthed_star": draw.chance("earthed_star", 0.7),
        }
        self.closing = draw.among("closing", {"together": 7, "synchronous": 2, "pre_insertion": 1})
        self.bank["earthed_star"] |= self.closing == "synchronous"
        self.meter: Meter | None = None

    def solve(self, cause: str, number: int = 0, **fixed: Any) -> Case:
        """The feeder's case of this number, or the next that ngspice can solve."""
        for attempt in range(4):
            seed = int(self.draw.random(f"{cause} {number} {attempt}").integers(2**31))
            try:
                return solve(cause, seed, self.network, **fixed)
            except Unsolved:
                continue
        raise Unsolved(cause)

    def switch(self, cause: str, number: int = 0, **fixed: Any) -> Case:
        return self.solve(cause, number, **{**self.bank, "closing": self.closing, **fixed})

    def see(self, name: str, takes: Callable[[], list[Take]]) -> list[Seen]:
        """What the analysis makes of some records. It is kept under a name, if there is a place."""
        path = self._kept and self._kept / f"{self.seed}-{name}.pickle"
        if path and path.exists():
            self.meter, seen = pickle.loads(path.read_bytes())
            return seen
        seen = self._analyze(name, takes())
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps((self.meter, seen)))
        return seen

    def _analyze(self, name: str, takes: list[Take]) -> list[Seen]:
        if not takes:
            return []
        like = takes[0].case.record(seed=self.seed, **self.recorder)
        fixed = self.recorder | {
            key: like.choices[key] for key in _OF_RECORDER if key in like.choices
        }
        seeds = self.draw.random(name).integers(2**31, size=len(takes)).tolist()
        records = [
            case.record(view, seed, "m", _START + index * HOUR, **fixed)
            for index, ((case, view), seed) in enumerate(zip(takes, seeds, strict=True))
        ]
        self.meter = records[0].meter
        tables = pqspark.analyze_recordings([x.recording for x in records], meters=[self.meter])
        self.meter = replace(self.meter, wiring=list(tables["meters"].wiring[0]))
        rows = (_rows(tables[x]) for x in ("events", "coverage", "fault_sequences"))
        events, _ = evidence_in(next(rows), [], *rows)
        seen: list[Seen] = [[] for _ in records]
        for event in events:
            index = round((event.time - _START) / HOUR)
            seen[index].append(event._replace(time=event.time - _START - index * HOUR))
        return seen

    def findings(self, records: Timed) -> list[Finding]:
        events = [
            event._replace(time=event.time + micros(86_400 * day), event_id=f"{day}/{event.time}")
            for day, seen in records
            for event in seen
        ]
        events.sort(key=lambda event: event.time)
        history = MeterHistory("m", events, [], [Span(0, _DAYS * DAY)], self.meter)
        return assess_meter(history, _DAYS * DAY, FindingOptions())[0]

    def days(self, name: str, records: list[Seen], first: float = 0) -> Timed:
        """Records in their order, on chance days."""
        days = np.sort(self.draw.random(name).uniform(first, _DAYS - 1, len(records)))
        return list(zip(days.tolist(), records, strict=True))

    def daily(self, name: str, records: list[Seen], hour: float, days: range) -> Timed:
        random = self.draw.random(name)
        return [
            (day + (hour + random.uniform(0, 1)) / 24, records[random.integers(len(records))])
            for day in days
        ]


def _rows(frame: pd.DataFrame) -> list[Any]:
    times = {
        name: frame[name].dt.as_unit("us").astype("int64") for name in ("start_time", "end_time")
    }
    frame = frame.assign(**times).astype(object)
    frame = frame.where(frame.notna(), None)
    return [
        row._replace(event_ids=list(row.event_ids)) if "event_ids" in frame else row
        for row in frame.itertuples()
    ]


def _thd_while_on(opening: Case) -> float:
    cycle = opening.solutions["own"][:3, (SETTLED - 1) * POINTS : SETTLED * POINTS]
    spectra = np.abs(np.fft.rfft(cycle))
    return float(np.max(np.linalg.norm(spectra[:, 2:51], axis=1) / spectra[:, 1]))


def _repeated(cases: list[Case], times: int) -> list[Take]:
    return [Take(case) for _ in range(times) for case in cases]


class Month(NamedTuple):
    closings: list[Seen]
    openings: list[Seen]
    others: Timed  # Everything but its own bank's switching, and its own faults.
    faults: Timed

    def switching(self, feeder: Feeder, days: range = range(_DAYS)) -> Timed:
        closings = feeder.daily("closings", self.closings, 7, days)
        return closings + feeder.daily("openings", self.openings, 21, days)


def healthy(feeder: Feeder) -> Month:
    """Daily switching; three faults of its own that fuses clear; and its neighbour's faults."""

    def takes() -> list[Take]:
        while _thd_while_on(opening := feeder.switch("capacitor_off")) > 0.9 * _THD_LIMIT:
            if feeder.bank["step_pu"] < 0.002:  # The network is distorted with no bank at all.
                break
            feeder.bank |= {name: 0.7 * feeder.bank[name] for name in ("step_pu", "bank_share")}
        closing = feeder.switch("capacitor_on")
        faults = [feeder.solve("fault", number, cleared_by="fuse") for number in range(3)]
        work = feeder.solve(feeder.draw.among("work", _WORK), alone=False)
        pulse = feeder.solve("incipient_fault")
        return [
            *_repeated([closing, opening], 3),
            *_repeated([*faults, work], 1),
            *(Take(case, "neighbour") for case in (closing, opening, *faults, pulse)),
        ]

    seen, month = feeder.see("healthy", takes), range(_DAYS)
    others = feeder.daily("work", seen[9:10], 9, month)
    if not feeder.bank["at_bus"]:  # The next feeder has a bank too.
        others += feeder.daily("next on", seen[10:11], 5, month)
        others += feeder.daily("next off", seen[11:12], 19, month)
    # The neighbour's faults recur, unless the meter has no current to tell whose they are.
    for turn in range(1 if feeder.recorder["channels"] == SIX_CHANNELS[:3] else 4):
        others += feeder.days(f"neighbour {turn}", seen[12:])
    return Month(seen[0:6:2], seen[1:6:2], others, feeder.days("faults", seen[6:9]))


def _defect(cause: str, bank: bool = False, **fixed: Any) -> Callable[[Feeder, Month], Timed]:
    """Two circuits, each recorded twice, among the month's other events."""

    def failing(feeder: Feeder, month: Month) -> Timed:
        make, own = feeder.switch, {"phase": feeder.phase, **fixed}
        if not bank:
            make, own = feeder.solve, own | {"share": feeder.place}
        seen = feeder.see(cause, lambda: _repeated([make(cause, n, **own) for n in (11, 12)], 2))
        return month.switching(feeder) + month.faults + feeder.days(cause, seen)

    return failing


def _placed(feeder: Feeder, name: str, cause: str, shares: list[float], **fixed: Any) -> list[Seen]:
    """A record from each of some places on the weak phase."""
    own = {"phase": feeder.phase, "connection": "lg", "closed_onto": False} | fixed
    cases = (feeder.solve(cause, 20 + n, share=share, **own) for n, share in enumerate(shares))
    return feeder.see(name, lambda: [Take(case) for case in cases])


def _two_joints(feeder: Feeder, month: Month) -> Timed | None:
    if feeder.network.earthing != "solid":
        return None
    seen = _placed(feeder, "joints", "incipient_fault", [0.25, 0.8] * 4)
    return month.switching(feeder) + month.faults + feeder.days("joints", seen)


def _recurrent(feeder: Feeder, month: Month) -> Timed:
    connection = "lg" if feeder.network.earthed else "ll"
    fixed = {"connection": connection, "cleared_by": "recloser"}
    seen = _placed(feeder, "recurrent", "fault", [feeder.place] * 4, **fixed)
    return month.switching(feeder) + month.faults + feeder.days("recurrent", seen)


def _slap(feeder: Feeder, month: Month) -> Timed:
    fixed = {"connection": "ll", "cleared_by": "recloser"}
    far, near = _placed(feeder, "slap", "fault", [0.85, 0.3], **fixed)
    return [*month.switching(feeder), *month.faults, (20.0, far), (20 + 3 / 86_400, near)]


def _slow_clearing(feeder: Feeder, month: Month) -> Timed:
    def takes() -> list[Take]:
        usual = feeder.draw.uniform("breaker cycles", 3, 6)
        fixed = {"cleared_by": "breaker", "closed_onto": False, "single_pole": False}
        fixed |= {"connection": "lg" if feeder.network.earthed else "ll"}
        return [
            Take(feeder.solve("fault", 30 + n, cycles=usual + 3 * (n > 4), phase=phase, **fixed))
            for n, phase in enumerate("abcabcab")
        ]

    return month.switching(feeder) + feeder.days("slow", feeder.see("slow", takes))


def _open_phase(feeder: Feeder, month: Month) -> Timed:
    seen = feeder.see("open", lambda: [Take(feeder.solve("open_phase", phase=feeder.phase))])
    return month.switching(feeder) + month.faults + feeder.days("open", seen)


def _arrester(feeder: Feeder, month: Month) -> Timed | None:
    if not feeder.network.earthed:
        return None
    (bursts,) = _placed(feeder, "bursts", "arcing", [feeder.place])
    (fault,) = _placed(feeder, "burnt", "fault", [feeder.place], cleared_by="breaker")
    return [*month.switching(feeder), *month.faults, (20.0, bursts), (20.005, fault)]


def _hunting(feeder: Feeder, month: Month) -> Timed:
    turns = [(month.closings, month.openings)[n % 2][n % 3] for n in range(16)]
    hunts = [(20.4 + n / 48, seen) for n, seen in enumerate(turns)]
    return month.switching(feeder) + month.faults + hunts


def _bank_changes(
    name: str, change: Callable[[Feeder], dict[str, Any] | None]
) -> Callable[[Feeder, Month], Timed | None]:
    """The bank is sound for twenty days, and then has other properties."""

    def failing(feeder: Feeder, month: Month) -> Timed | None:
        if (fixed := change(feeder)) is None:
            return None
        causes = ("capacitor_on", "capacitor_off")
        seen = feeder.see(name, lambda: _repeated([feeder.switch(x, **fixed) for x in causes], 3))
        later = month._replace(closings=seen[::2], openings=seen[1::2])
        switching = month.switching(feeder, range(20)) + later.switching(feeder, range(20, _DAYS))
        return switching + month.faults

    return failing


def _one_phase(feeder: Feeder, odd: Any, usual: Any) -> list[Any]:
    return [odd if phase == feeder.phase else usual for phase in "abc"]


def _scaled(feeder: Feeder, factor: float) -> dict[str, Any]:
    factors = _one_phase(feeder, factor, 1.0)
    return {"shares": [a * b for a, b in zip(feeder.bank["shares"], factors, strict=True)]}


def _resonant(feeder: Feeder) -> dict[str, Any] | None:
    """A bank on the bus that is tuned to the fifth or the seventh harmonic."""
    order = max(
        (5, 7), key=lambda each: feeder.network.choices.spread(f"harmonic_{each}", 0.001, 0.02)
    )
    fixed = {"at_bus": True, "step_pu": 1 / order**2}
    harmful = _thd_while_on(feeder.switch("capacitor_off", **fixed)) > 1.1 * _THD_LIMIT
    return fixed if harmful else None


def _late_pole(feeder: Feeder) -> dict[str, Any]:
    late = feeder.draw.uniform("late", 35, 90) * feeder.draw.among("way", {1: 1, -1: 1})
    return {"errors_deg": _one_phase(feeder, late, 3)}


def _closing_changes(
    closing: str, change: Callable[[Feeder], dict[str, Any]]
) -> Callable[[Feeder, Month], Timed]:
    """A bank that closes in some gentle way, and from the twentieth day fails to."""

    def failing(feeder: Feeder, month: Month) -> Timed:
        def takes() -> list[Take]:
            fixed = [{}, {}, {}, *[change(feeder)] * 3]
            cases = [
                feeder.switch("capacitor_on", 40 + n, closing=closing, **own)
                for n, own in enumerate(fixed)
            ]
            return _repeated(cases, 1)

        seen = feeder.see(closing, takes)
        sound, failed = (month._replace(closings=own) for own in (seen[:3], seen[3:]))
        switching = sound.switching(feeder, range(20)) + failed.switching(feeder, range(20, _DAYS))
        return switching + month.faults

    return failing


#: What each failure should earn, and its records; None if it cannot happen on a feeder.
FAILURES: list[tuple[list[str], Callable[[Feeder, Month], Timed | None]]] = [
    (["cable_incipient_fault"], _defect("incipient_fault", connection="lg")),
    (["cable_incipient_fault"] * 2, _two_joints),
    (["recurrent_fault"], _recurrent),
    (["conductor_slap"], _slap),
    (["slow_clearing"], _slow_clearing),
    (["open_phase"], _open_phase),
    (["tap_changer"], _defect("tap_changer_open")),
    (["arcing"], _defect("arcing")),
    (["arrester_breakdown"], _arrester),
    (["capacitor_restrike"], _defect("restrike", bank=True)),
    (["capacitor_prestrike"], _defect("prestrike", bank=True)),
    (["capacitor_hunting"], _hunting),
    (["capacitor_resonance"], _bank_changes("resonant", _resonant)),
    (["capacitor_unbalance"], _bank_changes("fuse", lambda feeder: _scaled(feeder, 0.5))),
    (
        ["capacitor_elements"],
        _bank_changes("element", lambda x: None if x.bank["at_bus"] else _scaled(x, 1.08)),
    ),
    (
        ["capacitor_sync_close"],
        _closing_changes("synchronous", _late_pole),
    ),
    (
        ["capacitor_pre_insertion"],
        _closing_changes("pre_insertion", lambda x: {"missed": _one_phase(x, True, False)}),
    ),
]


def _months(seeds: Iterator[int], kept: Path | None) -> Iterator[tuple[Feeder, Month]]:
    for seed in seeds:
        feeder = Feeder(seed, kept)
        try:
            yield feeder, healthy(feeder)
        except Unsolved:
            print(f"feeder {seed} is left out: ngspice could not solve it")


def main(feeders: int, draws: int, first_seed: int, kept: Path | None) -> None:
    months, earning = [], 0
    for feeder, month in _months(count(first_seed), kept):
        months.append((feeder, month))
        if found := feeder.findings(month.switching(feeder) + month.others + month.faults):
            earning += 1
            print(f"healthy feeder {feeder.seed}: {[each.finding for each in found]}", flush=True)
        if len(months) == feeders:
            break
    print(f"healthy: {earning} of {feeders} earn a finding", flush=True)
    months = [each for each in months if each[0].recorder["channels"] == SIX_CHANNELS]
    for expected, failing in FAILURES:
        tally, missed = Counter[str](), []
        for feeder, month in months:
            if tally["draws"] == draws:
                break
            try:
                records = failing(feeder, month)
            except Unsolved:
                continue
            if records is not None:
                found = [each.finding for each in feeder.findings(records + month.others)]
                right = found.count(expected[0]) == len(expected)
                tally.update(draws=1, found=int(right), alone=int(found == expected))
                missed += [] if found == expected else [(feeder.seed, found)]
        print(f"{' and '.join(expected)}: {dict(tally)}; else {missed}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", type=int, nargs="?", default=200)
    parser.add_argument("draws", type=int, nargs="?", default=20, help="of each failure")
    parser.add_argument("--first-seed", type=int, default=11_000_000)
    parser.add_argument("--kept", type=Path, help="a folder for analysed events, between runs")
    main(**vars(parser.parse_args()))
