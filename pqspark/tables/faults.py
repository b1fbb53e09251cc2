"""Rows that say where a fault was, and what protection did about it."""

from dataclasses import dataclass, field
from typing import Annotated

from pqspark.tables.table import Time


@dataclass(kw_only=True)
class FaultStage:
    """What the samples say of one stage of a fault, before any line data is applied."""

    event_id: Annotated[str, "The event."] = ""
    meter_id: Annotated[str, "The meter."] = ""
    start_time: Annotated[Time, "When the stage began."]


@dataclass(kw_only=True)
class Fault:
    """One stage of a fault or incipient fault, and its place."""

    event_id: Annotated[str, "The event."]
    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "When the stage began."]


@dataclass(kw_only=True)
class FaultSequence:
    """A fault with all of its reclosures, and how it ended."""

    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "When the first shot began."]
    event_ids: Annotated[list[str], "Its events, in time order."] = field(default_factory=list)
