"""What all figures share. They are Plotly's plain dictionaries, which are quick to build."""

import base64
import html
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from pqspark.report.contents import Ticks
from pqspark.times import to_datetime

Figure: TypeAlias = dict[str, Any]

INK, GREY, GRID = "#1c2733", "#66727f", "#e4e8ec"

# Hues that the colour-blind tell apart, and whose lightness differs, for print.
BLUE, AMBER, GREEN, RED = "#0b4a8b", "#e69f00", "#009e73", "#c2410c"

_PHASES = {"a": (BLUE, "solid"), "b": (AMBER, "dash"), "c": (GREEN, "dot"), "n": (GREY, "dashdot")}
SYMBOLS = {"a": "circle", "b": "square", "c": "triangle-up"}
_PANEL_GAP_PX = 22


def phase_line(channel: str, dashed: bool = True) -> Figure:
    colour, dash = _PHASES[channel[1]]
    return {"color": colour, "width": 1.8 if dashed else 1.1, "dash": dash if dashed else "solid"}


def line(channel: str, values: Any, dashed: bool = False, **times: Any) -> Figure:
    """A channel's values against the milliseconds since an event began."""
    return {
        "type": "scatter",
        "mode": "lines",
        **times,
        "y": np.asarray(values),
        "line": phase_line(channel, dashed),
        "opacity": 0.45 if channel[1] == "n" else 1,  # It would hide the phase of an earth fault.
        "hovertemplate": f"{channel}: %{{y:.5g}} at %{{x:.2f}} ms<extra></extra>",
    }


def phase_legend(channel: str, listed: set[str]) -> Figure:
    """One entry of the legend for each phase, which hides or shows all its lines."""
    name = "neutral" if channel[1] == "n" else f"phase {channel[1:].upper()}"
    entry = {"name": name, "legendgroup": name, "showlegend": name not in listed}
    listed.add(name)
    return entry


def label(text: str) -> str:
    """A user's text as a label: Plotly would read tags in it."""
    return html.escape(text, quote=False)


def axis(title: str, **options: Any) -> Figure:
    return {
        "title": {"text": title, "standoff": 8},
        "gridcolor": GRID,
        "linecolor": GREY,
        "showline": True,
        "zeroline": False,
        "ticks": "outside",
        "ticklen": 3,
        "automargin": True,
        **options,
    }


def event_axis(**options: Any) -> Figure:
    return axis("Time from the start of the event (ms)", showgrid=False, **options)


def time_axis(ticks: Ticks) -> Figure:
    return axis("Time (UTC)", type="date", range=[_date(ticks.start), _date(ticks.end)])


def along(ticks: Ticks) -> Figure:
    """The x values of a trace with a value in the middle of each step."""
    return {"x0": _date(ticks.start + ticks.step // 2), "dx": ticks.step / 1e3}


def _date(time: int) -> str:
    """As text, since a number would be shown in the reader's time zone."""
    return f"{to_datetime(time):%Y-%m-%d %H:%M:%S}"


def layout(height_px: int, **options: Any) -> Figure:
    return {
        "height": height_px,
        "font": {"family": "Segoe UI, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 72, "r": 16, "t": 36, "b": 48},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        **options,
    }


def panel(number: int) -> str:
    """The name of a panel's y axis, counted from 0 at the top."""
    return f"y{number + 1}" if number else "y"


def stacked(xaxis: Figure, yaxes: Sequence[Figure], heights_px: Sequence[int]) -> Figure:
    """The layout of panels that lie one above another and share an x axis."""
    total = sum(heights_px) + _PANEL_GAP_PX * (len(heights_px) - 1)
    axes, top = {"xaxis": xaxis | {"anchor": panel(len(yaxes) - 1)}}, total
    for number, (yaxis, height) in enumerate(zip(yaxes, heights_px, strict=True)):
        domain = [(top - height) / total, top / total]
        axes[panel(number).replace("y", "yaxis")] = yaxis | {"domain": domain}
        top -= height + _PANEL_GAP_PX
    return layout(total + 84, **axes)


def embedded(figure: Figure) -> str:
    """JSON that is safe inside a script element, with arrays as Plotly's binary ones."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return {"dtype": "f4", "bdata": base64.b64encode(value.astype("<f4").tobytes()).decode()}

    return htmlsafe_json_dumps(figure, default=plain, separators=(",", ":"), allow_nan=False)
