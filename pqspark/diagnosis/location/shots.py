"""One shot of a fault, as a row for each of its stages."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqspark.diagnosis.location import earthing, reasons
from pqspark.diagnosis.location.bursts import Burst
from pqspark.diagnosis.location.fault_types import PAIRS, fault_type, loop_of, split_stages
from pqspark.diagnosis.location.loops import (
    HIGHEST_RADIAL_V,
    Stage,
    arc_voltage_fit,
    clean_windows,
    takagi,
)
from pqspark.diagnosis.location.waves import Waves, rms
from pqspark.tables.faults import FaultStage
from pqspark.times import SECOND

_FEWEST_PHASOR_CYCLES = 2.0
_LARGEST_MISFIT = 0.1
_HIGHEST_ARC = 0.45  # of the loop's voltage; more is the mark of a current that the CT has lost


def measure_shot(waves: Waves, burst: Burst) -> Iterator[FaultStage]:
    forward = _flows_forward(waves, burst)
    if not forward and _cts_reversed(waves, burst):
        waves, forward = replace(waves, currents=-waves.currents), True
    unearthed = earthing.unearthed_phase(waves, burst)
    for stage in _stages(waves, burst, unearthed):
        row = timed_row(waves, burst, stage.start, stage.end)
        row.fault_type = stage.fault_type
        # Two phases to earth send little current there unless the neutral is solidly earthed.
        if stage.fault_type in PAIRS and earthing.neutral_moves(stage):
            row.fault_type += "g"
        if not forward:
            early = min(stage.end, stage.start + waves.points(2))
            row.fault_type = earthing.type_by_voltage(waves, stage.before, stage.start, early)
            passive = burst.peak_a < max(row.load_before_a, default=0)
            row.kind, row.reason = "upstream", reasons.UPSTREAM if passive else reasons.BEHIND
        elif unearthed and stage.to_earth:
            row.reason = reasons.UNEARTHED
        elif not _has_channels(stage):
            row.reason = reasons.NO_CHANNELS
        else:
            _measure_loop(stage, row)
        if row.reason == reasons.SATURATED:  # Such currents seem to change type as they go on.
            rest = timed_row(waves, burst, stage.start, burst.end)
            yield replace(rest, fault_type=row.fault_type, reason=row.reason)
            return
        yield row


def _stages(waves: Waves, burst: Burst, unearthed: str | None) -> Iterator[Stage]:
    change = waves.change(waves.currents, burst.before, burst.start, burst.end)
    whole = waves.currents[:, burst.start : burst.end]
    change = np.where((rms(whole) < 0.2 * rms(change))[:, None], whole, change)  # A load that left.
    _, second, largest = np.sort(rms(change))
    between_phases = second > 0.7 * largest and rms(change.sum(axis=0)) < 0.5 * largest
    if unearthed and not between_phases:
        yield Stage(waves, burst.start, burst.end, burst.before, unearthed + "g")
        return
    for first, last, kind in split_stages(change, waves.period):
        stage = Stage(waves, burst.start + first, burst.start + last, burst.before, kind)
        phase = earthing.only_low_phase(stage) if stage.unloaded else None
        yield replace(stage, fault_type=phase + "g") if phase else stage


def timed_row(waves: Waves, burst: Burst, start: int, end: int) -> FaultStage:
    """The times and the current of part of a burst, with the load round the whole of it."""
    row = FaultStage(
        start_time=waves.time(start),
        end_time=waves.time(end),
        cleared=burst.after is not None or end < burst.end,
        cycles=(end - start) / waves.period,
    )
    row.current_a = float(rms(waves.currents[:, start:end]).max())
    row.i2t = row.current_a**2 * (row.end_time - row.start_time) / SECOND
    row.load_before_a, row.load_before_w = _load(waves, burst.before)
    row.load_after_a, row.load_after_w = _load(waves, burst.after)
    return row


def _load(waves: Waves, cycle: int | None) -> tuple[list[float], float | None]:
    if cycle is None:
        return [], None
    voltages, currents = waves.phasors(waves.voltages, cycle), waves.phasors(waves.currents, cycle)
    power = float((voltages @ currents.conj()).real) if waves.nominal_v else None
    return np.abs(currents).tolist(), power


def _flows_forward(waves: Waves, burst: Burst) -> bool:
    """A fault is the source of all that it changes, so that energy flows from it to the meter."""
    if not waves.nominal_v:
        return True
    part = (burst.before, burst.start, min(burst.end, burst.start + waves.points(2)))
    power = waves.change(waves.voltages, *part) * waves.change(waves.currents, *part)
    energy = float(np.cumsum(power.sum(axis=0)).sum())
    live = np.abs(waves.phasors(waves.voltages, burst.before))
    fed = np.argmax(rms(waves.change(waves.currents, *part)))
    if (live[fed] if waves.measured[fed] else live.max()) > 0.5 * waves.nominal_v:
        return energy < 0
    # If its phase was dead before it, its loop must be seen to draw watts and vars.
    loop = loop_of(fault_type(waves.change(waves.currents, *part)))
    at = min(burst.start + waves.points(0.25), len(waves) - waves.points(1))
    v, i = (loop @ waves.phasors(rows, at) for rows in (waves.voltages, waves.currents))
    return bool((v * i.conjugate() * (1 - 1j)).real > 0)


def _cts_reversed(waves: Waves, burst: Burst) -> bool:
    """Whether a feeder seems to export its load, and then more than a generator could add."""
    load_a, load_w = _load(waves, burst.before)
    if waves.nominal_v > HIGHEST_RADIAL_V or load_w is None:
        return False
    exports = load_w < -0.7 * waves.nominal_v * sum(load_a)
    return exports and burst.peak_a > 8 * 2**0.5 * max(load_a)


def _has_channels(stage: Stage) -> bool:
    waves, phase = stage.waves, stage.fault_type[0]
    if waves.three_phase and len(waves.signals.currents) == 3:
        return waves.to_earth or not stage.to_earth
    # One phase alone cannot tell a fault's type, but a brief pulse is a cable's, to earth.
    brief = stage.to_earth and stage.cycles < 1
    return brief and f"v{phase}" in waves.signals.voltages


def _miswired(stage: Stage) -> bool:
    """The source is alike in all phases, so it drops the voltages in the pattern of the currents.

    A CT that is dead, reversed or on another phase breaks that pattern.
    """
    waves, end = stage.waves, min(stage.end, stage.start + stage.waves.points(1))
    if stage.unloaded or not waves.three_phase or waves.sagged(stage.before or 0):
        return False
    changes = (
        waves.change(x, stage.before, stage.start, end) for x in (waves.voltages, waves.currents)
    )
    v, i = (rms(each - each[[1, 2, 0]]) for each in changes)
    return bool(v.max() > 0.1 * waves.nominal_v and v @ i < 0.92 * np.sqrt((v @ v) * (i @ i)))


def _measure_loop(stage: Stage, row: FaultStage) -> None:
    waves, windows = stage.waves, clean_windows(stage)
    loop = fit = arc_voltage_fit(stage)
    distorted = fit is not None or windows is not None
    highest_v = _HIGHEST_ARC * waves.nominal_v * (1 if stage.to_earth else 3**0.5)
    if fit and (fit.misfit > _LARGEST_MISFIT or fit.arc_voltage_v > highest_v):
        loop = fit = None
    if windows is not None and windows.currents.size:
        # Early, since the other end's breaker may be the quicker.
        at = min(1, windows.currents.shape[1] // 2)
        before = [waves.phasors(rows, stage.before) for rows in (waves.voltages, waves.currents)]
        phasors = np.concatenate([*before, windows.voltages[:, at], windows.currents[:, at]])
        row.phasors = phasors.view(np.float64).tolist()
        if fit is None or stage.cycles >= _FEWEST_PHASOR_CYCLES:
            loop = takagi(stage, windows)
    if loop is None:
        row.reason = reasons.SATURATED if distorted else reasons.TOO_SHORT
        return
    if _miswired(stage):
        row.reason, row.phasors = reasons.MISWIRED, []
        return
    row.method, row.line_weights = loop.method, loop.weights.tolist()
    row.reactance_ohm, row.reactance_spread_ohm = float(loop.reactance_ohm), loop.spread_ohm
    row.resistance_ohm = float(loop.resistance_ohm)
    row.arc_voltage_v = fit.arc_voltage_v if fit else None
