"""The figures that look closer at an event: its change, its spectrum and its power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pqspark.report import style, wording
from pqspark.report.style import Figure

_QUANTITIES = {"v": ("Voltage", "V"), "i": ("Current", "A")}
_OVERLAY_MS = [-20, 100]
_POWERS = {"active": "P (W)", "reactive": "Q (var)"}


def change_figure(start_time: int, traces: pd.DataFrame) -> Figure | None:
    """Each waveform less the cycle before it."""
    changes = list(traces[traces.kind == "change"].itertuples())
    quantities = [each for each in _QUANTITIES if any(one.channel[0] == each for one in changes)]
    listed: set[str] = set()
    data = [
        style.line(trace.channel, trace.values, **_steps(trace, start_time))
        | {"yaxis": style.panel(quantities.index(trace.channel[0]))}
        | style.phase_legend(trace.channel, listed)
        for trace in changes
    ]
    return {"data": data, "layout": _of_changes(quantities)} if data else None


def overlay_lines(event: Any, traces: pd.DataFrame) -> list[Figure]:
    """An event's part in its finding's figure: the voltage and the current that changed most."""
    name, changed = wording.minute(event.start_time), _most_changed(traces)
    if not changed:
        return []
    # A sag starts where its rms crosses a limit, which may be cycles after its first pulse.
    onset = _onset(list(changed.values()))
    return [
        style.line(trace.channel, trace.values, **_steps(trace, onset))
        | {"name": name, "legendgroup": event.event_id, "meta": {"quantity": quantity}}
        for quantity, trace in changed.items()
    ]


def overlay_figure(events: Sequence[list[Figure]]) -> Figure | None:
    """Some events' lines from their first changes, the latest first and darkest."""
    present = {line["meta"]["quantity"] for lines in events for line in lines}
    quantities, data = [each for each in _QUANTITIES if each in present], []
    for age, lines in enumerate(events):
        opacity = 0.9 - 0.65 * age / len(events)
        look = {"color": f"rgba(11,74,139,{opacity:.2f})", "width": 1.1}
        data += [
            line
            | {"line": look if age else {"color": style.RED, "width": 1.8}}
            | {"yaxis": style.panel(quantities.index(line["meta"]["quantity"]))}
            | {"showlegend": line is lines[0]}
            for line in lines
        ]
    if not data:
        return None
    return {"data": data[::-1], "layout": _of_changes(quantities, range=_OVERLAY_MS)}


def spectrum_figure(traces: pd.DataFrame) -> Figure | None:
    """Harmonics before and after, on the voltage and the current that changed most."""
    data = []
    axes: list[dict[str, object]] = []
    for quantity, changed in _most_changed(traces).items():
        own = traces[traces.channel == changed.channel].sort_values("start_time")
        before, after = (own[own.kind == kind]["values"].tolist() for kind in ("before", "after"))
        if not (before and after and (base := max(before[0][0], after[-1][0]))):
            continue
        for name, colour, sizes in (
            ("before", style.GREY, before[0]),
            ("after", style.RED, after[-1]),
        ):
            data.append(
                {
                    "type": "bar",
                    "x0": 2,
                    "y": 100 * np.asarray(sizes[1:]) / base,
                    "yaxis": style.panel(len(axes)),
                    "marker": {"color": colour},
                    "hovertemplate": f"order %{{x}}, {name}: %{{y:.3g}} %<extra></extra>",
                    "name": name,
                    "legendgroup": name,
                    "showlegend": not axes,
                }
            )
        axes.append(style.axis(f"{_QUANTITIES[quantity][0]} {changed.channel[1:].upper()} (%)"))
    if not data:
        return None
    orders = style.axis("Harmonic order", showgrid=False)
    return {"data": data, "layout": style.stacked(orders, axes, [130] * len(axes))}


def power_figure(start_time: int, traces: pd.DataFrame) -> Figure | None:
    own = traces[traces.kind.isin(list(_POWERS))]
    listed: set[str] = set()
    data = [
        style.line(
            trace.channel,
            trace.values,
            dashed=True,
            x=np.asarray(trace.times_ms, np.float64) + (trace.start_time - start_time) / 1e3,
        )
        | {"yaxis": style.panel(list(_POWERS).index(trace.kind))}
        | style.phase_legend(trace.channel, listed)
        for trace in own[own.start_time == own.start_time.min()].itertuples()
    ]
    axes = [style.axis(title, exponentformat="SI") for title in _POWERS.values()]
    layout = style.stacked(style.event_axis(), axes, [130, 130])
    return {"data": data, "layout": layout} if data else None


def _most_changed(traces: pd.DataFrame) -> dict[str, Any]:
    phases = traces[(traces.kind == "change") & ~traces.channel.isin(["vn", "in"])]
    rising = sorted(phases.itertuples(), key=lambda each: np.abs(each.values).max())
    found = {trace.channel[0]: trace for trace in rising}
    return {quantity: found[quantity] for quantity in _QUANTITIES if quantity in found}


def _onset(changes: list[Any]) -> int:
    """When the change that stands out most first reaches a quarter of its peak."""

    def usual_share(trace: Any) -> float:
        peak = np.abs(trace.values).max()
        return float(np.median(np.abs(trace.values)) / peak) if peak else 1.0

    clearest = min(changes, key=usual_share)
    sizes = np.abs(clearest.values)
    first = int(np.argmax(sizes >= sizes.max() / 4))
    return int(clearest.start_time + 1e3 * clearest.step_ms * first)


def _steps(trace: Any, start_time: int) -> Figure:
    return {"x0": (trace.start_time - start_time) / 1e3, "dx": trace.step_ms}


def _of_changes(quantities: list[str], **options: Any) -> Figure:
    axes = [style.axis("{} ({})".format(*_QUANTITIES[each])) for each in quantities]
    return style.stacked(style.event_axis(**options), axes, [160] * len(axes))
