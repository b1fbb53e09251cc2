"""The merging of variations, detections and episodes into physical occurrences."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate

from pqspark.analysis.episodes import chains
from pqspark.analysis.oscillations import Oscillating, join_pieces
from pqspark.analysis.screening import HOLD_EDGE, RECORDER_FAULT
from pqspark.detectors.oscillation import Oscillation
from pqspark.detectors.voltage_variation import Variation
from pqspark.diagnosis.episode import MERGE_GAP, VARIATION_GAP, Episode
from pqspark.diagnosis.levels import RMS_JUMP
from pqspark.tables.events import Detection
from pqspark.times import HOUR, MINUTE, SECOND, Span, SpanSet

#: A sag or swell that is longer is an undervoltage or overvoltage (IEEE 1159).
LONGEST_SHORT_VARIATION = MINUTE

#: What fires this near to a variation is part of it. A median filter can answer an edge half a
#: second away.
_VARIATION_REACH = 6 * SECOND // 10

_MILD_PU = 0.05  # A smaller oscillation of the voltage cannot pass for a transient.
_BRIEF_TYPES = ("transient", "overcurrent", "current_loss")


@dataclass(eq=False)
class Occurrence:
    """All the evidence of one event."""

    span: Span
    variations: list[Variation] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    verdict: Episode | None = None  # Of a glitch or an oscillation: it overrules the episodes.

    @property
    def long(self) -> bool:
        return self.span.end - self.span.start > LONGEST_SHORT_VARIATION

    def claims(self) -> list[Span]:
        """The time whose detections are its own. Under a long variation, life goes on."""
        if not (self.variations and self.long):
            return [self.span]
        dead = [each.span for each in self.variations if each.kind == "interruption"]
        return [Span(edge, edge) for edge in self.span] + dead


def merge(
    variations: list[Variation], detections: list[Detection], episodes: list[Episode]
) -> list[Occurrence]:
    """Group a meter's evidence, given in time order."""
    glitches = [each for each in episodes if each.cause == RECORDER_FAULT]
    pieces = [each for each in detections if each.detector == Oscillation.name and each.strong]
    oscillations = list(join_pieces(pieces))
    # Step detectors fire all through an oscillation, and would chain everything in it together.
    oscillating = SpanSet(each.reach for each in oscillations)
    own, others = list[Detection](), list[Detection]()
    for each in detections:
        if each.detector != Oscillation.name:
            swung = each.event_type == "rms_step" and oscillating.holds(each.start_time)
            (own if swung else others).append(each)
    sound = [each for each in episodes if each.cause != RECORDER_FAULT]
    occurrences = _merge_disturbances(variations, others, sound)
    occurrences = _with_oscillations(occurrences, oscillations, own, sound)
    return sorted(_with_glitches(occurrences, glitches), key=lambda each: each.span)


def _with_oscillations(
    occurrences: list[Occurrence],
    oscillations: list[Oscillating],
    steps: list[Detection],
    episodes: list[Episode],
) -> list[Occurrence]:
    """Each oscillation takes the place of all that it explains."""
    starts = [each.span.start for each in occurrences]
    taken: set[Occurrence] = set()
    wholes = []
    for oscillation in oscillations:
        reach = oscillation.reach
        inside = occurrences[bisect_left(starts, reach.start) : bisect_left(starts, reach.end)]
        inside = [each for each in inside if each not in taken]
        parts = [each for each in inside if _is_explained(each, oscillation)]
        taken.update(parts)
        apart = {id(one) for each in set(inside) - set(parts) for one in each.episodes}
        first, last = (bisect_left(steps, time, key=lambda each: each.start_time) for time in reach)
        detections = steps[first:last] + [one for each in parts for one in each.detections]
        first, last = (bisect_left(episodes, at, key=lambda each: each.start_time) for at in reach)
        kept = [each for each in episodes[first:last] if each.waveform and id(each) not in apart]
        spans = [oscillation.span, *(each.span for each in parts)]
        wholes.append(
            Occurrence(
                Span(min(span.start for span in spans), max(span.end for span in spans)),
                # A pole slip passes through zero, but no supply is lost.
                [one for each in parts for one in each.variations if one.kind != "interruption"],
                oscillation.pieces + detections,
                [replace(each, transitions=[], faults=[]) for each in kept[:1]],
                oscillation.episode(),
            )
        )
    return [each for each in occurrences if each not in taken] + wholes


def _is_explained(occurrence: Occurrence, oscillation: Oscillating) -> bool:
    """A fault that starts a swing, or strikes during one, is still an event of its own."""
    start, end = occurrence.span
    if occurrence.variations and end > oscillation.reach.end + SECOND:
        return False
    opening = [each for each in occurrence.episodes if each.start_time < start + MERGE_GAP]
    jump = max((each.measurements.get(RMS_JUMP, 0.0) for each in opening), default=0.0)
    if jump > 2 * oscillation.steepest_pu + _MILD_PU:
        return False
    brief = end - start < MERGE_GAP and any(each.event_type in _BRIEF_TYPES for each in opening)
    amid = oscillation.span.widen(-SECOND, -SECOND).holds(start)
    return not (brief and amid and oscillation.voltage_pu < _MILD_PU)


