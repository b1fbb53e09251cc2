"""An event's phasors and their sequence components: before it, at its height, and after."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pqspark.report import style
from pqspark.report.style import Figure
from pqspark.signal.channels import PHASE_CURRENTS, in_order, supply_voltages
from pqspark.signal.power import SEQUENCES

_SEQUENCE_NAMES = {1: "positive", 2: "negative", 0: "zero"}


class PhasorTable(NamedTuple):
    """Rms phasors at three instants, at angles from the first channel's at the first instant."""

    times_ms: list[float]
    channels: dict[str, NDArray[np.complex128]]
    sequences: dict[tuple[str, str], NDArray[np.complex128]]  # By "v" or "i", and the name.


def phasor_table(start_time: int, traces: pd.DataFrame) -> PhasorTable | None:
    parts = traces[traces.kind.isin(["real", "imaginary"])]
    parts = parts[parts.start_time == parts.start_time.min()]
    if parts.empty:
        return None
    values = {(row.channel, row.kind): np.asarray(row.values) for row in parts.itertuples()}
    series = {
        name: values[name, "real"] + 1j * values[name, "imaginary"].astype(np.float64)
        for name in in_order(set(parts.channel))
    }
    largest = {
        quantity: max(np.abs(each).max() for name, each in series.items() if name[0] == quantity)
        for quantity in {name[0] for name in series}
    }
    change = np.sum(
        [np.abs(each - each[0]) / (largest[name[0]] or 1) for name, each in series.items()], axis=0
    )
    held = np.flatnonzero(change >= 0.95 * change.max())
    instants = [0, int(held[len(held) // 2]), -1]
    turn = np.exp(-1j * np.angle(next(iter(series.values()))[0]))
    channels = {name: each[instants] * turn for name, each in series.items()}
    sequences: dict[tuple[str, str], np.ndarray] = {}
    for names in (supply_voltages(channels), [each for each in PHASE_CURRENTS if each in channels]):
        if len(names) == 3:
            found = SEQUENCES @ np.array([channels[name] for name in names])
            sequences |= {(names[0][0], name): found[row] for row, name in _SEQUENCE_NAMES.items()}
    first = parts.iloc[0]
    times_ms = np.asarray(first.times_ms)[instants] + (first.start_time - start_time) / 1e3
    return PhasorTable(times_ms.tolist(), channels, sequences)


def phasor_figure(table: PhasorTable) -> Figure:
    """Dotted before the event, and solid at its height."""
    quantities = sorted({name[0] for name in table.channels}, reverse=True)
    data, listed, dials = [], set[str](), {}
    for number, quantity in enumerate(quantities):
        dial, width = f"polar{number + 1 if number else ''}", 1 / len(quantities)
        dials[dial] = {
            "domain": {"x": [width * (number + 0.1), width * (number + 0.9)]},
            "radialaxis": {
                "ticksuffix": {"v": " V", "i": " A"}[quantity],
                "nticks": 3,
                "angle": 90,
                "tickangle": 90,
                "tickfont": {"size": 10},
                "gridcolor": style.GRID,
                "showline": False,
                "ticks": "",
            },
            "angularaxis": {"dtick": 60, "showticklabels": False, "gridcolor": style.GRID},
        }
        for name, phasors in table.channels.items():
            for phasor, dash in zip(phasors[:2], ("dot", "solid"), strict=True):
                if name[0] == quantity:
                    line = style.phase_line(name) | {"dash": dash}
                    data.append(
                        {
                            "type": "scatterpolar",
                            "subplot": dial,
                            "mode": "lines+markers",
                            "r": [0, abs(phasor)],
                            "theta": [np.angle(phasor, deg=True)] * 2,
                            "line": line,
                            "marker": {"size": [0, 7 if dash == "solid" else 0]},
                            "hovertemplate": f"{name}: %{{r:.4g}} at %{{theta:.0f}}<extra></extra>",
                            **style.phase_legend(name, listed if dash == "solid" else set()),
                        }
                        | ({} if dash == "solid" else {"showlegend": False})
                    )
    margin = {"l": 8, "r": 8, "t": 44, "b": 12}
    return {"data": data, "layout": style.layout(300, margin=margin, **dials)}
