"""One event's waveforms and rms, with its transitions marked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pqspark.report import style
from pqspark.report.style import Figure
from pqspark.signal.channels import CHANNELS, supply_voltages
from pqspark.tables.archive import Meter
from pqspark.times import Span, SpanSet

_PANELS = {
    ("v", False): ("Voltage (V)", 190),
    ("v", True): ("Rms voltage (pu)", 130),
    ("i", False): ("Current (A)", 190),
    ("i", True): ("Rms current (A)", 130),
}
_SHADES = {"fast": "rgba(194,65,12,0.16)", "slow": "rgba(102,114,127,0.14)"}
_LONGEST_VIEW_MS = 6000  # The stored end of a long event may lie hours after its start.


def event_figure(
    start_time: int, traces: pd.DataFrame, transitions: pd.DataFrame, meter: Meter
) -> Figure:
    """Panels for the quantities that the meter has, against the time since the event began."""
    references = _references(meter, set(traces.channel))
    drawn = [
        trace
        for trace in traces[traces.kind.isin(["samples", "envelope", "rms"])].itertuples()
        if trace.kind != "rms" or trace.channel[0] == "i" or trace.channel in references
    ]
    drawn.sort(key=lambda each: (each.kind != "rms", CHANNELS.index(each.channel)))
    panels = [key for key in _PANELS if key in map(_panel_of, drawn)]
    listed: set[str] = set()
    data, ends_ms = [], []
    for trace in drawn:
        offset_ms, values = (trace.start_time - start_time) / 1e3, np.asarray(trace.values)
        if trace.kind == "rms":
            times: Figure = {"x": np.asarray(trace.times_ms, np.float64) + offset_ms}
            values = values / np.float32(references.get(trace.channel, 1.0))
        else:
            times = {"x0": offset_ms, "dx": trace.step_ms}
            ends_ms += [offset_ms, offset_ms + trace.step_ms * len(values)]
        data.append(
            style.line(trace.channel, values, trace.kind == "rms", **times)
            | {"yaxis": style.panel(panels.index(_panel_of(trace)))}
            | style.phase_legend(trace.channel, listed)
        )
    first = min(ends_ms)
    view = [first, max(end for end in ends_ms if end <= first + _LONGEST_VIEW_MS)]
    layout = style.stacked(
        style.event_axis(range=view),
        [
            style.axis(_PANELS[key][0], rangemode="tozero" if key[0] == "i" else "normal")
            for key in panels
        ],
        [_PANELS[key][1] for key in panels],
    )
    return {"data": data, "layout": layout | {"shapes": list(_marks(start_time, transitions))}}


def _panel_of(trace: Any) -> tuple[str, bool]:
    return trace.channel[0], trace.kind == "rms"


def _references(meter: Meter, channels: set[str]) -> dict[str, float]:
    """The rms that is 1 pu, on the voltages that are judged."""
    levels = {
        channel: meter.reference_voltages.get(channel, meter.nominal_voltage)
        for channel in supply_voltages(channels)
    }
    return {channel: level for channel, level in levels.items() if level}


def _marks(start_time: int, transitions: pd.DataFrame) -> Iterator[Figure]:
    """A band through all panels for each transition; those that overlap are one."""
    for kind, rows in transitions.groupby("kind"):
        spans = SpanSet(Span(row.start_time, row.end_time + 1) for row in rows.itertuples()).spans
        for number, span in enumerate(spans):
            yield {
                "type": "rect",
                "layer": "below",
                "x0": (span.start - start_time) / 1e3,
                "x1": (span.end - start_time) / 1e3,
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "fillcolor": _SHADES[kind],
                "line": {
                    "width": 0.7,
                    "color": style.RED if kind == "fast" else style.GREY,
                    "dash": "solid" if kind == "fast" else "dot",
                },
                "name": f"{kind} transition",
                "legendgroup": kind,
                "showlegend": number == 0,
            }
