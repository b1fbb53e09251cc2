"""Rows that say what ran, what it kept for later runs, and what it set aside."""

from dataclasses import dataclass, field
from typing import Annotated

import pyarrow as pa

from pqspark.signal.arrays import Samples
from pqspark.tables.ids import content_id
from pqspark.tables.table import Time


@dataclass(kw_only=True)
class Run:
    """One run of a command, with its settings."""

    run_id: Annotated[str, "Unique to the run."]
    command: Annotated[str, "ingest, analyze, maintain, notify or review."]
    status: Annotated[str, "finished, failed, or unfinished while running or if killed."]
    started_at: Annotated[Time, "When it started."]
    finished_at: Annotated[Time | None, "When it finished or failed."] = None
    source: Annotated[str | None, "What it read, without credentials."] = None
    range_start: Annotated[
        Time | None, "The start that was asked for, or of what was ingested."
    ] = None
    range_end: Annotated[Time | None, "That range's end, or the first day not to expire."] = None
    settings: Annotated[str, "All settings, as JSON."]
    version: Annotated[str, "The release of pqspark."]
    counts: Annotated[dict[str, int], "What it read and wrote."] = field(default_factory=dict)
    timings_s: Annotated[dict[str, float], "Seconds in each stage."] = field(default_factory=dict)
    healed_runs: Annotated[list[str], "Unfinished runs whose results it published."] = field(
        default_factory=list
    )
    error: Annotated[str | None, "Why it failed."] = None


@dataclass(kw_only=True)
class Reject:
    """Input that was set aside, and why."""

    reject_id: Annotated[str, "Derived from the source, meter, time and reason."] = ""
    run_id: Annotated[str | None, "The run that first met it."] = None
    source: Annotated[str | None, "The file or table."] = None
    meter_id: Annotated[str | None, "The meter, if known."] = None
    start_time: Annotated[Time | None, "The start of the range concerned, if known."] = None
    end_time: Annotated[Time | None, "The end of that range."] = None
    reason: Annotated[str, "The cause and the remedy."]

    def __post_init__(self) -> None:
        self.reject_id = content_id(self.source, self.meter_id, self.start_time, self.reason)


@dataclass(kw_only=True)
class StoredWindow:
    """What one window gave, which results are stitched from; or samples that no event holds."""

    kind: Annotated[str, "window or waveform."]
    meter_id: Annotated[str, "The meter."]
    run_id: Annotated[str, "The run that analysed it."]
    analysed_at: Annotated[Time, "The start of that run. Where windows overlap, the latest holds."]
    start_time: Annotated[Time, "The start of the window, or the waveform's first sample."]
    end_time: Annotated[Time | None, "The end of the window."] = None
    fingerprint: Annotated[str | None, "A digest of its input, if all of it could be read."] = None
    outline: Annotated[str | None, "Null since format 2, which has typed columns instead."] = None
    details: Annotated[str | None, "Likewise."] = None
    traces: Annotated[str | None, "Likewise."] = None
    episode_time: Annotated[Time | None, "The start of the waveform's episode."] = None
    channel: Annotated[str | None, "The waveform's channel."] = None
    sample_rate: Annotated[float | None, "The waveform's samples a second."] = None
    samples: Annotated[Samples | None, pa.list_(pa.float32()), "The waveform's samples."] = None
