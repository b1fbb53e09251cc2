"""Rows that say what happened."""

from dataclasses import dataclass, field
from typing import Annotated

import pyarrow as pa

from pqspark.signal.arrays import Samples
from pqspark.tables.table import Time
from pqspark.times import Span

#: The event types whose rms leaves the normal band.
VARIATION_TYPES = ("sag", "swell", "interruption", "undervoltage", "overvoltage")


@dataclass(kw_only=True, slots=True)
class Detection:
    """One detector firing on one channel."""

    detection_id: Annotated[str, "Derived from the meter, detector, channel, start and label."] = ""
    event_id: Annotated[str | None, "Its event; null for a weak firing that stands alone."] = None
    meter_id: Annotated[str, "The meter."] = ""
    detector: Annotated[str, "The detector's name."]
    channel: Annotated[str, "The channel that it fired on; i0 is ia + ib + ic."]
    start_time: Annotated[Time, "When the change began, by this detector's estimate."]
    end_time: Annotated[Time, "When it ended."]
    score: Annotated[float, "The detector's statistic at its most extreme, in its own unit."]
    threshold: Annotated[float, "The limit that the score passed, in the same unit."]
    label: Annotated[str | None, "The detector's own name for what it saw, if any."] = None
    decision_time: Annotated[Time | None, "When a sequential detector raised its alarm."] = None
    strong: Annotated[bool, "Whether it is evidence enough to raise an event."] = True

    event_type: str = "abnormal"  # What it makes of an event, if nothing better is known.

    @property
    def span(self) -> Span:
        return Span(self.start_time, self.end_time)


@dataclass(kw_only=True)
class Event:
    """One physical occurrence at one meter."""

    event_id: Annotated[str, "Derived from the meter and the start."]
    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "When it began."]
    end_time: Annotated[Time, "When it ended."]
    duration_s: Annotated[float, "From start to end, in seconds."]
    event_type: Annotated[
        str,
        "sag, swell, interruption, undervoltage, overvoltage, rms_step, transient, harmonics, "
        "overcurrent, current_loss or abnormal.",
    ]
    cause: Annotated[str, "What most likely caused it, or unknown."] = "unknown"
    cause_confidence: Annotated[float | None, "How often such a call is right, from 0 to 1."] = None
    phases: Annotated[str, "The phases involved, such as a or abc; empty for the neutral."]
    magnitude_pu: Annotated[float | None, "The residual or peak rms voltage, per unit."] = None
    step_pu: Annotated[float | None, "The signed, lasting change of voltage, per unit."] = None
    step_a_pu: Annotated[float | None, "That change on phase a, or on line ab."] = None
    step_b_pu: Annotated[float | None, "That change on phase b, or on line bc."] = None
    step_c_pu: Annotated[float | None, "That change on phase c, or on line ca."] = None
    step_p_w: Annotated[float | None, "The lasting change of active power, all phases."] = None
    step_q_var: Annotated[float | None, "The lasting change of reactive power, all phases."] = None
    ieee1159_class: Annotated[
        str | None, "Of a variation: instantaneous, momentary, temporary or sustained."
    ] = None
    itic_violation: Annotated[bool | None, "Whether a variation leaves the ITIC envelope."] = None
    semi_f47_violation: Annotated[bool | None, "Whether it falls below the SEMI F47 curve."] = None
    severity: Annotated[float | None, "IEEE 1564 severity; 1 is on the reference curve."] = None
    energy_s: Annotated[float | None, "IEEE 1564 energy, summed over phases, in seconds."] = None
    incident_id: Annotated[str | None, "Its incident, if other meters saw it too."] = None
    detectors: Annotated[list[str], "The detectors that saw it."]
    truncated: Annotated[bool, "Whether the data begin or end while it is under way."] = False
    waveform_omitted_s: Annotated[float, "Seconds of it that `event_waveforms` leaves out."] = 0.0
    measurements: Annotated[dict[str, float], "What was measured round it, by name."] = field(
        default_factory=dict
    )
    cause_reason: Annotated[str | None, "The evidence for the cause, in a sentence."] = None
    runner_up: Annotated[
        str | None, "The next likeliest cause; the likeliest, if the cause is unknown."
    ] = None
    runner_up_confidence: Annotated[float | None, "How often that would be right."] = None
    sag_type: Annotated[str | None, "Of a three-phase sag: its type, A to G."] = None


@dataclass(kw_only=True)
class EventWaveform:
    """An event's samples on one channel, with the cycles before and after it."""

    event_id: Annotated[str, "The event."] = ""
    meter_id: Annotated[str, "The meter."] = ""
    channel: Annotated[str, "The channel."]
    start_time: Annotated[Time, "The time of the first sample."]
    sample_rate: Annotated[float, "Samples a second."]
    samples: Annotated[Samples, pa.list_(pa.float32()), "In volts or amperes, as recorded."]

    episode_time: int  # The start of the episode that it was cut for.
