"""What a window measures of a fault while it has the samples."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqspark.diagnosis.episode import EXAMINED_MARGIN, Episode
from pqspark.diagnosis.location.bursts import LEAST_RISE, Burst, find_bursts, sudden_rises
from pqspark.diagnosis.location.fault_types import PAIRS, fault_type, loop_of, split_stages
from pqspark.diagnosis.location.loops import (
    HIGHEST_RADIAL_V,
    Stage,
    arc_voltage_fit,
    clean_windows,
    takagi,
)
from pqspark.diagnosis.location.waves import Waves, rms
from pqspark.signal.signals import Signals
from pqspark.tables.faults import FaultStage
from pqspark.times import MINUTE, SECOND, Span, SpanSet

FAULT_CAUSES = ("fault", "incipient_fault")

UPSTREAM = "It lay upstream of the meter, or on another feeder."
BEHIND = "Its current flowed towards the bus: it lay behind the meter, or the CTs are reversed."
NO_CURRENT = "The meter has no current channel."
NO_CHANNELS = "The meter lacks a voltage or a current of the faulted loop."
UNEARTHED = (
    "The neutral is isolated or coil-earthed, so an earth fault's current shows no distance."
)
SATURATED = "The samples do not fit a line and an arc, as when a CT saturates."
TOO_SMALL = "Its current does not stand out from the load's."
TOO_SHORT = "It conducted for too few samples."

_MARGIN_CYCLES = 10  # read on either side of an episode
_FEWEST_PHASOR_CYCLES = 2.0
_MOST_CLOSINGS = 10  # outside episodes, in a minute
_LARGEST_MISFIT = 0.1
_HIGHEST_ARC = 0.6  # per unit; more is the mark of a current that the CT has lost
_LEAST_FAULT = 0.2  # of the load's peak

#: An earthing impedance that is meant to let a relay see the fault current is lower.
_HIGHEST_RESISTOR_OHM, _HIGHEST_REACTOR_OHM = 150.0, 40.0


def measure_faults(signals: Signals, episode: Episode) -> None:
    """Fill `episode.faults`, once the episode has its cause.

    Any episode may hold a reclosure, so a rise of current is noted whatever the cause.
    """
    faulty = episode.cause in FAULT_CAUSES
    margin = round(_MARGIN_CYCLES * SECOND / signals.nominal_frequency)
    span = episode.span.widen(margin, margin)
    if episode.cause == "recorder_fault" or not (faulty or _current_rises(signals, span)):
        return
    waves = Waves.cut(signals, span)
    if len(waves) < 2 * waves.period + 4:
        return
    bursts = _bursts(waves, episode)
    if faulty and bursts and bursts[-1].after is None:
        waves = Waves.cut(signals, episode.span.widen(margin, EXAMINED_MARGIN))
        bursts = _bursts(waves, episode)
    largest = max(bursts, key=lambda each: each.peak_a, default=None)
    if not faulty:
        episode.faults = [_closing(waves, each) for each in bursts]
    elif largest is None or episode.measurements.get("upstream") == 1 or _is_load(waves, largest):
        episode.faults = list(_seen_in_voltage(waves, episode))
    else:
        for burst in bursts:
            shot = burst is largest or _is_shot(waves, burst, largest)
            episode.faults += _shot(waves, burst) if shot else [_closing(waves, burst)]
        _note_first_shot(episode)


def find_closings(signals: Signals, episodes: list[Episode], core: Span) -> list[FaultStage]:
    """Sudden, lasting rises of current that start in `core` and raised no episode.

    A recloser far out brings back too little load to be an event. The stitch keeps those that
    follow a fault.
    """
    margin = round(_MARGIN_CYCLES * SECOND / signals.nominal_frequency)
    examined = SpanSet(each.span.widen(margin // 4, margin // 4) for each in episodes)
    closings: list[FaultStage] = []
    counts: Counter[int] = Counter()
    for time in sudden_rises(signals):
        if not core.holds(time) or examined.holds(time) or counts[time // MINUTE] >= _MOST_CLOSINGS:
            continue
        counts[time // MINUTE] += 1
        waves = Waves.cut(signals, Span(time, time).widen(margin // 2, margin // 2))
        point = waves.point_at(time)
        bursts = find_bursts(waves, max(point - waves.points(1), 0), len(waves), 0)
        rows = [_closing(waves, each) for each in bursts[:1]]
        # It belongs to the minute that found it, although its exact start may lie just outside.
        minute = Span(time, time + 1).snap(MINUTE)
        closings += [
            replace(each, start_time=min(max(each.start_time, minute.start), minute.end - 1))
            for each in rows
        ]
    return closings


def _current_rises(signals: Signals, span: Span) -> bool:
    part = signals.grid.between(*span)
    for channel in signals.currents:
        levels = signals.rms(channel)[part]
        levels = levels[np.isfinite(levels)]
        if np.any(levels > LEAST_RISE * np.minimum.accumulate(levels)):
            return True
    return False


def _bursts(waves: Waves, episode: Episode) -> list[Burst]:
    start, end = map(waves.point_at, episode.span)
    # A sag is timed to a cycle, so that a shot may begin just before the episode that owns it.
    end += waves.points(-1.5 if episode.followed else 1.5)
    first = max(start - waves.points(1.5), 0)
    return find_bursts(waves, first, min(end, len(waves)), _load_cycle(waves, start))


def _load_cycle(waves: Waves, start: int) -> int | None:
    """The quietest cycle before a point. None if the record begins within the fault."""
    cycle = waves.points(1)
    count = max(start // cycle - 1, 1)
    levels = rms(waves.currents[:, : count * cycle].reshape(3, count, cycle)).max(axis=0)
    if waves.first == 0 and count == 1:
        loaded = levels[0] > 0.3 * np.abs(waves.currents).max()
        fell = (
            3 < levels[0] / (rms(waves.currents[:, -cycle:]).max() or np.inf) < 30
        )  # not to nothing
        if loaded and (waves.sagged(0) or fell):
            return None
    return int(np.argmin(levels)) * cycle


def _is_load(waves: Waves, burst: Burst) -> bool:
    """Whether a burst is only the load: restless, or coming back at the end of a sag."""
    load_a = 2**0.5 * rms(waves.currents[:, : waves.points(1)]).max()
    if burst.before is None:
        return bool(burst.peak_a < _LEAST_FAULT * load_a)
    under_sag = waves.sagged(burst.before) and not waves.sagged(0)
    return bool(burst.peak_a < (2 if under_sag else _LEAST_FAULT) * load_a)


def _is_shot(waves: Waves, burst: Burst, largest: Burst) -> bool:
    """Whether a lesser burst is a fault too, and not the load coming back with its inrush."""
    if burst.after is None or burst.peak_a < 0.3 * largest.peak_a:
        return False
    before, after = (
        np.abs(waves.phasors(waves.currents, at)).sum() for at in (burst.before, burst.after)
    )
    if after < 1.2 * before + 0.01 * burst.peak_a:
        return True
    windows = clean_windows(Stage(waves, burst.start, burst.end, burst.before, "abc"))
    return windows is not None and windows.currents.size > 0 and burst.peak_a > 0.6 * largest.peak_a


def _closing(waves: Waves, burst: Burst) -> FaultStage:
    row = _timed(waves, burst, burst.start, burst.end)
    if burst.after is None:  # The load came back, and stayed.
        settled = burst._replace(after=len(waves) - waves.points(1) - 2)
        row = replace(_timed(waves, settled, burst.start, burst.end), cleared=False)
    return replace(row, kind="closing")


def _timed(waves: Waves, burst: Burst, start: int, end: int) -> FaultStage:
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


def _shot(waves: Waves, burst: Burst) -> Iterator[FaultStage]:
    forward = _flows_forward(waves, burst)
    if not forward and _cts_reversed(waves, burst):
        waves, forward = replace(waves, currents=-waves.currents), True
    change = waves.change(waves.currents, burst.before, burst.start, burst.end)
    whole = waves.currents[:, burst.start : burst.end]
    change = np.where((rms(whole) < 0.2 * rms(change))[:, None], whole, change)  # A load that left.
    unearthed = _unearthed_phase(waves, burst)
    parts = split_stages(change, waves.period)
    _, second, largest = np.sort(rms(change))
    if unearthed and (second < 0.7 * largest or rms(change.sum(axis=0)) > 0.5 * largest):
        parts = [(0, burst.end - burst.start, unearthed + "g")]
    for first, last, kind in parts:
        stage = Stage(waves, burst.start + first, burst.start + last, burst.before, kind)
        if stage.unloaded and (phase := _only_low_phase(stage)):
            stage = replace(stage, fault_type=phase + "g")
        row = _timed(waves, burst, stage.start, stage.end)
        # Two phases to earth send little current there unless the neutral is solidly earthed.
        row.fault_type = stage.fault_type + "g" * (
            stage.fault_type in PAIRS and _neutral_moves(stage)
        )
        if not forward:
            early = min(stage.end, stage.start + waves.points(2))
            row.fault_type = _type_by_voltage(waves, stage.before, stage.start, early)
            passive = burst.peak_a < max(row.load_before_a, default=0)
            row.kind, row.reason = "upstream", UPSTREAM if passive else BEHIND
        elif unearthed and stage.to_earth:
            row.reason = UNEARTHED
        elif not _has_channels(stage):
            row.reason = NO_CHANNELS
        else:
            _measure_loop(stage, row)
        yield row


def _flows_forward(waves: Waves, burst: Burst) -> bool:
    """A fault is the source of all that it changes, so that energy flows from it to the meter."""
    if not waves.nominal_v:
        return True
    part = (burst.before, burst.start, min(burst.end, burst.start + waves.points(2)))
    power = waves.change(waves.voltages, *part) * waves.change(waves.currents, *part)
    energy = float(np.cumsum(power.sum(axis=0)).sum())
    if np.abs(waves.phasors(waves.voltages, burst.before)).max() > 0.5 * waves.nominal_v:
        return energy < 0
    # With no live cycle before it, its loop must be seen to draw watts and vars.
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


def _unearthed_phase(waves: Waves, burst: Burst) -> str | None:
    """The phase that fell, if the neutral moved with next to no current or a capacitor's."""
    if not (waves.to_earth and waves.three_phase):
        return None
    end = min(max(burst.end, burst.start + waves.points(1)), burst.start + waves.points(4))
    part = (burst.before, burst.start, min(end, len(waves)))
    neutral = waves.change(waves.voltages, *part).mean(axis=0)
    residual = waves.change(waves.currents, *part).sum(axis=0)
    if rms(neutral) < 0.15 * waves.nominal_v:
        return None
    slope = np.gradient(neutral)
    charging = -np.mean(slope * residual) > 0.6 * rms(slope) * rms(residual)
    resistive = -np.mean(neutral * residual) > 0.7 * rms(neutral) * rms(residual)
    highest_ohm = _HIGHEST_RESISTOR_OHM if resistive else _HIGHEST_REACTOR_OHM
    if not charging and rms(neutral) < highest_ohm * rms(residual):
        return None
    return _fallen_phase(waves, burst.before, burst.start, min(burst.end, end))


