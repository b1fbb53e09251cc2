"""The pieces of an oscillation joined into one, with its frequency, size and growth."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqspark.detectors.oscillation import frequency_hz, is_tone, regular_runs
from pqspark.diagnosis.episode import Episode
from pqspark.tables.events import Detection
from pqspark.times import HOUR, SECOND, Span, SpanSet

OSCILLATION = "oscillation"

_CONFIDENCE = 0.97  # Not calibrated: there is one measured swing to try it on.
_LULL = 2 * SECOND  # Switching during a swing spoils its rhythm for a while.
_LONGEST = 6 * HOUR  # Twice this lies well within what a day's stitch can see.
_TONE_MARGIN = SECOND // 2


@dataclass(frozen=True, eq=False)
class Oscillating:
    """A time of oscillation, and its pieces in time order."""

    pieces: list[Detection]
    reach: Span  # With the move into its first turn, and the one out of its last.

    @cached_property
    def span(self) -> Span:
        return Span(self.pieces[0].start_time, max(each.end_time for each in self.pieces))

    @cached_property
    def voltage_pu(self) -> float:
        return max((each.score for each in self.pieces if each.channel[0] == "v"), default=0.0)

    @cached_property
    def steepest_pu(self) -> float:
        """The most that it moves the rms voltage in a cycle of 50 Hz."""
        moves = (
            2 * each.score * (1 if is_tone(each) else math.sin(math.pi * frequency_hz(each) / 50))
            for each in self.pieces
            if each.channel[0] == "v"
        )
        return max(moves, default=0.0)

    def episode(self) -> Episode:
        """What is said of it: from its longest run, in the voltage if that shows it."""
        run = max(
            regular_runs(self.pieces),
            key=lambda run: (run[0].channel[0] == "v", run[-1].end_time - run[0].start_time),
        )
        tone, voltage = is_tone(run[0]), run[0].channel[0] == "v"
        like = [each for each in self.pieces if each.channel == run[0].channel]
        size = max(each.score for each in like if is_tone(each) == tone)
        hertz = [frequency_hz(each) for each in run]
        frequency = float(np.median(hertz)) if tone else len(run) / sum(1 / each for each in hertz)
        growth = _growth_per_s(run[2:-2] if tone and len(run) > 6 else run)
        change = growth * (run[-1].end_time - run[0].start_time) / SECOND
        trend = "steady" if abs(change) < 0.2 else "growing" if change > 0 else "dying away"
        quantity = "voltage" if voltage else "current"
        subject = f"The {quantity} holds a tone" if tone else f"The rms {quantity} swings"
        return Episode(
            start_time=self.span.start,
            end_time=self.span.end,
            complete=True,
            event_type="abnormal",
            cause=OSCILLATION,
            cause_confidence=_CONFIDENCE,
            cause_reason=f"{subject} at {frequency:.3g} Hz, of up to {size:.1%} and {trend}.",
            measurements={
                "oscillation_hz": frequency,
                "oscillation_pu": size,
                "growth_per_s": growth,
            },
        )


def _growth_per_s(run: list[Detection]) -> float:
    """The slope of the size's logarithm; large pieces count for more, as noise spoils them less."""
    if len(run) < 2:
        return 0.0
    seconds = [((each.start_time + each.end_time) / 2 - run[0].start_time) / SECOND for each in run]
    sizes = np.array([each.score for each in run])
    return float(np.polyfit(seconds, np.log(sizes), 1, w=np.sqrt(sizes))[0])


def join_pieces(pieces: list[Detection]) -> Iterator[Oscillating]:
    """One for each time of oscillation; but after six whole hours, one for each six hours."""
    reaches = [_reach(each) for each in pieces]
    joined = SpanSet(reach.widen(0, _LULL) for reach in reaches).spans
    groups, number = defaultdict[tuple[int, int], list[int]](list), 0
    for index, piece in enumerate(pieces):
        while joined[number].end <= piece.start_time:
            number += 1
        period = max(piece.start_time // _LONGEST, joined[number].start // _LONGEST + 1)
        groups[number, period].append(index)
    for group in groups.values():
        reach = Span(min(reaches[at].start for at in group), max(reaches[at].end for at in group))
        yield Oscillating([pieces[at] for at in group], reach)


def _reach(piece: Detection) -> Span:
    margin = _TONE_MARGIN if is_tone(piece) else 2 * (piece.end_time - piece.start_time)
    return piece.span.widen(margin, margin)
