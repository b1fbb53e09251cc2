"""Plots for notebooks."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.errors import InputError
from pqspark.report import style, wording
from pqspark.report.event_figure import event_figure
from pqspark.report.traces import event_traces
from pqspark.tables.archive import Meter
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.views import open_warehouse

_POINTS = 60_000  # On each channel: four seconds at 15 kHz, and about what a browser can draw.
_OF_AN_EVENT = (tables.EVENTS, tables.EVENT_WAVEFORMS, tables.TRANSITIONS)


def plot_event(
    source: SparkSession | Mapping[str, pd.DataFrame],
    event_id: str,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
) -> go.Figure:
    """An event's waveforms and rms with its transitions marked, as a Plotly figure.

    Args:
        source: A Spark session, to read `warehouse`; or the tables of `analyze_recordings`.
        event_id: From the table `events`.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
    """
    found = (
        source
        if isinstance(source, Mapping)
        else _read(open_warehouse(source, warehouse, schema), event_id)
    )
    events, waveforms, transitions = (_rows_of(found[each.name], event_id) for each in _OF_AN_EVENT)
    if events.empty:
        raise InputError(f"There is no event {event_id!r}. Take an event_id from the table events.")
    if waveforms.empty:
        raise InputError(
            f"No waveform was kept for event {event_id}, since its minute held too many. "
            "Export its time range instead."
        )
    event = next(events.itertuples())
    meter = _meter(found[tables.METERS.name].set_index("meter_id").loc[event.meter_id])
    traces = event_traces(waveforms, meter, _POINTS)
    figure = go.Figure(event_figure(event.start_time, traces, transitions, meter))
    title = (
        f"{wording.event_title(event)} at {event.meter_id}, {wording.instant(event.start_time)} UTC"
    )
    return figure.update_layout(template="none", title=style.label(title), margin_t=90)


def _read(store: Warehouse, event_id: str) -> dict[str, pd.DataFrame]:
    own = F.col("event_id") == event_id
    found = {table.name: store.read(table).where(own).toArrow() for table in _OF_AN_EVENT}
    found[tables.METERS.name] = store.read(tables.METERS).toArrow()
    return {name: rows.to_pandas(maps_as_pydicts="strict") for name, rows in found.items()}


def _rows_of(table: pd.DataFrame, event_id: str) -> pd.DataFrame:
    """One event's rows, with times in microseconds."""
    rows = table[table.event_id == event_id]
    times = rows.columns.intersection(["start_time", "end_time"])
    return rows.assign(**{name: rows[name].dt.as_unit("us").astype("int64") for name in times})


def _meter(row: Any) -> Meter:
    return Meter(
        meter_id=row.name,
        nominal_voltage=None if pd.isna(row.nominal_voltage) else row.nominal_voltage,
        nominal_frequency=row.nominal_frequency,
        reference_voltages=row.reference_voltages,
    )
