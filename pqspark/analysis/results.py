"""What a window hands to the stitch. It is stored as typed: a new field needs a default."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter

from pqspark import tables
from pqspark.detectors.sequential.cooperative_odit import Trace
from pqspark.detectors.voltage_variation import Variation
from pqspark.diagnosis.episode import Episode
from pqspark.tables.archive import Coverage
from pqspark.tables.bookkeeping import StoredWindow
from pqspark.tables.events import Detection, EventWaveform
from pqspark.tables.faults import FaultStage
from pqspark.tables.statistics import IntervalStats
from pqspark.times import Span

Stored = TypeVar("Stored")


@dataclass
class Outline:
    """What can outlast a day."""

    asked: Span  # The part of the window that the run was asked for.
    coverage: list[Coverage] = field(default_factory=list)
    variations: list[Variation] = field(default_factory=list)


@dataclass
class Details:
    """All else. The stitch reads it for three days at a time."""

    detections: list[Detection] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    statistics: list[IntervalStats] = field(default_factory=list)
    closings: list[FaultStage] = field(default_factory=list)  # Those that raise no episode.


@dataclass
class Traces:
    """Evidence for the meter's group. The stitch reads it for a few minutes at a time."""

    slots: list[Trace] = field(default_factory=list)


@dataclass
class WindowResult:
    """The results that start in a window's core."""

    core: Span
    outline: Outline
    details: Details = field(default_factory=Details)
    traces: Traces = field(default_factory=Traces)
    waveforms: list[EventWaveform] = field(default_factory=list)


@dataclass(kw_only=True)
class WindowRow(StoredWindow):
    """What one window gave: a column for each field of `Outline`, `Details` and `Traces`."""

    asked: Annotated[Span | None, "The part of the window that the run was asked for."] = None
    coverage: Annotated[list[Coverage] | None, "The data that it had."] = None
    variations: Annotated[list[Variation] | None, "Its parts of voltage variations."] = None
    detections: Annotated[list[Detection] | None, "Its detections."] = None
    episodes: Annotated[list[Episode] | None, "Its episodes."] = None
    statistics: Annotated[list[IntervalStats] | None, "Its intervals."] = None
    closings: Annotated[list[FaultStage] | None, "Its returns of current."] = None
    slots: Annotated[list[Trace] | None, "Its evidence for the meter's group."] = None

    def holding(self, outline: Outline, details: Details, traces: Traces) -> "WindowRow":
        return replace(self, **vars(outline), **vars(details), **vars(traces))


#: `window_results` with the columns that are the engine's own.
WINDOW_ROWS = replace(tables.WINDOW_RESULTS, row=WindowRow)

#: About the size of a quiet meter's row.
WINDOW_BYTES = 10_000


def to_json(value: Any) -> str:
    """For small things on their way between a task and the driver."""
    return _adapter(value.__class__).dump_json([value], warnings=False).decode()[1:-1]


def from_json(text: str, kind: type[Stored]) -> Stored:
    value: Stored = _adapter(cast(Hashable, kind)).validate_json(f"[{text}]")[0]
    return value


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A dataclass takes a configuration only from a type round it.
    return TypeAdapter(list[kind], config=ConfigDict(ser_json_inf_nan="constants"))
