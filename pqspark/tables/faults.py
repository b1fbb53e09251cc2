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
    end_time: Annotated[Time, "When it ended, or the last time that it was seen."]
    kind: Annotated[
        str, "fault; upstream, for one behind the meter; or closing, when current came back."
    ] = "fault"
    fault_type: Annotated[str | None, "The phases, with g for earth: ag, bc, bcg, abc."] = None
    cleared: Annotated[bool, "Whether its end was seen."] = True
    cycles: Annotated[float, "Its length in cycles."] = 0.0
    current_a: Annotated[float | None, "The rms current of the most loaded phase."] = None
    i2t: Annotated[float | None, "That phase's let-through energy, in A²s."] = None
    method: Annotated[str | None, "How the loop was measured: takagi or arc_voltage."] = None
    reason: Annotated[str | None, "Why one end cannot place it, whatever the line data."] = None
    reactance_ohm: Annotated[float | None, "The loop's reactance up to the fault."] = None
    reactance_spread_ohm: Annotated[float | None, "How far off that may be, either way."] = None
    resistance_ohm: Annotated[float | None, "The loop's resistance, with the fault's own."] = None
    arc_voltage_v: Annotated[float | None, "The arc's flat-topped voltage."] = None
    line_weights: Annotated[
        list[float], "The weights of r1, x1, r0 and x0 in the reactance that a kilometre adds."
    ] = field(default_factory=list)
    phasors: Annotated[
        list[float],
        "Rms phasors of va, vb, vc, ia, ib and ic before the fault, then during it, each as its "
        "real and imaginary part. Empty if it was too short, or a current was distorted.",
    ] = field(default_factory=list)
    load_before_a: Annotated[list[float], "Each phase's current before the shot."] = field(
        default_factory=list
    )
    load_after_a: Annotated[list[float], "Each phase's current after the shot."] = field(
        default_factory=list
    )
    load_before_w: Annotated[float | None, "The active power before the shot."] = None
    load_after_w: Annotated[float | None, "The active power after the shot."] = None


@dataclass(kw_only=True)
class Fault:
    """One stage of a fault or incipient fault, and its place."""

    event_id: Annotated[str, "The event."]
    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "When the stage began."]
    fault_type: Annotated[str | None, "The phases, with g for earth: ag, bc, bcg, abc."] = None
    upstream: Annotated[bool, "Whether it lay behind the meter or on another feeder."] = False
    current_a: Annotated[float | None, "The rms current of the most loaded phase."] = None
    cycles: Annotated[float | None, "Its length in cycles."] = None
    i2t: Annotated[float | None, "That phase's let-through energy, in A²s."] = None
    reactance_ohm: Annotated[
        float | None,
        "The reactance up to the fault: (2 X1 + X0) / 3 from one phase to earth, else X1.",
    ] = None
    reactance_spread_ohm: Annotated[float | None, "How far off that may be, either way."] = None
    resistance_ohm: Annotated[float | None, "That loop's resistance, with the fault's own."] = None
    arc_voltage_v: Annotated[float | None, "The arc's flat-topped voltage."] = None
    distance_km: Annotated[float | None, "How far along the line it lay."] = None
    distance_low_km: Annotated[float | None, "The near end of the stretch to search."] = None
    distance_high_km: Annotated[float | None, "The far end of the stretch to search."] = None
    method: Annotated[str | None, "takagi, arc_voltage or two_ended."] = None
    reason: Annotated[str | None, "Why it has no distance."] = None


@dataclass(kw_only=True)
class FaultSequence:
    """A fault with all of its reclosures, and how it ended."""

    meter_id: Annotated[str, "The meter."]
    start_time: Annotated[Time, "When the first shot began."]
    end_time: Annotated[Time, "When the last shot ended, or the last reclosure came."]
    shots: Annotated[int, "How many times fault current flowed."] = 1
    dead_times_s: Annotated[list[float], "From each clearing to the reclosure after it."] = field(
        default_factory=list
    )
    outcome: Annotated[str, "self_cleared, fuse, reclosed, lockout or unknown."] = "unknown"
    event_ids: Annotated[list[str], "Its events, in time order."] = field(default_factory=list)
    clearing_times_s: Annotated[list[float], "How long each shot's current flowed."] = field(
        default_factory=list
    )
    breaker_time_s: Annotated[
        float | None, "From a trip signal to the end of the current, in the slowest shot."
    ] = None
    load_lost_w: Annotated[float | None, "The active power that had not come back at its end."] = (
        None
    )
    load_lost_pct: Annotated[float | None, "The share of the load current that had not."] = None
