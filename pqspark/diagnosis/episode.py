"""An episode: the few seconds round a disturbance that a window examines while it has samples."""

from dataclasses import dataclass, field

from pqspark.tables.events import Detection
from pqspark.tables.faults import FaultStage
from pqspark.tables.transitions import Transition
from pqspark.times import SECOND, Span

#: Detections that are no further apart belong to one occurrence.
MERGE_GAP = SECOND // 4

#: Sags and swells that are no further apart are one occurrence, such as a sputtering arc. No
#: recloser is this quick.
VARIATION_GAP = SECOND // 10

#: No episode is longer. An event that is has one at its start, and a variation one at its end.
LONGEST_EPISODE = 4 * SECOND

#: How far outside its span the examination of an episode may read the shared signals.
EXAMINED_MARGIN = SECOND


@dataclass(kw_only=True)
class Episode:
    """What was learnt from the samples round a disturbance. The stitch gives it to its event."""

    start_time: int
    end_time: int
    complete: bool  # False if the disturbance goes on past `end_time`.
    followed: bool = False  # Whether the next episode starts within `MERGE_GAP` of its end.
    event_type: str | None = None  # Used unless the event is a voltage variation.
    phases: str | None = None  # Likewise.
    cause: str = "unknown"
    cause_confidence: float | None = None
    lowest_pu: float | None = None
    highest_pu: float | None = None
    before_pu: dict[str, float] = field(default_factory=dict)  # Steady rms by channel.
    after_pu: dict[str, float] = field(default_factory=dict)
    measurements: dict[str, float] = field(default_factory=dict)
    transitions: list[Transition] = field(default_factory=list)
    faults: list[FaultStage] = field(default_factory=list)
    runner_up: str | None = None  # The next likeliest cause; the likeliest, if `unknown`.
    runner_up_confidence: float | None = None
    cause_reason: str | None = None
    sag_type: str | None = None
    waveform: Span | None = None  # The samples that were kept.
    run_id: str = ""

    @property
    def span(self) -> Span:
        return Span(self.start_time, self.end_time)


@dataclass(frozen=True)
class Evidence:
    """What raised an episode."""

    detections: list[Detection]  # Strong and weak, in time order.
    variation: bool  # Whether a sag or swell overlaps it.