def _fallen_phase(waves: Waves, before: int | None, start: int, end: int) -> str:
    usual = rms(waves.repeated(waves.voltages, before, start, end)) + 0.01 * waves.nominal_v
    return "abc"[int(np.argmin(rms(waves.voltages[:, start:end]) / usual))]


def _only_low_phase(stage: Stage) -> str | None:
    """For a load that comes on with the fault, and confuses the currents."""
    waves = stage.waves
    levels = rms(waves.voltages[:, stage.start : (stage.start + stage.end + 1) // 2])
    lowest, second, _ = np.sort(levels) / (waves.nominal_v or 1)
    alone = waves.to_earth and stage.cycles > 1.5 and 0 < lowest < 0.5 and second > 1.1
    return "abc"[int(np.argmin(levels))] if alone else None


def _neutral_moves(stage: Stage) -> bool:
    waves, end = stage.waves, (stage.start + stage.end + 1) // 2
    neutral = waves.change(waves.voltages, stage.before, stage.start, end).mean(axis=0)
    return waves.three_phase and bool(rms(neutral) > 0.15 * waves.nominal_v)


def _has_channels(stage: Stage) -> bool:
    waves, phase = stage.waves, stage.fault_type[0]
    if waves.three_phase and len(waves.signals.currents) == 3:
        return waves.to_earth or not stage.to_earth
    # One phase alone cannot tell a fault's type, but a brief pulse is a cable's, to earth.
    brief = stage.to_earth and stage.cycles < 1
    return brief and f"v{phase}" in waves.signals.voltages


def _measure_loop(stage: Stage, row: FaultStage) -> None:
    waves, windows = stage.waves, clean_windows(stage)
    loop = fit = arc_voltage_fit(stage)
    distorted = fit is not None or windows is not None
    if fit and (fit.misfit > _LARGEST_MISFIT or fit.arc_voltage_v > _HIGHEST_ARC * waves.nominal_v):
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
        row.reason = SATURATED if distorted else TOO_SHORT
        return
    row.method, row.line_weights = loop.method, loop.weights.tolist()
    row.reactance_ohm, row.reactance_spread_ohm = float(loop.reactance_ohm), loop.spread_ohm
    row.resistance_ohm = float(loop.resistance_ohm)
    row.arc_voltage_v = fit.arc_voltage_v if fit else None


def _seen_in_voltage(waves: Waves, episode: Episode) -> Iterator[FaultStage]:
    """A fault whose current did not pass the meter's CTs, or a meter that has none."""
    start, end = map(waves.point_at, episode.span)
    first = max(start - waves.points(1), 0)
    last = min(end + waves.points(1), first + waves.points(60), len(waves))
    change = waves.change(waves.voltages, 0, first, last)
    size = np.abs(change).max(axis=0)
    high = np.flatnonzero(size > 0.3 * size.max())
    if not len(high):
        return
    start, end = first + int(high[0]), first + int(high[-1]) + 1
    early = min(end, start + waves.points(2))  # before any breaker opens
    kind = _type_by_voltage(waves, 0, start, early)
    end_time = waves.time(end) if end < last - waves.points(0.5) else episode.end_time
    cycles = (end_time - waves.time(start)) / SECOND * waves.signals.nominal_frequency
    reason = TOO_SMALL if episode.measurements.get("upstream") == 0 else UPSTREAM
    yield FaultStage(
        start_time=waves.time(start),
        end_time=end_time,
        kind="upstream",
        fault_type=kind,
        cycles=cycles,
        reason=reason if waves.signals.currents else NO_CURRENT,
    )


def _type_by_voltage(waves: Waves, before: int | None, start: int, end: int) -> str | None:
    if not waves.three_phase:
        return None
    change = waves.change(waves.voltages, before, start, end)
    neutral = change.mean(axis=0)
    if rms(neutral) > 1.5 * rms(change - neutral).max():
        return _fallen_phase(waves, before, start, min(end, start + waves.points(0.25))) + "g"
    return fault_type(change)


def _note_first_shot(episode: Episode) -> None:
    """Put the figures by which findings compare faults among the episode's measurements."""
    stages = [each for each in episode.faults if each.kind == "fault"]
    if not stages:
        return
    shot = stages[:1]
    for stage in stages[1:]:
        if stage.start_time == shot[-1].end_time:
            shot.append(stage)
    episode.measurements |= {
        "fault_cycles": sum(each.cycles for each in shot),
        "fault_rms_a": max(each.current_a or 0.0 for each in shot),
        "i2t": sum(each.i2t or 0.0 for each in shot),
    }
    first = shot[0]
    if first.reactance_ohm is not None and first.reactance_spread_ohm is not None:
        episode.measurements |= {
            "reactance_ohm": first.reactance_ohm,
            "reactance_spread_ohm": first.reactance_spread_ohm,
            "earth_loop": float((first.fault_type or "")[1:] == "g"),
        }
