"""From a report's contents to its HTML. It needs no Spark."""

import base64
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from plotly.offline import get_plotlyjs

from pqspark import __version__
from pqspark.report import wording
from pqspark.report.contents import Contents
from pqspark.report.event_figure import event_figure
from pqspark.report.fleet_figures import calendar_figure, itic_figure
from pqspark.report.meter_figure import meter_figure
from pqspark.report.style import Figure
from pqspark.times import ALL_TIME, Span

MOST_BYTES = 18_000_000
_LISTED_METERS = 2000
_EVENT_TEXT_BYTES = 12_000  # An event's view without its figure, and the links to it.


def render(contents: Contents | None, period: Span = ALL_TIME, most_bytes: int = MOST_BYTES) -> str:
    """The page. Events get their waveforms, the worthiest first, while there is room."""
    template = _environment().get_template("page.html")
    source = files("pqspark.report") / "templates"
    shared: dict[str, Any] = {
        "version": __version__,
        "asked_start": None if period.start == ALL_TIME.start else period.start,
        "asked_end": None if period.end == ALL_TIME.end else period.end,
        "style": (source / "page.css").read_text("utf-8"),
        "contents": contents,
    }
    if contents is None:
        return template.render(shared)
    meter_links = {name: f"meter-{number + 1}" for number, name in enumerate(contents.detailed)}
    events = {row.event_id: row for row in contents.events.itertuples()}
    shared |= _lists(contents) | {
        "scripts": [get_plotlyjs(), (source / "page.js").read_text("utf-8")],
        "events": events,
        "meter_links": meter_links,
        "calendar": _embedded(calendar_figure(contents, meter_links)),
        "trends": _meter_figures(contents),
    }

    def page(waveforms: dict[str, str]) -> str:
        links = {event_id: f"event-{event_id}" for event_id in waveforms}
        itic = _embedded(itic_figure(contents.itic, links)) if len(contents.itic) else None
        return template.render(shared, waveforms=waveforms, itic=itic)

    return page(_event_figures(contents, events, most_bytes - len(page({}).encode())))


def _lists(contents: Contents) -> dict[str, Any]:
    """The rows of each of the page's lists and tables."""
    listed = defaultdict(list)
    for event in contents.events.sort_values("place").itertuples():
        owner = {"finding": event.finding, "meter": event.meter_id}.get(event.list)
        listed[event.list, owner].append(event)
    faults = defaultdict(list)
    for fault in contents.faults.itertuples():
        faults[fault.event_id].append(fault)
    sequences = list(contents.sequences.sort_values("start_time", ascending=False).itertuples())
    return {
        "listed": listed,
        "faults": faults,
        "latest_sequences": [each for each in sequences if each.latest],
        "sequence_of": {event_id: each for each in sequences for event_id in each.event_ids},
        "meters": {row.meter_id: row for row in contents.meters.head(_LISTED_METERS).itertuples()},
        "silent": list(contents.meters[contents.meters.status == "silent"].itertuples()),
        "findings": list(contents.findings.itertuples()),
        "incidents": list(contents.incidents.itertuples()),
        "thinned": set(contents.traces.event_id[contents.traces.kind == "envelope"]),
    }


def _grouped(table: pd.DataFrame, key: str) -> Callable[[str], pd.DataFrame]:
    places = table.groupby(key).indices
    return lambda value: table.iloc[places.get(value, [])]


def _meter_figures(contents: Contents) -> dict[str, str]:
    activity, trends = (_grouped(each, "meter_id") for each in (contents.activity, contents.trends))
    figures = {
        name: meter_figure(contents.ticks, activity(name), trends(name))
        for name in contents.detailed
    }
    return {name: _embedded(figure) for name, figure in figures.items() if figure["data"]}


def _event_figures(contents: Contents, events: dict[str, Any], room_bytes: int) -> dict[str, str]:
    traces, transitions = (
        _grouped(each, "event_id") for each in (contents.traces, contents.transitions)
    )
    figures = {}
    for event_id in contents.drawn:
        event, own = events[event_id], traces(event_id)
        if len(own):
            meter = contents.known[event.meter_id]
            text = _embedded(event_figure(event.start_time, own, transitions(event_id), meter))
            if (cost := len(text) + _EVENT_TEXT_BYTES) <= room_bytes:
                figures[event_id], room_bytes = text, room_bytes - cost
    return figures


def _embedded(figure: Figure) -> str:
    """JSON that is safe inside a script element, with arrays as Plotly's binary ones."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return {"dtype": "f4", "bdata": base64.b64encode(value.astype("<f4").tobytes()).decode()}

    return htmlsafe_json_dumps(figure, default=plain, separators=(",", ":"), allow_nan=False)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pqspark.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["say"] = wording
    environment.tests["known"] = pd.notna
    return environment
