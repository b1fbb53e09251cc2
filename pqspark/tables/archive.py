"""Rows that say what data there is, and from which meters."""

from dataclasses import dataclass, field
from typing import Annotated

from pqspark.tables.table import Time

#: How a note begins on coverage that ends where the recorder froze or wrote zeros.
GLITCH_NOTE = "recorder fault: "


@dataclass(kw_only=True)
class Frame:
    """Up to a second of one meter's samples."""

    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "The time of the first sample."]
    start_ns: Annotated[int, "The same time in nanoseconds since the Unix epoch."]
    sample_rate: Annotated[float, "Samples a second."]
    sample_count: Annotated[int, "Samples on each channel."]
    channels: Annotated[list[str], "The channels, in the order of `samples`."]
    gains: Annotated[list[float], "For each channel: value = gain * stored + offset."]
    offsets: Annotated[list[float], "For each channel; see `gains`."]
    encoding: Annotated[str, "int16 or float32, little-endian, NaN for missing; or predicted."]
    checksum: Annotated[int, "CRC-32 of the time, rate and values."]
    samples: Annotated[bytes, "One channel after another."]
    remainders: Annotated[
        bytes | None, "What float32 rounds off wide counts; see docs/operator/storage.md."
    ] = None


@dataclass(kw_only=True)
class StatusChange:
    """A change of a recorder's status channel, such as a trip signal or a breaker's contact."""

    meter_id: Annotated[str, "The meter."]
    time: Annotated[Time, "The time of the first sample with the new state."]
    channel: Annotated[str, "The channel's name in the recorder's file."]
    state: Annotated[bool, "The new state: true for 1."]


@dataclass(kw_only=True)
class Meter:
    """A meter."""

    meter_id: Annotated[str, "The meter's name."]
    nominal_voltage: Annotated[float | None, "The nominal rms of its voltage channels."] = None
    nominal_frequency: Annotated[float | None, "50 or 60 Hz."] = None
    site: Annotated[str | None, "Its substation or site."] = None
    feeder: Annotated[str | None, "Its feeder."] = None
    group: Annotated[str | None, "Meters of one group see the same disturbances."] = None
    timezone: Annotated[str, "The time zone of its days in `daily_stats`."] = "UTC"
    inferred: Annotated[bool, "Whether a nominal value was inferred from the data."] = False
    reference_voltages: Annotated[
        dict[str, float],
        "Channels whose 1 pu is not the nominal voltage, with their own; 0 for a dead channel.",
    ] = field(default_factory=dict)
    warning: Annotated[str | None, "What looks wrong with its nominal values or wiring."] = None
    surveyed_from: Annotated[Time | None, "The start of its survey; null if it has no data."] = None
    r1_ohm_per_km: Annotated[float | None, "Its line's positive-sequence resistance."] = None
    x1_ohm_per_km: Annotated[float | None, "Its line's positive-sequence reactance."] = None
    r0_ohm_per_km: Annotated[float | None, "Its line's zero-sequence resistance."] = None
    x0_ohm_per_km: Annotated[float | None, "Its line's zero-sequence reactance."] = None
    line_km: Annotated[float | None, "The length of its line."] = None
    remote_meter_id: Annotated[str | None, "The meter at the line's other end."] = None
    short_circuit_a: Annotated[float | None, "The short-circuit current, for IEEE 519."] = None
    demand_a: Annotated[float | None, "The maximum demand current, for IEEE 519."] = None
    wiring: Annotated[list[str], "Wrong wiring that its survey found, such as a reversed CT."] = (
        field(default_factory=list)
    )


@dataclass(kw_only=True)
class Coverage:
    """A stretch of gapless data that was analysed."""

    meter_id: Annotated[str, "The meter."] = ""
    start_time: Annotated[Time, "The time of the first sample."]
    end_time: Annotated[Time, "One sample step after the last."]
    sample_rate: Annotated[float, "Samples a second."]
    channels: Annotated[list[str], "The channels that have data."]
    notes: Annotated[list[str], "Methods that could not run, and flaws in the data."] = field(
        default_factory=list
    )
