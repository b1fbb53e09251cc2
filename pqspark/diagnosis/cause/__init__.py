"""The cause of an event: measure once, then weigh every cause against all of it."""

from typing import NamedTuple

from pqspark.diagnosis.cause.causes import CAUSES
from pqspark.diagnosis.cause.facts import measure
from pqspark.diagnosis.cause.facts.phases import Facts
from pqspark.diagnosis.cause.model import Model, shipped_model
from pqspark.diagnosis.cause.surroundings import (
    FEWEST_POINTS_FOR_PULSE,
    FEWEST_POINTS_FOR_SHAPE,
    points_per_cycle,
    surround,
)
from pqspark.diagnosis.episode import Episode
from pqspark.signal.signals import Signals

#: A cause that is less likely than this is only the runner-up to `unknown`.
LEAST_CONFIDENCE = 0.5

_SURE_OF_DIRECTION = 0.8
_MOST_CONFIDENCE = 0.99  # No source of truth is large enough to show more.
_LEAST_RUNNER_UP = 0.005


class Weighing(NamedTuple):
    ranking: list[tuple[str, float]]  # The causes that the facts allow, likeliest first.
    upstream: bool | None

    @property
    def cause(self) -> str:
        sure = self.ranking and self.ranking[0][1] >= LEAST_CONFIDENCE
        return self.ranking[0][0] if sure else "unknown"


def weigh(facts: Facts, model: Model) -> Weighing:
    """A cause that the facts rule out loses its share to `unknown`, not to the others."""
    shares, upstream = model.weigh(facts)
    ranking = [
        (name, min(round(share, 3), _MOST_CONFIDENCE))
        for name, share in sorted(shares.items(), key=lambda pair: -pair[1])
        if share >= _LEAST_RUNNER_UP and name in CAUSES and CAUSES[name].possible(facts)
    ]
    sure = facts["currents"] and max(upstream, 1 - upstream) >= _SURE_OF_DIRECTION
    return Weighing(ranking, upstream > 0.5 if sure else None)


def explain(signals: Signals, episode: Episode) -> None:
    """Give the episode its cause, with the confidence, runner-up, reason and measurements."""
    if (around := surround(signals, episode)) is None:
        return
    facts = measure(around)
    weighing = weigh(facts, shipped_model())
    others, upstream = iter(weighing.ranking), weighing.upstream
    if cause := CAUSES.get(weighing.cause):
        episode.cause, episode.cause_confidence = next(others)
        reported = cause.report(facts, upstream)
        episode.measurements |= reported | (
            {} if upstream is None else {"upstream": float(upstream)}
        )
        episode.cause_reason = cause.reason(facts | reported, upstream)
    episode.runner_up, episode.runner_up_confidence = next(others, (None, None))


def unfit_causes(signals: Signals) -> dict[str, str]:
    """The causes that a stretch's rate and channels cannot show, each group with its reason."""
    points, reasons = points_per_cycle(signals), {}
    if points < FEWEST_POINTS_FOR_SHAPE:
        causes = "arcing, vt_notching, prestrike and restrike"
        reasons[causes] = f"fewer than {FEWEST_POINTS_FOR_SHAPE} samples a cycle"
    if points < FEWEST_POINTS_FOR_PULSE:
        causes = "incipient_fault by a short pulse"
        reasons[causes] = f"fewer than {FEWEST_POINTS_FOR_PULSE} samples a cycle"
    if not signals.voltages:
        reasons["tap_change, vt_notching, breaker_operation and all capacitor causes"] = (
            "no voltage channel"
        )
    if not signals.currents:
        reasons["arcing, tap_changer_open and load_switching"] = "no current channel"
    return reasons