def _with_glitches(occurrences: list[Occurrence], glitches: list[Episode]) -> list[Occurrence]:
    """Glitches close together are one. A long hold takes the variation that it looks like."""
    made: list[Occurrence] = []
    for glitch in glitches:
        joins = made and glitch.start_time - made[-1].span.end <= MERGE_GAP
        if joins and glitch.start_time // HOUR == made[-1].span.start // HOUR:
            made[-1].span = Span(made[-1].span.start, max(made[-1].span.end, glitch.end_time))
            made[-1].episodes.append(glitch)
        else:
            made.append(Occurrence(glitch.span, episodes=[glitch], verdict=glitch))
    edges = {
        (one.measurements[HOLD_EDGE], one.start_time): each
        for each in made
        for one in each.episodes
        if HOLD_EDGE in one.measurements
    }
    sound, merged = [], set()
    for occurrence in occurrences:
        start, end = occurrence.span
        began, ended = edges.get((1, start)), edges.get((-1, end))
        unseen = not any(each.entered for each in occurrence.variations)
        hold = began or (ended if unseen else None)
        if hold and occurrence.variations:
            hold.span = Span(min(hold.span.start, start), max(hold.span.end, end))
            merged |= {ended} - {hold}
        else:
            sound.append(occurrence)
    return sound + [each for each in made if each not in merged]


def _merge_disturbances(
    variations: list[Variation], detections: list[Detection], episodes: list[Episode]
) -> list[Occurrence]:
    """Weak detections only join what exists."""
    varying = _merge_variations(variations)
    near_variation = _Finder(varying)
    strong = [each for each in detections if each.strong]
    starts = [each.start_time for each in strong]
    others: list[Occurrence] = []
    for chain in chains(each.span for each in strong):
        owner = near_variation.nearest(chain.start, _VARIATION_REACH)
        own: list[Detection] = []
        for detection in strong[bisect_left(starts, chain.start) : bisect_right(starts, chain.end)]:
            # What follows on from a variation is still its own, for as long as a short one lasts.
            trailing = owner if detection.start_time - chain.start < MINUTE else None
            taker = near_variation.nearest(detection.start_time, _VARIATION_REACH) or trailing
            (taker.detections if taker else own).append(detection)
        others += _cut_endless(own, chain)

    occurrences = sorted(varying + others, key=lambda each: each.span)
    near_any = _Finder(occurrences)
    owners = {each.start_time: one for one in occurrences for each in one.detections}
    for detection in detections:
        if not detection.strong and (taker := near_any.nearest(detection.start_time, MERGE_GAP)):
            taker.detections.append(detection)
    for episode in episodes:
        taker = owners.get(episode.start_time) or near_any.nearest(episode.start_time, MERGE_GAP)
        if taker:
            taker.episodes.append(episode)
    return occurrences


def _merge_variations(variations: list[Variation]) -> list[Occurrence]:
    """A sag holds its interruptions; a swell of the sound phases belongs to the sag beside it."""
    occurrences: list[Occurrence] = []
    under_way: list[Occurrence] = []
    for variation in sorted(
        variations, key=lambda each: (each.start_time, -each.end_time, each.kind)
    ):
        fresh = Occurrence(variation.span, [variation])
        under_way = [
            each for each in under_way if variation.start_time - each.span.end <= VARIATION_GAP
        ]
        same = next((each for each in under_way if _together(each, fresh)), None)
        if same is None:
            occurrences.append(fresh)
            under_way.append(fresh)
        else:
            same.variations.append(variation)
            same.span = Span(same.span.start, max(same.span.end, variation.end_time))
    return occurrences


def _together(earlier: Occurrence, later: Occurrence) -> bool:
    if later.variations[0].kind == "interruption":
        return any(
            each.kind == "sag" and each.span.overlaps(later.span) for each in earlier.variations
        )
    return later.span.start - earlier.span.start <= MERGE_GAP or not (earlier.long or later.long)


def _cut_endless(detections: list[Detection], chain: Span) -> Iterator[Occurrence]:
    """One occurrence; but after a whole hour on the clock, a new one each hour."""
    hours: dict[int, list[Detection]] = {}
    for detection in detections:
        hour = max(detection.start_time // HOUR, chain.start // HOUR + 1)
        hours.setdefault(hour, []).append(detection)
    for group in hours.values():
        span = Span(group[0].start_time, max(each.end_time for each in group))
        yield Occurrence(span, detections=group)


class _Finder:
    """Looks up the occurrence that claims a time."""

    def __init__(self, occurrences: list[Occurrence]) -> None:
        claims = [(span, each) for each in occurrences for span in each.claims()]
        self._claims = sorted(claims, key=lambda claim: claim[0])
        self._starts = [span.start for span, _ in self._claims]
        self._latest_ends = list(accumulate((span.end for span, _ in self._claims), max))

    def nearest(self, time: int, reach: int) -> Occurrence | None:
        first = bisect_left(self._latest_ends, time - reach)
        best, least = None, reach
        for span, occurrence in self._claims[first : bisect_right(self._starts, time + reach)]:
            distance = max(span.start - time, time - span.end, 0)
            if distance <= least:
                best, least = occurrence, distance
        return best
