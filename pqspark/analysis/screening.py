"""A stretch with the recorder's glitches cut out, so that no method sees them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from pqspark.diagnosis.episode import Episode
from pqspark.diagnosis.failures.history import CURRENTS_ALONE
from pqspark.diagnosis.glitches.kinds import LONGEST_GLITCH_S, Glitch
from pqspark.signal.channels import phases_of
from pqspark.signal.signals import Signals
from pqspark.signal.stretch import Stretch
from pqspark.tables.archive import GLITCH_NOTE

RECORDER_FAULT = "recorder_fault"

#: The measurement that marks the start (1) or the end (-1) of a hold too long for one window.
HOLD_EDGE = "hold_edge"

_CONFIDENCE = 0.99  # Up to 1 % of simulated and solved real events are called so.

#: These are missing data, and so a gap. The other kinds are events.
_LOST = {"frozen": "held one value", "zeroed": "read zero"}

_REASONS = {
    "repeated": "Samples of {} are an exact copy of earlier ones, noise and all.",
    "spliced": "The waveform of {} goes on unchanged from another instant, as when samples are "
    "dropped or repeated.",
    "spike": "A spike on {} has no rise, no tail and no effect on the samples beside it.",
    "stuck": "From one sample to the next, {} stopped at one value with no noise on it.",
    "unstuck": "From one sample to the next, {} went from one value with no noise on it to a "
    "steady waveform.",
}


def sound_parts(signals: Signals, glitches: list[Glitch]) -> Iterator[tuple[Signals, list[str]]]:
    """The parts between the glitches, each with a note on any loss of samples that ends it.

    A brief glitch takes all the channels with it; a long one only its own.
    """
    if not glitches:
        yield signals, []
        return
    stretch, brief = signals.stretch, LONGEST_GLITCH_S * signals.sample_rate
    edges = sorted({0, len(stretch), *(at for each in glitches for at in (each.first, each.last))})
    waiting, under_way = glitches[::-1], list[Glitch]()
    for first, last in pairwise(edges):
        while waiting and waiting[-1].first <= first:
            under_way.append(waiting.pop())
        under_way = [each for each in under_way if each.last > first]
        spoilt = {name for each in under_way for name in each.channels}
        sound = {name: each for name, each in stretch.channels.items() if name not in spoilt}
        if not sound or (under_way and last - first < brief):
            continue
        following = waiting[-1] if waiting and waiting[-1].first == last else None
        notes = []
        if following and following.kind in _LOST:
            notes.append(f"{GLITCH_NOTE}{_listed(signals, following)} {_LOST[following.kind]}")
        part = Stretch(sound, stretch.clock, stretch.disputes).part(first, last)
        yield replace(signals, stretch=part, _shared={}), notes


def glitch_episodes(signals: Signals, glitches: list[Glitch]) -> Iterator[Episode]:
    """An episode for each glitch that is not merely a gap."""
    for glitch in glitches:
        if glitch.kind in _LOST:
            continue
        measurements = {"glitch_samples": float(glitch.last - glitch.first)} | glitch.measurements
        if glitch.kind in ("stuck", "unstuck"):
            measurements = {HOLD_EDGE: 1.0 if glitch.kind == "stuck" else -1.0}
        elif all(name[0] == "i" for name in glitch.channels):
            measurements[CURRENTS_ALONE] = 1.0
        yield Episode(
            start_time=signals.stretch.clock.time(glitch.first),
            end_time=signals.stretch.clock.time(glitch.last),
            complete=True,
            event_type="abnormal",
            phases=phases_of(glitch.channels),
            cause=RECORDER_FAULT,
            cause_confidence=_CONFIDENCE,
            cause_reason=_REASONS[glitch.kind].format(_listed(signals, glitch)),
            measurements=measurements,
        )


def _listed(signals: Signals, glitch: Glitch) -> str:
    every = 1 < len(glitch.channels) == len(signals.channels)
    return "every channel" if every else ", ".join(glitch.channels)
