"""The whole analysis without Spark, for recordings that fit in memory."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pqspark import tables
from pqspark.analysis.cooperation import group_detections, with_detections
from pqspark.analysis.day import stitch_day
from pqspark.analysis.history import DAY_REACH, Content, Layer, carried_variations, loose_ends
from pqspark.analysis.results import WindowResult
from pqspark.analysis.summary import ASSESSED, DAY_SUMMARIES, assess
from pqspark.analysis.survey import survey
from pqspark.analysis.window import analyze_window, overlap_for
from pqspark.diagnosis.failures.assessment import fleet_present
from pqspark.diagnosis.location import locate_faults
from pqspark.formats.meters import MeterList, read_meters
from pqspark.settings import Config, Settings, load_settings
from pqspark.signal.recording import Recording
from pqspark.signal.stretch import Stretch, assemble
from pqspark.tables.archive import Meter, StatusChange
from pqspark.tables.events import Detection
from pqspark.times import ALL_TIME, DAY, Span, SpanSet

_TABLES = [
    tables.METERS,
    tables.COVERAGE,
    tables.EVENT_WAVEFORMS,
    *tables.DAY_TABLES,
    tables.FAULTS,
    tables.FINDINGS,
    tables.METER_HEALTH,
]


def analyze_recordings(
    recordings: Iterable[Recording], *, meters: MeterList = None, config: Config = None
) -> dict[str, pd.DataFrame]:
    """Analyse recordings in memory, and return the result tables by name.

    The rows are those that `analyze` writes, except that events are not joined into incidents.
    Each meter is analysed in one pass, unless the settings name a `window`.

    Args:
        recordings: From any meters, in any order.
        meters: A `meters.csv` file, or `Meter` objects. Others get inferred nominal values.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    rows = analyze_in_memory(recordings, read_meters(meters), load_settings(config))
    return {
        table.name: table.to_arrow(rows[table.name]).to_pandas(maps_as_pydicts="strict")
        for table in _TABLES
    }


def analyze_in_memory(
    recordings: Iterable[Recording],
    listed: Mapping[str, Meter],
    settings: Settings,
    status_changes: Sequence[StatusChange] = (),
) -> dict[str, list[Any]]:
    """The rows of each table, by its name."""
    by_meter = defaultdict(list)
    for recording in recordings:
        if len(recording):
            by_meter[recording.meter_id].append(recording)
    rows: dict[str, list[Any]] = defaultdict(list)
    results = {}
    for meter_id, own in sorted(by_meter.items()):
        meter = _surveyed(listed.get(meter_id, Meter(meter_id=meter_id)), own)
        rows[tables.METERS.name].append(meter)
        results[meter_id] = _analyze_windows(meter, own, settings)
    shared = _cooperate(rows[tables.METERS.name], results)
    for meter in rows[tables.METERS.name]:
        changes = [each for each in status_changes if each.meter_id == meter.meter_id]
        _stitch(meter, results[meter.meter_id], shared[meter.meter_id], changes, settings, rows)
    rows[tables.METERS.name] += [listed[key] for key in sorted(listed.keys() - by_meter.keys())]
    fleet = {meter.meter_id: meter for meter in rows[tables.METERS.name]}
    rows[tables.FAULTS.name] = locate_faults(rows[tables.FAULT_STAGES.name], fleet)
    _assess(fleet, settings, rows)
    return rows


def _load(recordings: list[Recording], span: Span) -> Iterable[Stretch]:
    """The frames that touch a span, exactly as a window is given them."""
    start_ns, end_ns = span.start * 1000, span.end * 1000
    near = [each for each in recordings if each.start_ns < end_ns and each.end_ns > start_ns]
    frames = (frame for each in near for frame in each.frames())
    return assemble(
        frame for frame in frames if frame.start_ns < end_ns and frame.end_ns > start_ns
    )


def _spans(recordings: list[Recording]) -> list[Span]:
    return [
        Span(each.start_ns // 1000, each.time_ns(len(each) - 1) // 1000 + 1) for each in recordings
    ]


def _surveyed(meter: Meter, recordings: list[Recording]) -> Meter:
    spans = _spans(recordings)
    first, last = min(span.start for span in spans), max(span.end for span in spans) - 1
    return survey(meter, lambda span: _load(recordings, span), first, last)


def _analyze_windows(
    meter: Meter, recordings: list[Recording], settings: Settings
) -> list[WindowResult]:
    length = settings.window_length
    cores = SpanSet(span.snap(length) for span in _spans(recordings)).spans
    if settings.window is not None:
        cores = [window for core in cores for window in core.cut(length)]
    overlap = overlap_for(settings)
    return [
        analyze_window(_load(recordings, core.widen(*overlap)), meter, core, settings)
        for core in cores
    ]


def _cooperate(
    meters: list[Meter], results: dict[str, list[WindowResult]]
) -> dict[str, list[Detection]]:
    """Each meter's share of what its group detects."""
    shared = defaultdict(list)
    for group in {meter.group for meter in meters if meter.group}:
        layers = {
            meter.meter_id: [Layer("", 0, one.core, one.traces) for one in results[meter.meter_id]]
            for meter in meters
            if meter.group == group
        }
        for detection in group_detections(layers, ALL_TIME):
            shared[detection.meter_id].append(detection)
    return shared


def _stitch(
    meter: Meter,
    results: list[WindowResult],
    shared: list[Detection],
    changes: list[StatusChange],
    settings: Settings,
    rows: dict[str, list[Any]],
) -> None:
    outlines = [Layer("", 0, each.core, each.outline) for each in results]
    layers = with_detections([Layer("", 0, each.core, each.details) for each in results], shared)
    waveforms = defaultdict(list)
    for waveform in (one for each in results for one in each.waveforms):
        waveforms[waveform.episode_time].append(waveform)
    reached = SpanSet(each.core.widen(DAY_REACH, DAY_REACH).snap(DAY) for each in results)
    days = [day for span in reached.spans for day in span.cut(DAY)]
    carried = carried_variations({day.start // DAY: loose_ends(day, outlines) for day in days})
    for day in days:
        reach = day.widen(DAY_REACH, DAY_REACH)
        stitched = stitch_day(
            meter, day, _near(outlines, reach), _near(layers, reach), carried, changes, settings
        )
        for name, own in stitched.rows.items():
            rows[name] += own
        rows[DAY_SUMMARIES.name].append(stitched.summary)
        rows[tables.EVENT_WAVEFORMS.name] += [
            replace(waveform, event_id=link.event_id, meter_id=meter.meter_id)
            for link in stitched.links
            if link.event_id is not None
            for waveform in waveforms[link.episode_time]
        ]


def _near(layers: list[Layer[Content]], span: Span) -> list[Layer[Content]]:
    return [layer for layer in layers if layer.core.overlaps(span)]


def _assess(fleet: dict[str, Meter], settings: Settings, rows: dict[str, list[Any]]) -> None:
    summaries, ends = defaultdict(list), {}
    for summary in rows[DAY_SUMMARIES.name]:
        summaries[summary.meter_id].append(summary)
        if summary.coverage:
            ends[summary.meter_id] = summary.coverage[-1].end_time
    if (present := fleet_present(ends.values())) is None:
        return
    for meter_id, meter in sorted(fleet.items()):
        assessed = assess(meter, summaries[meter_id], present, settings.findings)
        for table, own in zip(ASSESSED, assessed, strict=True):
            rows[table.name] += own
