"""What the neutral's voltage says of a fault, where the currents say too little."""

import numpy as np

from pqspark.diagnosis.location.bursts import Burst
from pqspark.diagnosis.location.fault_types import fault_type
from pqspark.diagnosis.location.loops import (
    Stage,
)
from pqspark.diagnosis.location.waves import Waves, rms

#: An earthing impedance that is meant to let a relay see the fault current is lower.
_HIGHEST_RESISTOR_OHM, _HIGHEST_REACTOR_OHM = 150.0, 40.0

_NEUTRAL_SHIFT_PU = 0.15


def unearthed_phase(waves: Waves, burst: Burst) -> str | None:
    """The phase that fell, if the neutral moved with next to no current or a capacitor's."""
    if not (waves.to_earth and waves.three_phase):
        return None
    end = min(max(burst.end, burst.start + waves.points(1)), burst.start + waves.points(4))
    before = None if waves.sagged(burst.before or 0) else burst.before  # as after an open pole
    part = (before, burst.start, min(end, len(waves)))
    neutral = waves.change(waves.voltages, *part).mean(axis=0)
    residual = waves.change(waves.currents, *part).sum(axis=0)
    if rms(neutral) < _NEUTRAL_SHIFT_PU * waves.nominal_v:
        return None
    slope = np.gradient(neutral)
    charging = -np.mean(slope * residual) > 0.6 * rms(slope) * rms(residual)
    resistive = -np.mean(neutral * residual) > 0.7 * rms(neutral) * rms(residual)
    highest_ohm = _HIGHEST_RESISTOR_OHM if resistive else _HIGHEST_REACTOR_OHM
    if not charging and rms(neutral) < highest_ohm * rms(residual):
        return None
    return _fallen_phase(waves, before, burst.start, min(burst.end, end))


def neutral_moves(stage: Stage) -> bool:
    waves, end = stage.waves, (stage.start + stage.end + 1) // 2
    neutral = waves.change(waves.voltages, stage.before, stage.start, end).mean(axis=0)
    return waves.three_phase and bool(rms(neutral) > _NEUTRAL_SHIFT_PU * waves.nominal_v)


def only_low_phase(stage: Stage) -> str | None:
    """For a load that comes on with the fault, and confuses the currents."""
    waves = stage.waves
    levels = rms(waves.voltages[:, stage.start : (stage.start + stage.end + 1) // 2])
    lowest, second, _ = np.sort(levels) / (waves.nominal_v or 1)
    alone = waves.to_earth and stage.cycles > 1.5 and 0 < lowest < 0.5 and second > 1.1
    return "abc"[int(np.argmin(levels))] if alone else None


def type_by_voltage(waves: Waves, before: int | None, start: int, end: int) -> str | None:
    if not waves.three_phase:
        return None
    change = waves.change(waves.voltages, before, start, end)
    neutral = change.mean(axis=0)
    if rms(neutral) > 1.5 * rms(change - neutral).max():
        return _fallen_phase(waves, before, start, min(end, start + waves.points(0.25))) + "g"
    return fault_type(change)


def _fallen_phase(waves: Waves, before: int | None, start: int, end: int) -> str:
    usual = rms(waves.repeated(waves.voltages, before, start, end)) + 0.01 * waves.nominal_v
    return "abc"[int(np.argmin(rms(waves.voltages[:, start:end]) / usual))]
