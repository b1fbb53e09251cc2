"""The transitions inside an event."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Gt, Interval

from pqspark.diagnosis.episode import MERGE_GAP, Episode, Evidence
from pqspark.diagnosis.segmentation.changes import ChangeFinder
from pqspark.diagnosis.segmentation.cusum import Change
from pqspark.diagnosis.segmentation.jumps import find_jumps
from pqspark.diagnosis.segmentation.stages import measure_stages
from pqspark.diagnosis.segmentation.wave import Wave, phase_groups
from pqspark.signal.clock import SampleClock
from pqspark.signal.signals import Signals
from pqspark.tables.transitions import Transition
from pqspark.times import SECOND, Span

#: Below this the filter rings for cycles on end, and harmonics fill its pass band.
FEWEST_SAMPLES_PER_CYCLE = 15

_RMS_LAG = 3 * SECOND // 100  # The rms passes a threshold within a cycle and a half of a change.
_LEAD = SECOND // 10  # Other detectors may be this late.
_STEADY = SECOND // 8  # Read on either side, to learn what is usual.


@dataclass(frozen=True)
class Segmentation:
    """The `[segmentation]` settings."""

    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid", "allow_inf_nan": False}

    cutoff_of_nyquist: Annotated[float, Interval(ge=0.4, le=0.85)] = 0.75
    threshold_sigmas: Annotated[float, Gt(0)] = 5.0

    def unfit(self, signals: Signals) -> str | None:
        """Why a stretch cannot be segmented, if it cannot."""
        if signals.samples_per_cycle < FEWEST_SAMPLES_PER_CYCLE:
            return f"fewer than {FEWEST_SAMPLES_PER_CYCLE} samples a cycle"
        return None

    def segment(self, signals: Signals, episode: Episode, evidence: Evidence) -> None:
        """Add the episode's transitions, each with the stage that it begins."""
        if self.unfit(signals):
            return
        own, stretch = _own_time(episode, evidence), signals.stretch
        first = stretch.index_at(own.start - _LEAD - _STEADY)
        last = stretch.index_at(own.end + _STEADY)
        clock = stretch.clock.part(first, last)
        for phases in phase_groups(signals, first, last):
            found = self._jumps([*phases.values()])
            for (channel, wave), jumps in zip(phases.items(), found, strict=True):
                unit = signals.references[channel] if channel in signals.voltages else None
                episode.transitions += _transitions(channel, wave, jumps, clock, own, unit)
        episode.transitions.sort(key=lambda each: each.start_time)

    def _jumps(self, phases: list[Wave]) -> Iterator[list[Change]]:
        """A transformer or an anti-aliasing filter can leave little of a jump above the cutoff,
        so a second search at half of it adds what the first missed."""
        sharp, blunt = (
            find_jumps(phases, self.cutoff_of_nyquist / divisor, self.threshold_sigmas)
            for divisor in (1, 2)
        )
        for wave, found, more in zip(phases, sharp, blunt, strict=True):
            yield found + [
                jump
                for jump in more
                if all(abs(jump.start - each.start) >= wave.period for each in found)
            ]


def _own_time(episode: Episode, evidence: Evidence) -> Span:
    """The time whose transitions are this episode's, and no other's.

    Episodes are either `MERGE_GAP` apart, or one ends just where a sag or swell begins the next.
    """
    start = episode.start_time - (_RMS_LAG if evidence.variation else _LEAD)
    return Span(start, episode.end_time + (-_RMS_LAG if episode.followed else MERGE_GAP - _LEAD))


def _transitions(
    channel: str, wave: Wave, jumps: list[Change], clock: SampleClock, own: Span, unit: float | None
) -> Iterator[Transition]:
    finder = ChangeFinder(wave)
    changes = finder.complete(jumps)
    spans = {change: Span(*map(clock.time, change)) for change in changes}
    # A slow change may begin some cycles before anything detects it.
    wanted = [each for each, span in spans.items() if own.holds(min(span.end, span.start + _LEAD))]
    if not changes:
        wanted = changes = finder.faint_step(*(int(np.ceil(clock.position(at))) for at in own))
    for change, stage in zip(wanted, measure_stages(wave, changes, wanted), strict=True):
        start_time, end_time = spans.get(change) or map(clock.time, change)
        yield Transition(
            channel=channel,
            start_time=start_time,
            end_time=end_time,
            kind=change.kind,
            stage_rms=None if stage.rms is None else stage.rms * (unit or 1.0),
            magnitude_pu=stage.rms if unit else None,
            phase_jump_deg=stage.phase_jump_deg,
            point_on_wave_deg=stage.point_on_wave_deg,
        )
