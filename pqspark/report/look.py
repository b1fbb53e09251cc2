"""From a few files to their events and a page, without Spark."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pqspark import tables
from pqspark.analysis.in_memory import analyze_in_memory
from pqspark.errors import InputError, SettingsError
from pqspark.formats.exports import replacing
from pqspark.formats.local import Files, read_local
from pqspark.formats.meters import MeterList, read_meters
from pqspark.formats.notes import by_text
from pqspark.report import wording
from pqspark.report.event_pages import EventPages, by_event
from pqspark.report.render import render_look
from pqspark.report.traces import TRACE_COLUMNS, event_traces
from pqspark.settings import Settings
from pqspark.tables.archive import Coverage, Meter
from pqspark.tables.table import Table

_DRAWN_EVENTS = 100
_FEWEST_POINTS, _POINTS_OF_ALL = 2700, 120_000  # On each channel. Few events get every sample.


class Look(NamedTuple):
    channels: list[str]
    warnings: list[str]
    events: list[Any]
    faults: dict[str, list[Any]]


def take_look(
    paths: Sequence[str], out: Path, meters: MeterList, settings: Settings, strict: bool
) -> Look:
    if out.suffix.lower() not in (".html", ".htm"):  # So that a slip cannot replace a recording.
        raise SettingsError(f"The page cannot be {out}. Give --out a name that ends in .html.")
    listed = read_meters(meters)
    files = read_local(paths, settings.source, settings.engine.max_window_samples)
    rejects = _rejects(files, paths, strict)
    rows = analyze_in_memory(files.recordings, listed, settings, files.status_changes)
    known = {meter.meter_id: meter for meter in rows[tables.METERS.name]}

    def frame(table: Table) -> pd.DataFrame:
        return pd.DataFrame(table.to_columns(rows[table.name]))

    events = sorted(rows[tables.EVENTS.name], key=lambda each: (each.start_time, each.meter_id))
    drawn = sorted(events, key=lambda each: (-(each.severity or 0), each.cause == "unknown"))
    drawn_ids = [each.event_id for each in drawn[:_DRAWN_EVENTS]]
    pages = EventPages(
        events={each.event_id: each for each in events},
        known=known,
        drawn=drawn_ids,
        traces=_traces(frame(tables.EVENT_WAVEFORMS), drawn_ids, known),
        transitions=frame(tables.TRANSITIONS),
        faults=by_event(sorted(rows[tables.FAULTS.name], key=lambda each: each.start_time)),
        sequences=rows[tables.FAULT_SEQUENCES.name],
    )
    channels = by_text(files.notes, "mapping") + _extents(rows[tables.COVERAGE.name], known)
    warnings = [*rejects, *by_text(files.notes, "warning")]
    for meter in known.values():
        warnings += [f"{meter.meter_id}: {each}" for each in (meter.warning, *meter.wiring) if each]
    page = render_look([Path(each).name for each in paths], channels, warnings, pages)
    with replacing([out]) as (stream,):
        stream.write(page.encode())
    return Look(channels, warnings, events, pages.faults)


def _rejects(files: Files, paths: Sequence[str], strict: bool) -> list[str]:
    rejects = [note.text for note in files.notes if note.kind == "reject"]
    if rejects and (strict or not files.recordings):
        raise InputError(rejects[0])
    if not any(map(len, files.recordings)):
        raise InputError(
            f"{', '.join(paths[:10])} holds no recording. "
            "Give COMTRADE, PQDIF, SEL CEV, WAV or CSV."
        )
    return rejects


def _traces(waveforms: pd.DataFrame, drawn: list[str], known: dict[str, Meter]) -> pd.DataFrame:
    points = max(_FEWEST_POINTS, _POINTS_OF_ALL // max(len(drawn), 2))
    parts = [
        event_traces(own, known[own.meter_id.iloc[0]], points)
        for _, own in waveforms[waveforms.event_id.isin(drawn)].groupby("event_id")
    ]
    return pd.concat(parts) if parts else pd.DataFrame(columns=list(TRACE_COLUMNS))


def _extents(coverage: list[Coverage], known: dict[str, Meter]) -> list[str]:
    """A line for each meter: how much it recorded, and its nominal values."""
    lines = []
    for meter_id, meter in known.items():
        if own := [each for each in coverage if each.meter_id == meter_id]:
            length = wording.duration(sum(each.end_time - each.start_time for each in own) / 1e6)
            volts = f"{wording.measured(meter.nominal_voltage)} V, " * bool(meter.nominal_voltage)
            lines.append(
                f"{meter_id}: {length} at {own[0].sample_rate:,.0f} Hz from "
                f"{wording.instant(own[0].start_time)} UTC; nominal {volts}"
                f"{meter.nominal_frequency:g} Hz{', inferred' * meter.inferred}"
            )
    return lines
