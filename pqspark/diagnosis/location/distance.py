"""Distances, from measured stages and the line data of `meters`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from pqspark.diagnosis.location import reasons
from pqspark.diagnosis.location.loops import HIGHEST_RADIAL_V, loop_weights
from pqspark.diagnosis.location.two_ends import Place, from_both_ends
from pqspark.signal.arrays import Floats
from pqspark.tables.archive import Meter
from pqspark.tables.faults import Fault, FaultStage

#: No distance is given whose range reaches further either way than both of these.
_WIDEST_SHARE_OF_DISTANCE = 0.5
_WIDEST_KM = 0.3

#: What a transmission line's earth return adds to a range: the lesser of these. Its impedance
#: varies with the soil, the shield wires and any parallel circuit.
_EARTH_SHARE_OF_DISTANCE, _EARTH_SHARE_OF_LINE = 0.25, 0.08


def locate_faults(stages: Iterable[FaultStage], meters: Mapping[str, Meter]) -> list[Fault]:
    """A row for each stage of a fault, with its distance or the reason that it has none.

    A row depends on its own stage, and on the remote meter's stages within a day of it.
    """
    by_meter = defaultdict(list)
    for stage in sorted(stages, key=lambda each: (each.meter_id, each.start_time)):
        if stage.kind != "closing":
            by_meter[stage.meter_id].append(stage)
    faults = []
    for meter_id, own in by_meter.items():
        meter = meters.get(meter_id) or Meter(meter_id=meter_id)
        remote = by_meter.get(meter.remote_meter_id or "", [])
        faults += [_locate(stage, meter, remote) for stage in own]
    return faults


def distance_km(reactance_ohm: float, fault_type: str, meter: Meter) -> float | None:
    """How far along a meter's line a loop has this reactance; None without line data."""
    line = _line(meter)
    return None if line is None else reactance_ohm / float(loop_weights(fault_type) @ line)


def _line(meter: Meter) -> Floats | None:
    constants = [meter.r1_ohm_per_km, meter.x1_ohm_per_km, meter.r0_ohm_per_km, meter.x0_ohm_per_km]
    return None if None in constants else np.array(constants)


def _locate(stage: FaultStage, meter: Meter, remote: list[FaultStage]) -> Fault:
    fault = Fault(
        event_id=stage.event_id,
        meter_id=stage.meter_id,
        start_time=stage.start_time,
        fault_type=stage.fault_type,
        upstream=stage.reason in (reasons.UPSTREAM, reasons.BEHIND),
        current_a=stage.current_a,
        cycles=stage.cycles,
        i2t=stage.i2t,
        reactance_ohm=stage.reactance_ohm,
        reactance_spread_ohm=stage.reactance_spread_ohm,
        resistance_ohm=stage.resistance_ohm,
        arc_voltage_v=stage.arc_voltage_v,
        method=stage.method,
    )
    place = stage.reason or _from_one_end(stage, meter)
    if both := from_both_ends(stage, remote, meter):
        place, fault.method = both, "two_ended"
    if isinstance(place, str):
        fault.reason = place
        return fault
    fault.distance_low_km, fault.distance_km, fault.distance_high_km = (
        min(max(place.km + side * place.spread_km, 0.0), meter.line_km or math.inf)
        for side in (-1, 0, 1)
    )
    return fault


def _from_one_end(stage: FaultStage, meter: Meter) -> Place | str:
    line, reactance, spread = _line(meter), stage.reactance_ohm, stage.reactance_spread_ohm
    if line is None:
        return reasons.NO_LINE_DATA
    if reactance is None or spread is None or (per_km := float(line @ stage.line_weights)) <= 0:
        return reasons.UNCERTAIN
    place = Place(reactance / per_km, spread / per_km)
    length = meter.line_km or math.inf
    widest = max(_WIDEST_SHARE_OF_DISTANCE * place.km, _WIDEST_KM, 0.03 * (meter.line_km or 0))
    resistive = (stage.resistance_ohm or 0) > 4 * min(abs(reactance), per_km * length)
    if place.spread_km > min(widest, max(length / 3, _WIDEST_KM)):
        return reasons.RESISTIVE if resistive else reasons.UNCERTAIN
    if place.km < -place.spread_km or place.km - place.spread_km > length:
        return reasons.OFF_THE_LINE
    if stage.fault_type in ("ag", "bg", "cg") and (meter.nominal_voltage or 0) > HIGHEST_RADIAL_V:
        earth_km = min(_EARTH_SHARE_OF_DISTANCE * place.km, _EARTH_SHARE_OF_LINE * length)
        return Place(place.km, math.hypot(place.spread_km, earth_km))
    return place
