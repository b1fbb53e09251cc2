"""The stitch's second step: one meter's rows for one UTC day."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from pqspark import tables
from pqspark.analysis.daily import summarise_day, with_plt
from pqspark.analysis.events import describe, kept_episodes, variation_detections
from pqspark.analysis.history import DAY_REACH, History, Layer, stitch_history, uppermost
from pqspark.analysis.occurrences import merge
from pqspark.analysis.results import Details, Outline
from pqspark.analysis.summary import DaySummary, summarise
from pqspark.detectors import DETECTORS
from pqspark.detectors.voltage_variation import Variation
from pqspark.diagnosis.location import fault_sequences, select_stages
from pqspark.settings import Settings
from pqspark.tables.archive import Meter, StatusChange
from pqspark.tables.events import Detection
from pqspark.tables.ids import content_id
from pqspark.tables.statistics import IntervalStats
from pqspark.times import MINUTE, Span, SpanSet, to_date


@dataclass(frozen=True)
class WaveformLink:
    """Says which event, if any, an episode's samples belong to, so that they bypass the stitch."""

    event_id: str | None
    run_id: str
    analysed_at: int
    episode_time: int
    waveform: Span


@dataclass
class StitchedDay:
    rows: dict[str, list[Any]]  # For each of `tables.DAY_TABLES`.
    links: list[WaveformLink]
    summary: DaySummary


def stitch_day(
    meter: Meter,
    day: Span,
    outlines: list[Layer[Outline]],
    layers: list[Layer[Details]],
    carried: Iterable[Variation],
    status_changes: Iterable[StatusChange],
    settings: Settings,
) -> StitchedDay:
    """The rows that start in `day`, from what lies within `DAY_REACH` of it."""
    history = stitch_history(meter.meter_id, day, outlines, carried)
    details = _gather(layers, day.widen(DAY_REACH, DAY_REACH))
    asked = SpanSet(history.asked)
    covered = SpanSet(Span(row.start_time, row.end_time) for row in history.coverage)
    detections = _select(details.detections, covered, settings)
    reported = [each for each in history.variations if each.reported]

    events, transitions, stages = [], [], []
    kept: dict[int, str] = {}  # by the start of an episode, the event that has its samples
    owners: dict[int, str | None] = {}  # by the identity of a detection; None if not asked for
    for occurrence in merge(reported, detections, details.episodes):
        event = describe(meter, occurrence)
        made = [one for each in occurrence.variations for one in variation_detections(each)]
        detections += made
        shown = asked.holds(event.start_time) or event.start_time < day.start - DAY_REACH
        for detection in occurrence.detections + made:
            owners[id(detection)] = event.event_id if shown else None
        if not shown:
            continue
        events.append(event)
        for episode in occurrence.episodes:
            ids = {"event_id": event.event_id, "meter_id": meter.meter_id}
            transitions += [replace(each, **ids) for each in episode.transitions]  # type: ignore[arg-type]
            stages += [replace(each, **ids) for each in episode.faults]  # type: ignore[arg-type]
        kept |= {each.start_time: event.event_id for each in kept_episodes(occurrence)}

    stages = select_stages(
        stages + [replace(each, meter_id=meter.meter_id) for each in details.closings]
    )
    sequences = fault_sequences(events, stages, status_changes, history.coverage)
    statistics = with_plt(list(_flagged(meter, details.statistics, history, asked)))
    daily = summarise_day(meter, to_date(day.start), history, events, statistics)
    rows: dict[str, list[Any]] = {
        tables.EVENTS.name: [each for each in events if day.holds(each.start_time)],
        tables.TRANSITIONS.name: [each for each in transitions if day.holds(each.start_time)],
        tables.FAULT_STAGES.name: [each for each in stages if day.holds(each.start_time)],
        tables.FAULT_SEQUENCES.name: [each for each in sequences if day.holds(each.start_time)],
        tables.DETECTIONS.name: [
            _identified(meter, each, owners.get(id(each)))
            for each in detections
            if day.holds(each.start_time)
            and (owners[id(each)] if id(each) in owners else asked.holds(each.start_time))
        ],
        tables.INTERVAL_STATS.name: [each for each in statistics if day.holds(each.interval_start)],
        tables.DAILY_STATS.name: [] if daily is None else [daily],
    }
    starts = {layer.run_id: layer.analysed_at for layer in layers}
    links = [
        WaveformLink(
            kept.get(each.start_time),
            each.run_id,
            starts[each.run_id],
            each.start_time,
            each.waveform,
        )
        for each in details.episodes
        if each.waveform and day.holds(each.waveform.start)
    ]
    return StitchedDay(rows, links, summarise(meter.meter_id, day, outlines, rows))


def _gather(layers: list[Layer[Details]], reach: Span) -> Details:
    """The details of the latest analysis of each minute, in time order."""
    gathered = Details()
    for layer, minutes in uppermost(layers):
        own = minutes.intersection(range(reach.start // MINUTE, reach.end // MINUTE))
        details = layer.content
        gathered.detections += [
            one for one in details.detections if one.start_time // MINUTE in own
        ]
        gathered.episodes += [
            replace(one, run_id=layer.run_id)
            for one in details.episodes
            if one.start_time // MINUTE in own
        ]
        gathered.closings += [one for one in details.closings if one.start_time // MINUTE in own]
        gathered.statistics += [
            one for one in details.statistics if one.interval_start // MINUTE in own
        ]
    gathered.episodes.sort(key=lambda each: each.start_time)
    gathered.statistics.sort(key=lambda each: (each.interval_start, each.channel))
    return gathered


def _select(detections: list[Detection], covered: SpanSet, settings: Settings) -> list[Detection]:
    """Let each detector choose among its weak detections."""
    chosen = [each for each in detections if each.strong]
    weak = [each for each in detections if not each.strong]
    weak.sort(key=lambda each: (each.detector, each.start_time, each.channel))
    for name, group in groupby(weak, key=lambda each: each.detector):
        own = list(group)
        chosen += settings.detector(name).select(own, covered) if name in DETECTORS else own
    return sorted(chosen, key=lambda each: (each.start_time, each.detector, each.channel))


def _identified(meter: Meter, detection: Detection, event_id: str | None) -> Detection:
    key = (detection.detector, detection.channel, detection.start_time, detection.label)
    return replace(
        detection,
        detection_id=content_id(meter.meter_id, *key),
        event_id=event_id,
        meter_id=meter.meter_id,
    )


def _flagged(
    meter: Meter, rows: list[IntervalStats], history: History, asked: SpanSet
) -> Iterator[IntervalStats]:
    varying = SpanSet(each.span for each in history.variations)
    for row in rows:
        if asked.within(row.span):
            yield replace(row, meter_id=meter.meter_id, flagged=bool(varying.within(row.span)))
