"""The pages of events and findings, which the report and `look` share."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pqspark.report import close_up
from pqspark.report.event_figure import event_figure
from pqspark.report.phasors import PhasorTable, phasor_figure, phasor_table
from pqspark.report.style import embedded
from pqspark.tables.archive import Meter

_TEXT_BYTES = 16_000  # An event's page without its figures, and the links to it.
_OVERLAID = 8  # Of a finding's events.


class Drawn(NamedTuple):
    """An event's figures as JSON, by name, and its phasors."""

    figures: dict[str, str]
    phasors: PhasorTable | None
    is_thinned: bool


@dataclass(frozen=True, kw_only=True)
class EventPages:
    """Rows have the attributes of their tables' columns, with times in microseconds."""

    events: Mapping[str, Any]
    known: Mapping[str, Meter]
    drawn: Sequence[str]  # The worthiest first.
    traces: pd.DataFrame
    transitions: pd.DataFrame
    faults: dict[str, list[Any]]
    sequences: Sequence[Any]

    def context(self, room_bytes: int, evidence: Mapping[int, list[Any]]) -> dict[str, Any]:
        """For the templates. `evidence` has the events of each finding, the latest first."""
        traces, transitions = (
            grouped(self.traces, "event_id"),
            grouped(self.transitions, "event_id"),
        )
        drawn, lines = {}, {}
        for event_id in self.drawn if room_bytes > 0 else ():
            event, own = self.events[event_id], traces(event_id)
            if not len(own):
                continue
            page = self._draw(event, own, transitions(event_id))
            lines[event_id] = close_up.overlay_lines(event, own)
            cited = sum(one.event_id == event_id for each in evidence.values() for one in each)
            cost = _TEXT_BYTES + sum(map(len, page.figures.values()))
            cost += cited * (len(embedded({"data": lines[event_id]})) + 2000)
            if cost <= room_bytes:
                drawn[event_id], room_bytes = page, room_bytes - cost
        overlays = {}
        for place, events in evidence.items():
            shown = [each for each in events if each.event_id in drawn][:_OVERLAID]
            if figure := close_up.overlay_figure([lines[each.event_id] for each in shown]):
                overlays[place] = embedded(figure)
        return {
            "events": self.events,
            "waveforms": drawn,
            "overlays": overlays,
            "faults": self.faults,
            "sequence_of": {one: each for each in self.sequences for one in each.event_ids},
        }

    def _draw(self, event: Any, traces: pd.DataFrame, transitions: pd.DataFrame) -> Drawn:
        start, phasors = event.start_time, phasor_table(event.start_time, traces)
        figures = {
            "waveforms": event_figure(start, traces, transitions, self.known[event.meter_id]),
            "change": close_up.change_figure(start, traces),
            "phasors": phasors and phasor_figure(phasors),
            "spectrum": close_up.spectrum_figure(traces),
            "power": close_up.power_figure(start, traces),
        }
        texts = {name: embedded(figure) for name, figure in figures.items() if figure}
        return Drawn(texts, phasors, bool((traces.kind == "envelope").any()))


def by_event(rows: Iterable[Any]) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for row in rows:
        found[row.event_id].append(row)
    return found


def grouped(table: pd.DataFrame, key: str) -> Callable[[str], pd.DataFrame]:
    places = table.groupby(key).indices
    return lambda value: table.iloc[places.get(value, [])]
