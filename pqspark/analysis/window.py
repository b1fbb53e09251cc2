"""The function that runs on each window: measure, detect, examine."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

from pqspark.analysis import statistics
from pqspark.analysis.cooperation import gather_traces
from pqspark.analysis.corroboration import corroborate
from pqspark.analysis.episodes import chains, cut_waveforms, find_episodes
from pqspark.analysis.results import Outline, WindowResult
from pqspark.analysis.screening import RECORDER_FAULT, glitch_episodes, sound_parts
from pqspark.detectors.abnormality.kld import BUDGETED
from pqspark.detectors.base import LONGEST_DETECTION, CostlyDetector, Detector
from pqspark.detectors.oscillation import Oscillation
from pqspark.detectors.steps.sensitivity import note_smallest_steps
from pqspark.detectors.voltage_variation import VoltageVariation
from pqspark.diagnosis.cause import explain, unfit_causes
from pqspark.diagnosis.episode import EXAMINED_MARGIN, LONGEST_EPISODE, MERGE_GAP, Evidence
from pqspark.diagnosis.event_type import classify
from pqspark.diagnosis.glitches import REACH_S, find_glitches
from pqspark.diagnosis.glitches.kinds import Glitch
from pqspark.diagnosis.levels import measure_levels
from pqspark.diagnosis.location import find_closings, measure_faults
from pqspark.diagnosis.sag_type import type_sag
from pqspark.settings import Settings
from pqspark.signal.channels import LINE_VOLTAGES, PHASE_VOLTAGES
from pqspark.signal.cycles import TRACKING_REACH_S
from pqspark.signal.defects import channel_defects
from pqspark.signal.signals import FEWEST_CYCLES, Signals
from pqspark.signal.stretch import Stretch
from pqspark.tables.archive import Coverage, Meter
from pqspark.tables.events import Detection
from pqspark.times import MINUTE, SECOND, Span, SpanSet, micros

#: In each minute, episodes get a waveform and the costly examinations until there have been
#: this many, or this much time of them. The rest are a storm.
STORM_EPISODES = 30
STORM_TIME = 10 * SECOND


def overlap_for(settings: Settings) -> tuple[int, int]:
    """How much data a window needs before and after its core."""
    detectors = [each for each in settings.enabled_detectors if not isinstance(each, Oscillation)]
    tiers = [
        [each.context for each in detectors if isinstance(each, CostlyDetector) == costly]
        for costly in (False, True)  # Costly detectors look round what the others found.
    ]
    before_s = sum(max((each.before_s for each in tier), default=0) for tier in tiers)
    after_s = sum(max((each.after_s for each in tier), default=0) for tier in tiers)
    episode = LONGEST_EPISODE + LONGEST_DETECTION + 2 * MERGE_GAP + EXAMINED_MARGIN
    before = max(micros(before_s) + episode, micros(statistics.CONTEXT.before_s))
    after = max(micros(after_s) + episode, micros(statistics.CONTEXT.after_s))
    swing = Oscillation().context  # It raises no episode, so it need not see round one.
    before, after = max(before, micros(swing.before_s)), max(after, micros(swing.after_s))
    # The cycles are tracked twice: to find glitches, and again between them.
    screening = micros(REACH_S + 2 * TRACKING_REACH_S)
    return before + screening, after + screening


def analyze_window(
    stretches: Iterable[Stretch], meter: Meter, core: Span, settings: Settings
) -> WindowResult:
    """Find the results that start in `core`, a whole number of intervals.

    The stretches must hold all of the meter's data within `overlap_for(settings)` of it.
    """
    result = WindowResult(core, Outline(asked=core))
    analysed: dict[Span, list[Signals]] = {}
    for signals, losses in _screened(stretches, meter, result):
        stretch = signals.stretch
        if len(stretch) < FEWEST_CYCLES * signals.samples_per_cycle:
            notes = [f"not analysed: shorter than {FEWEST_CYCLES} cycles"]
        else:
            notes = _search(signals, settings, result) + statistics.notes(signals)
            gather_traces(signals, meter, settings, result)
            length = settings.interval_length
            for interval in stretch.span.clip(core).snap(length).cut(length):
                analysed.setdefault(interval, []).append(signals)
        result.outline.coverage += _coverage(signals, core, notes)
        if stretch.span.end <= core.end:
            result.outline.coverage[-1].notes += losses
    for interval, inside in analysed.items():
        rows = list(statistics.measure_interval(inside, interval))
        note_smallest_steps(rows, inside, interval, settings.enabled_detectors)
        statistics.explain_nulls(rows, result.outline.coverage)
        result.details.statistics += rows
    result.outline.coverage = _without_repeats(result.outline.coverage)
    return result


def signals_of(stretch: Stretch, meter: Meter) -> Signals:
    references = dict.fromkeys(PHASE_VOLTAGES + LINE_VOLTAGES, meter.nominal_voltage or 0.0)
    references |= meter.reference_voltages
    live = {channel: level for channel, level in references.items() if level > 0}
    return Signals(stretch, cast(float, meter.nominal_frequency), live)


def _screened(
    stretches: Iterable[Stretch], meter: Meter, result: WindowResult
) -> Iterator[tuple[Signals, list[str]]]:
    """The sound parts that reach into the core; the glitches between them become episodes."""
    for stretch in stretches:
        if not stretch.span.overlaps(result.core):
            continue
        whole = signals_of(stretch, meter)
        judged = len(stretch) >= FEWEST_CYCLES * whole.samples_per_cycle
        glitches = find_glitches(whole) if judged else []
        for signals, losses in sound_parts(whole, glitches):
            if signals.stretch.span.overlaps(result.core):
                yield signals, losses
        _record_glitches(whole, glitches, result)


def _record_glitches(signals: Signals, glitches: list[Glitch], result: WindowResult) -> None:
    """They have a storm of their own, so that they use up no real event's examination."""
    counts: Counter[int] = Counter()
    for episode in glitch_episodes(signals, glitches):
        if result.core.holds(episode.start_time):
            counts[episode.start_time // MINUTE] += 1
            if counts[episode.start_time // MINUTE] <= STORM_EPISODES:
                result.waveforms += cut_waveforms(signals, episode)
            result.details.episodes.append(episode)


def _search(signals: Signals, settings: Settings, result: WindowResult) -> list[str]:
    """Add a stretch's variations, detections and episodes; return who stood aside, and why."""
    core, enabled = result.core, settings.enabled_detectors
    reasons = {detector.name: detector.unfit(signals) for detector in enabled}
    fit = [detector for detector in enabled if reasons[detector.name] is None]

    variation = cast(VoltageVariation, settings.detector(VoltageVariation.name))
    if signals.voltages:
        result.outline.variations += [
            replace(part, reported=variation in fit)
            for part in variation.parts(signals)
            if core.holds(part.start_time)
        ]
    variations = list(variation.spans(signals)) if variation in fit else []
    # With no cheap detector there would be no candidates to search round.
    exhaustive = settings.exhaustive or all(isinstance(each, CostlyDetector) for each in enabled)
    detections = _detect(signals, fit, variations, exhaustive)
    result.details.detections += [each for each in detections if core.holds(each.start_time)]
    # A budget's candidates and an oscillation's pieces are no evidence: the stitch drops most.
    firings = [
        each for each in detections if each.label != BUDGETED and each.detector != Oscillation.name
    ]
    _examine(signals, firings, variations, settings, result)
    reasons |= {"segmentation": settings.segmentation.unfit(signals), **unfit_causes(signals)}
    return [f"{name} stood aside: {reason}" for name, reason in reasons.items() if reason]


def _detect(
    signals: Signals, detectors: list[Detector], variations: list[Span], exhaustive: bool
) -> list[Detection]:
    costly = [each for each in detectors if isinstance(each, CostlyDetector) and not exhaustive]
    found = [
        one for each in detectors if each not in costly for one in _bounded(each.detect(signals))
    ]
    corroborate(found, detectors)
    strong = [each.span for each in found if each.strong]
    candidates = chains(strong + [Span(span.start, span.start) for span in variations])
    found += [one for each in costly for one in _bounded(each.detect_near(signals, candidates))]
    return sorted(found, key=lambda each: (each.start_time, each.detector, each.channel))


def _bounded(detections: Iterable[Detection]) -> Iterator[Detection]:
    for detection in detections:
        detection.end_time = min(detection.end_time, detection.start_time + LONGEST_DETECTION)
        yield detection


def _examine(
    signals: Signals,
    detections: list[Detection],
    variations: list[Span],
    settings: Settings,
    result: WindowResult,
) -> None:
    varying, starts = SpanSet(variations), [each.start_time for each in detections]
    episodes = find_episodes([each.span for each in detections if each.strong], variations)
    # Earlier stretches in the same minute count toward a storm too.
    counts: Counter[int] = Counter()
    lengths: Counter[int] = Counter()
    for episode in result.details.episodes:
        if episode.cause == RECORDER_FAULT:
            continue
        counts[episode.start_time // MINUTE] += 1
        lengths[episode.start_time // MINUTE] += episode.end_time - episode.start_time
    for episode in episodes:
        if not result.core.holds(episode.start_time):
            continue
        near = episode.span.widen(MERGE_GAP, 1)
        first, last = (bisect_left(starts, time) for time in near)
        evidence = Evidence(detections[first:last], bool(varying.within(near)))
        minute = episode.start_time // MINUTE
        calm = counts[minute] < STORM_EPISODES and lengths[minute] < STORM_TIME
        measure_levels(signals, episode, evidence)
        classify(signals, episode, evidence)
        if calm:
            settings.segmentation.segment(signals, episode, evidence)
            explain(signals, episode)
            measure_faults(signals, episode)
            type_sag(signals, episode)
            result.waveforms += cut_waveforms(signals, episode)
        counts[minute] += 1
        lengths[minute] += episode.end_time - episode.start_time
        result.details.episodes.append(episode)
    result.details.closings += find_closings(signals, episodes, result.core)


def _coverage(signals: Signals, core: Span, notes: list[str]) -> Iterator[Coverage]:
    stretch = signals.stretch
    for span in stretch.span.clip(core).cut(MINUTE):
        own = list(channel_defects(signals, span))
        if any(span.holds(time) for time in stretch.disputes):
            own.append("overlapping data disagree: the earlier frame was kept")
        yield Coverage(
            start_time=span.start,
            end_time=span.end,
            sample_rate=float(stretch.clock.rates_at(stretch.index_at(span.start))),
            channels=list(stretch.channels),
            notes=notes + own,
        )


def _without_repeats(minutes: list[Coverage]) -> list[Coverage]:
    """Join minutes that differ in time alone, since every later run reads these rows."""
    rows: list[Coverage] = []
    for minute in minutes:
        if rows and minute == replace(
            rows[-1], start_time=rows[-1].end_time, end_time=minute.end_time
        ):
            rows[-1].end_time = minute.end_time
        else:
            rows.append(minute)
    return rows
