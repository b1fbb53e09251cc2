"""From a report's contents, or a look's, to its HTML. It needs no Spark."""

from collections import defaultdict
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pqspark import __version__
from pqspark.report import measurements, wording
from pqspark.report.contents import Contents
from pqspark.report.event_pages import EventPages, by_event, grouped
from pqspark.report.fleet_figures import calendar_figure, itic_figure
from pqspark.report.meter_figure import meter_figure
from pqspark.report.style import embedded
from pqspark.times import ALL_TIME, Span

MOST_BYTES = 18_000_000
_LISTED_METERS = 2000


def render(contents: Contents | None, period: Span = ALL_TIME, most_bytes: int = MOST_BYTES) -> str:
    """The page. Events get their waveforms, the worthiest first, while there is room."""
    template = _environment().get_template("report.html")
    shared: dict[str, Any] = _frame(scripted=contents is not None) | {
        "asked_start": None if period.start == ALL_TIME.start else period.start,
        "asked_end": None if period.end == ALL_TIME.end else period.end,
        "contents": contents,
    }
    if contents is None:
        return template.render(shared)
    meter_links = {name: f"meter-{number + 1}" for number, name in enumerate(contents.detailed)}
    sequences = list(contents.sequences.sort_values("start_time", ascending=False).itertuples())
    pages = EventPages(
        events={row.event_id: row for row in contents.events.itertuples()},
        known=contents.known,
        drawn=contents.drawn,
        traces=contents.traces,
        transitions=contents.transitions,
        faults=by_event(contents.faults.itertuples()),
        sequences=sequences,
    )
    shared |= _lists(contents) | {
        "latest_sequences": [each for each in sequences if each.latest],
        "meter_links": meter_links,
        "calendar": embedded(calendar_figure(contents, meter_links)),
        "trends": _meter_figures(contents),
    }
    evidence = {each.place: shared["listed"]["finding", each.place] for each in shared["findings"]}

    def page(room_bytes: int) -> str:
        context = pages.context(room_bytes, evidence)
        links = {event_id: f"event-{event_id}" for event_id in context["waveforms"]}
        itic = embedded(itic_figure(contents.itic, links)) if len(contents.itic) else None
        return template.render(shared | context, itic=itic)

    return page(most_bytes - len(page(0).encode()))


def render_look(
    names: list[str], channels: list[str], warnings: list[str], pages: EventPages
) -> str:
    """The page of some files."""
    listed = {"names": names, "channels": channels, "warnings": warnings, "meter_links": {}}
    context = _frame(scripted=True) | pages.context(MOST_BYTES, {}) | listed
    return _environment().get_template("look.html").render(context)


def _frame(scripted: bool) -> dict[str, Any]:
    """What every page has round its content."""
    own = files("pqspark.report") / "templates"
    scripts = [files("plotly") / "package_data" / "plotly.min.js", own / "page.js"] * scripted
    return {
        "version": __version__,
        "style": (own / "page.css").read_text("utf-8"),
        "scripts": [each.read_text("utf-8") for each in scripts],
    }


def _lists(contents: Contents) -> dict[str, Any]:
    """The rows of each of the page's lists and tables."""
    listed = defaultdict(list)
    for event in contents.events.sort_values("place").itertuples():
        owner = {"finding": event.finding, "meter": event.meter_id}.get(event.list)
        listed[event.list, owner].append(event)
    return {
        "listed": listed,
        "meters": {row.meter_id: row for row in contents.meters.head(_LISTED_METERS).itertuples()},
        "silent": list(contents.meters[contents.meters.status == "silent"].itertuples()),
        "findings": list(contents.findings.itertuples()),
        "incidents": list(contents.incidents.itertuples()),
    }


def _meter_figures(contents: Contents) -> dict[str, str]:
    activity, trends = (grouped(each, "meter_id") for each in (contents.activity, contents.trends))
    figures = {
        name: meter_figure(contents.ticks, activity(name), trends(name))
        for name in contents.detailed
    }
    return {name: embedded(figure) for name, figure in figures.items() if figure["data"]}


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
    environment.globals["described"] = measurements.described
    environment.tests["known"] = pd.notna
    return environment
