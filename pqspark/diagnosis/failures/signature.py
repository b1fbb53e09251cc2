"""How clues become findings: the part that all failure signatures share."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import median
from typing import NamedTuple

from pqspark.diagnosis.failures.history import OCCASION, CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.trend import trend_of
from pqspark.diagnosis.failures.wording import counted, in_words, on_phase
from pqspark.tables.findings import Finding
from pqspark.tables.ids import content_id
from pqspark.times import Span

SEVERITIES = ("low", "medium", "high")

_LISTED_EVENTS = 100  # From each end.
_TREND_RISK = {"worsening": 15, "improving": -10}
_LEAST_WEIGHT = 0.7  # The mean of the fewest clues: that of a cause with a confidence of 0.85.
_LEAST_BEST_WEIGHT = 0.5  # And of the best of many: 0.75.


def severity_of(risk: float) -> str:
    return SEVERITIES[(risk >= 40) + (risk >= 70)]


class Clue(NamedTuple):
    """One piece of evidence. Each of its sizes is larger when things are worse."""

    time: int
    events: tuple[CausedEvent, ...]
    phases: str
    sizes: Mapping[str, float]
    site: int = 0  # Clues from different places, or devices, are different findings.

    @property
    def weight(self) -> float:
        """The chance that its cause is right, less the chance that it is wrong."""
        return 2 * max((event.confidence for event in self.events), default=1.0) - 1


def clue_from(event: CausedEvent, *sizes: str, site: int = 0) -> Clue:
    """An event as a clue, with those of the named measurements that it has."""
    known = {name: event.measurements[name] for name in sizes if name in event.measurements}
    return Clue(event.time, (event,), event.phases, known, site)


def events_of(clues: Iterable[Clue]) -> list[CausedEvent]:
    return [event for clue in clues for event in clue.events]


def occasions(clues: Iterable[Clue]) -> list[Clue]:
    """Clues in time order, with those of one occasion joined under its first."""
    joined: list[Clue] = []
    for clue in sorted(clues, key=lambda each: each.time):
        if joined and clue.time - joined[-1].time < OCCASION:
            joined[-1] = joined[-1]._replace(events=joined[-1].events + clue.events)
        else:
            joined.append(clue)
    return joined


def spells(clues: Iterable[Clue], memory: int) -> list[list[Clue]]:
    """Clues that are in time order, cut wherever a gap is longer than the memory."""
    runs: list[list[Clue]] = []
    for clue in clues:
        if not runs or clue.time - runs[-1][-1].time > memory:
            runs.append([])
        runs[-1].append(clue)
    return runs


def reach_of(clues: Sequence[Clue], memory: int) -> Span:
    """The time whose other events a spell is compared with: its own, and half a memory round."""
    return Span(clues[0].time, clues[-1].time).widen(memory // 2, memory // 2)


@dataclass(frozen=True)
class Remark:
    """What a signature adds to a finding, having seen all of its clues."""

    text: str = ""
    measurements: Mapping[str, float] = field(default_factory=dict)
    inspect: str = ""  # Takes the place of the signature's.
    events: Sequence[CausedEvent] = ()  # Further evidence, such as the fault that followed.
    risk: float = 0.0  # Is added.
    until: int | None = None  # Of a state that lasts, the last time that it was seen.


@dataclass(frozen=True, kw_only=True)
class Signature:
    """A kind of failure.

    Attributes:
        clues: Picks the evidence out of a meter's history, in any order.
        fewest: How many sure clues make a finding. Less sure ones must be more.
        risk: That of a steady finding with the fewest clues.
        seen: What the clues are, with "(s)" for the plural; or that as a function of them.
        sizes: For each size, a phrase with a place for its latest typical value.
        by_phase: Whether clues on different phases are different findings.
        by_rate: Whether clues that come more often mean that it is getting worse.
        mistaken: Causes whose events are now and then taken for these clues.
        mistaken_share: The weight that each of those events asks for.
        one_phase: Whether clues that all three phases have are noise, and no defect.
    """

    name: str
    clues: Callable[[MeterHistory, FindingOptions], Iterable[Clue]]
    fewest: int
    risk: float
    seen: str | Callable[[list[Clue]], str]
    sizes: Mapping[str, str]
    suggests: str
    inspect: str
    by_phase: bool = True
    by_rate: bool = True
    mistaken: Sequence[str] = ()
    mistaken_share: float = 0.01
    one_phase: bool = False
    highest_risk: float = 100.0
    remark: Callable[[list[Clue], MeterHistory, FindingOptions], Remark] = lambda *_: Remark()

    def findings(
        self,
        history: MeterHistory,
        as_of: int,
        options: FindingOptions,
        repairs: Mapping[str, int],
    ) -> Iterator[Finding]:
        """A finding for each spell of clues that is more than this meter's mistakes explain.

        `repairs` has the time of each by its finding's id. Later clues begin a new spell.
        """
        groups: dict[tuple[str, int], list[Clue]] = defaultdict(list)
        for clue in self.clues(history, options):
            groups[clue.phases if self.by_phase else "", clue.site].append(clue)
        groups = {key: occasions(own) for key, own in sorted(groups.items())}
        for (phases, _), own in groups.items():
            id_of = partial(content_id, history.meter_id, self.name, phases)
            for clues, repaired_at in _between_repairs(spells(own, options.memory), id_of, repairs):
                remark = self.remark(clues, history, options)
                evidence = [*clues, *map(clue_from, remark.events)]
                if len(evidence) < self.fewest:
                    continue
                reach = reach_of(clues, options.memory)
                doubt = self.mistaken_share * history.count(self.mistaken, reach)
                if self.one_phase:
                    doubt += 2 * _on_quietest_phase(groups.values(), reach)
                if _convinces(evidence, self.fewest, doubt):
                    found = self._finding(
                        id_of(clues[0].time), history.meter_id, clues, remark, as_of, options.memory
                    )
                    if repaired_at is not None:
                        found = replace(found, status="repaired", cleared_at=repaired_at)
                    yield found

    def _finding(
        self, id: str, meter_id: str, clues: list[Clue], remark: Remark, as_of: int, memory: int
    ) -> Finding:
        phases = _usual_phases(clues)
        series = {
            name: values
            for name in self.sizes
            if (values := [clue.sizes[name] for clue in clues if name in clue.sizes])
        }
        latest = {name: median(values[-3:]) for name, values in series.items()}
        trend = trend_of(series.values(), [clue.time for clue in clues] if self.by_rate else [])
        risk = self.risk + min(5 * math.log2(max(len(clues) / self.fewest, 1)), 20) + remark.risk
        risk = float(round(min(risk + _TREND_RISK.get(trend, 0), self.highest_risk)))
        events = {each.event_id: each.time for each in (*events_of(clues), *remark.events)}
        ids = sorted(filter(None, events), key=events.__getitem__)
        first = clues[0].time
        last = remark.until or max([clues[-1].time, *(each.time for each in remark.events)])
        cleared = as_of - last > memory
        said = (self._seen(clues, phases, latest, trend), remark.text, self.suggests)
        return Finding(
            finding_id=id,
            meter_id=meter_id,
            finding=self.name,
            phase=phases,
            status="cleared" if cleared else "active",
            severity=severity_of(risk),
            risk=risk,
            trend=trend,
            first_seen=first,
            last_seen=last,
            cleared_at=last + memory if cleared else None,
            explanation=" ".join(filter(None, said)),
            inspect=remark.inspect or self.inspect,
            event_count=len(ids),
            event_ids=ids[:_LISTED_EVENTS] + ids[_LISTED_EVENTS:][-_LISTED_EVENTS:],
            measurements={**latest, **remark.measurements},
        )

    def _seen(self, clues: list[Clue], phases: str, latest: dict[str, float], trend: str) -> str:
        seen = counted(len(clues), self.seen) if isinstance(self.seen, str) else self.seen(clues)
        sizes = [self.sizes[name].format(value) for name, value in latest.items()]
        several = len(clues) > 1
        return (
            f"{seen}{on_phase(phases)}"
            + (f" within {in_words(clues[-1].time - clues[0].time)}" if several else "")
            + (f", {'lately ' * several}{' and '.join(sizes)}." if sizes else ".")
            + (f" It is {trend}." if trend in _TREND_RISK else "")
        )


def _between_repairs(
    runs: list[list[Clue]], id_of: Callable[[int], str], repairs: Mapping[str, int]
) -> Iterator[tuple[list[Clue], int | None]]:
    """Spells cut at their repairs, each part with the time of the repair that ends it."""
    for run in runs:
        rest = run
        while rest:
            time = repairs.get(id_of(rest[0].time))
            count = len(rest) if time is None else max(sum(one.time <= time for one in rest), 1)
            yield rest[:count], time
            rest = rest[count:]


def _convinces(evidence: list[Clue], fewest: int, doubt: float) -> bool:
    """A feeder's mistakes repeat with its switching, so numbers alone are not enough."""
    weights = sorted((clue.weight for clue in evidence), reverse=True)
    sure = sum(weights[:fewest]) >= _LEAST_BEST_WEIGHT * fewest
    return sure and sum(weights) >= _LEAST_WEIGHT * fewest + doubt


def _on_quietest_phase(groups: Iterable[list[Clue]], span: Span) -> int:
    near = [clue for own in groups for clue in own if span.start <= clue.time <= span.end]
    return min(sum(phase in clue.phases for clue in near) for phase in "abc")


def _usual_phases(clues: list[Clue]) -> str:
    counts = Counter(phase for clue in clues for phase in clue.phases)
    return "".join(phase for phase in sorted(counts) if 2 * counts[phase] >= max(counts.values()))
