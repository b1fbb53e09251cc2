"""One meter's trends."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pqspark.report import style, wording
from pqspark.report.contents import Ticks
from pqspark.report.style import Figure
from pqspark.signal.channels import in_order

#: Each column's title, and levels that its axis always shows, so that noise looks small.
_PANELS = {
    "voltage_pu": ("Voltage (pu)", [0.97, 1.03]),
    "current_a": ("Current (A)", [0]),
    "thd_percent": ("Voltage THD (%)", [0, 4]),
    "pst": ("Flicker (Pst)", [0, 1]),
}
_FAMILIES = {
    "faults and failure signs": {"color": style.RED, "pattern": {"shape": "/", "solidity": 0.7}},
    "switching": {"color": "#44546a"},
    "recorder faults": {"color": "#8a97a5", "pattern": {"shape": "x", "solidity": 0.5}},
    "unexplained": {"color": "#c3ccd5"},
}
_SWITCHING = {
    "capacitor_on",
    "capacitor_off",
    "tap_change",
    "breaker_operation",
    "load_switching",
    "motor_start",
    "transformer_energizing",
}


def meter_figure(ticks: Ticks, activity: pd.DataFrame, trends: pd.DataFrame) -> Figure:
    """Events by their kind of cause, above whichever measurements the meter has."""
    data = list(_event_bars(ticks, activity))
    counts = style.axis(f"Events {wording.per(ticks.step)}", autorangeoptions={"include": [0, 4]})
    axes = [counts] if data else []
    listed: set[str] = set()
    for column, (title, usual) in _PANELS.items():
        known = trends[trends[column].notna()]
        for channel in in_order(set(known.channel)):
            own = known[known.channel == channel]
            values = np.full(ticks.count, np.nan, np.float32)
            values[ticks.index(own.time)] = own[column]
            line = style.phase_line(channel)
            data.append(
                {
                    "type": "scatter",
                    "mode": "lines+markers",  # A line alone would hide a lone record.
                    **style.along(ticks),
                    "y": values,
                    "yaxis": style.panel(len(axes)),
                    "line": line,
                    "marker": {"size": 5, "symbol": style.SYMBOLS[channel[1]]},
                    "hovertemplate": f"{channel}: %{{y:.4g}}<extra></extra>",
                    **style.phase_legend(channel, listed),
                }
            )
        if len(known):
            axes.append(style.axis(title, autorangeoptions={"include": usual}))
    if not data:
        return {"data": []}
    layout = style.stacked(style.time_axis(ticks), axes, [115] * len(axes))
    return {"data": data, "layout": layout | {"barmode": "stack"}}


def _event_bars(ticks: Ticks, activity: pd.DataFrame) -> Iterator[Figure]:
    failing, switching, recorder, unexplained = _FAMILIES
    families = np.select(
        [
            activity.cause == "unknown",
            activity.cause.isin(_SWITCHING),
            activity.cause == "recorder_fault",
        ],
        [unexplained, switching, recorder],
        failing,
    )
    for name, marker in _FAMILIES.items():
        own = activity[families == name]
        if len(own):
            yield {
                "type": "bar",
                **style.along(ticks),
                "y": np.bincount(ticks.index(own.time), own.events, ticks.count),
                "name": name,
                "marker": marker,
                "hovertemplate": f"{name}: %{{y}}<extra></extra>",
            }
