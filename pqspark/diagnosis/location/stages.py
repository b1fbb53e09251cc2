"""What a window measures of a fault while it has the samples."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqspark.diagnosis.episode import EXAMINED_MARGIN, Episode
from pqspark.diagnosis.location import earthing, reasons
from pqspark.diagnosis.location.bursts import LEAST_RISE, Burst, find_bursts, sudden_rises
from pqspark.diagnosis.location.loops import (
    Stage,
    clean_windows,
)
from pqspark.diagnosis.location.shots import measure_shot, timed_row
from pqspark.diagnosis.location.waves import Waves, rms
from pqspark.signal.signals import Signals
from pqspark.tables.faults import FaultStage
from pqspark.times import MINUTE, SECOND, Span, SpanSet

FAULT_CAUSES = ("fault", "incipient_fault")

_MARGIN_CYCLES = 10  # read on either side of an episode
_MOST_CLOSINGS = 10  # outside episodes, in a minute
_LEAST_FAULT = 0.2  # of the load's peak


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
            episode.faults += measure_shot(waves, burst) if shot else [_closing(waves, burst)]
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
        last = rms(waves.currents[:, -cycle:]).max()
        fell = 3 * last < levels[0] < 30 * last  # to a load, and not to nothing
        lopsided = levels[0] > 2.5 * rms(waves.currents[:, :cycle]).min()
        if loaded and (fell or (lopsided and waves.sagged(0))):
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
    row = timed_row(waves, burst, burst.start, burst.end)
    if burst.after is None:  # The load came back, and stayed.
        settled = burst._replace(after=len(waves) - waves.points(1) - 2)
        row = replace(timed_row(waves, settled, burst.start, burst.end), cleared=False)
    return replace(row, kind="closing")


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
    kind = earthing.type_by_voltage(waves, 0, start, early)
    end_time = waves.time(end) if end < last - waves.points(0.5) else episode.end_time
    cycles = (end_time - waves.time(start)) / SECOND * waves.signals.nominal_frequency
    reason = reasons.TOO_SMALL if episode.measurements.get("upstream") == 0 else reasons.UPSTREAM
    yield FaultStage(
        start_time=waves.time(start),
        end_time=end_time,
        kind="upstream",
        fault_type=kind,
        cycles=cycles,
        reason=reason if waves.signals.currents else reasons.NO_CURRENT,
    )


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
