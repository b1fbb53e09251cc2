"""An occurrence as rows: its event, and the detections of its variations."""

from collections import Counter
from collections.abc import Iterator
from typing import cast

from pqspark.analysis import indices
from pqspark.analysis.occurrences import LONGEST_SHORT_VARIATION, Occurrence
from pqspark.detectors.voltage_variation import Variation, VoltageVariation
from pqspark.diagnosis.episode import Episode
from pqspark.signal.channels import phases_of
from pqspark.tables.archive import Meter
from pqspark.tables.events import Detection, Event
from pqspark.tables.ids import content_id
from pqspark.times import SECOND, SpanSet

_LONG_TYPES = {"sag": "undervoltage", "swell": "overvoltage"}


def describe(meter: Meter, occurrence: Occurrence) -> Event:
    span, episode = occurrence.span, occurrence.verdict or leading_episode(occurrence)
    strong = [each for each in occurrence.detections if each.strong]
    kept = SpanSet(each.waveform for each in kept_episodes(occurrence) if each.waveform)
    omitted = span.end - span.start - sum(end - start for start, end in kept.within(span))
    kind = occurrence.verdict.cause if occurrence.verdict else bool(occurrence.variations)
    event = Event(
        event_id=content_id(meter.meter_id, span.start, kind),
        meter_id=meter.meter_id,
        start_time=span.start,
        end_time=span.end,
        duration_s=(span.end - span.start) / SECOND,
        event_type=_likeliest_type(strong),
        phases=phases_of(each.channel for each in strong),
        detectors=sorted({each.detector for each in occurrence.detections}),
        waveform_omitted_s=omitted / SECOND,
    )
    if episode is not None:
        event.event_type = episode.event_type or event.event_type
        event.phases = event.phases if episode.phases is None else episode.phases
        event.cause, event.cause_confidence = episode.cause, episode.cause_confidence
        event.cause_reason, event.sag_type = episode.cause_reason, episode.sag_type
        event.runner_up = episode.runner_up
        event.runner_up_confidence = episode.runner_up_confidence
        event.magnitude_pu = _furthest_level(episode)
        for name, value in sorted(episode.measurements.items()):
            if hasattr(event, name):  # Some measurements have a column of their own.
                setattr(event, name, value)
            else:
                event.measurements[name] = value
    if occurrence.variations:
        _describe_variation(event, occurrence.variations, cast(float, meter.nominal_frequency))
    steps = {} if event.truncated or occurrence.verdict else _lasting_steps(occurrence)
    event.step_pu = max(steps.values(), key=abs, default=None)
    event.step_a_pu, event.step_b_pu, event.step_c_pu = map(steps.get, "abc")
    return event


def variation_detections(variation: Variation) -> Iterator[Detection]:
    """A detection for each channel that passed the threshold."""
    for channel, excursion in variation.channels.items():
        if excursion.crossed_at is not None:
            yield Detection(
                detector=VoltageVariation.name,
                channel=channel,
                start_time=excursion.crossed_at,
                end_time=excursion.recovered_at or variation.end_time,
                score=excursion.extreme_pu,
                threshold=variation.threshold_pu,
                label=variation.kind,
            )


def leading_episode(occurrence: Occurrence) -> Episode | None:
    """The episode that saw the occurrence begin."""
    start = occurrence.span.start
    begun = [each for each in occurrence.episodes if each.start_time <= start + SECOND]
    return next((each for each in begun if each.end_time >= start), begun[-1] if begun else None)


def kept_episodes(occurrence: Occurrence) -> list[Episode]:
    """The episodes whose waveforms are kept: the leading one, and one for an end beyond it."""
    if occurrence.verdict:
        return occurrence.episodes[:1]
    leading = leading_episode(occurrence)
    kept = [] if leading is None else [leading]
    if leading is None or leading.end_time < occurrence.span.end:
        closing = [each for each in occurrence.episodes if each.end_time >= occurrence.span.end]
        kept += closing[:1]
    return kept


def _likeliest_type(detections: list[Detection]) -> str:
    votes = Counter(each.event_type for each in detections)
    if votes["rms_step"]:
        return "rms_step"
    del votes["abnormal"]
    return max(sorted(votes), key=votes.__getitem__, default="abnormal")


def _furthest_level(episode: Episode) -> float | None:
    """The extreme that lies further from the levels before."""
    if episode.lowest_pu is None or episode.highest_pu is None:
        return None
    levels = episode.before_pu.values() or [1.0]
    fell = min(levels) - episode.lowest_pu >= episode.highest_pu - max(levels)
    return episode.lowest_pu if fell else episode.highest_pu


def _lasting_steps(occurrence: Occurrence) -> dict[str, float]:
    """The change of voltage from before to after, by phase."""
    episodes, span = occurrence.episodes, occurrence.span
    if not episodes or episodes[0].start_time > span.start or episodes[-1].end_time < span.end:
        return {}
    before, after = episodes[0].before_pu, episodes[-1].after_pu
    return {name[1]: after[name] - before[name] for name in before if name in after}


def _describe_variation(event: Event, variations: list[Variation], frequency: float) -> None:
    kinds = {each.kind for each in variations}
    kind = next(each for each in ("interruption", "sag", "swell") if each in kinds)
    defining = [each for each in variations if each.kind == kind]
    excursions = [pair for each in defining for pair in each.channels.items()]
    longest = max(each.end_time - each.start_time for each in defining)
    event.event_type = _LONG_TYPES.get(kind, kind) if longest > LONGEST_SHORT_VARIATION else kind
    event.phases = phases_of(name for name, each in excursions if each.crossed_at is not None)
    event.magnitude_pu = (max if kind == "swell" else min)(map(_extreme_pu, defining))
    event.ieee1159_class = indices.ieee1159_class(kind, longest / SECOND, frequency)
    event.detectors = sorted({*event.detectors, VoltageVariation.name})
    event.truncated = not all(each.entered and each.recovered for each in variations)
    _rate_variation(event, variations, "swell" if kind == "swell" else "sag")


def _rate_variation(event: Event, variations: list[Variation], kind: str) -> None:
    """An interruption is rated by the sag that holds it. A swell beside a sag can fail ITIC."""
    points = [
        (_extreme_pu(each), (each.end_time - each.start_time) / SECOND) for each in variations
    ]
    event.itic_violation = any(indices.violates_itic(*point) for point in points)
    event.semi_f47_violation = any(indices.violates_semi_f47(*point) for point in points)
    rated = [pair for pair in zip(variations, points, strict=True) if pair[0].kind == kind]
    if rated:
        event.severity = max(indices.severity(*point) for _, point in rated)
        event.energy_s = sum(one.energy_s for each, _ in rated for one in each.channels.values())


def _extreme_pu(variation: Variation) -> float:
    extremes = (each.extreme_pu for each in variation.channels.values())
    return max(extremes) if variation.kind == "swell" else min(extremes)
