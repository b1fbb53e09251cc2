"""What protection did: a fault's shots and dead times, and how they ended."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pqspark.tables.archive import Coverage, StatusChange
from pqspark.tables.events import Event
from pqspark.tables.faults import FaultSequence, FaultStage
from pqspark.times import SECOND, Span, SpanSet

#: Current that comes back later was switched by hand.
LONGEST_DEAD_TIME = 90 * SECOND

#: A fault this soon after a reclosure that held finds the recloser still counting.
_RESET_TIME = 10 * SECOND

#: A line that is seen to stay dead for longer than this was locked out.
_LOCKOUT_TIME = 61 * SECOND

_LEAST_LOSS = 0.03  # of a phase's load; less is the load's own restlessness
_MOST_SHOTS = 4  # that reclosers are set to

_RANKS = {"fault": 0, "upstream": 1, "closing": 2}  # Of two views of one thing, the first is kept.

_TRIP = re.compile(
    r"trip|(?<![a-z])(trp|tr|tc\d?)(?![a-z])|disparo|d[eé]clench|ausl[oö]|跳|откл", re.IGNORECASE
)
_NO_TRIP = re.compile(r"block|fail|superv|monitor|alarm|health|enable|ready", re.IGNORECASE)


def select_stages(stages: Iterable[FaultStage]) -> list[FaultStage]:
    """Of one meter's stages, those to keep, in time order.

    What two episodes both saw is kept once, and a closing only where it may follow a fault.
    """
    kept: list[FaultStage] = []
    for stage in sorted(stages, key=lambda each: (each.start_time, _RANKS[each.kind])):
        if not kept or stage.start_time >= _seen_until(kept[-1]):
            kept.append(stage)
        elif _RANKS[stage.kind] < _RANKS[kept[-1].kind]:
            kept[-1] = stage
    chosen, fault = [], None
    for stage in kept:
        if stage.kind != "closing":
            fault = stage if stage.kind == "fault" else fault
            chosen.append(stage)
        elif fault and stage.start_time - fault.end_time <= _MOST_SHOTS * LONGEST_DEAD_TIME:
            chosen.append(stage)
    return chosen


def _seen_until(stage: FaultStage) -> int:
    """Load that came back and stayed has no end, and a new fault may soon follow it."""
    held = stage.kind == "closing" and not stage.cleared
    return stage.start_time + SECOND // 20 if held else stage.end_time


@dataclass
class _Sequence:
    """Shots, each with its stages joined, and the closing that held after each, if any."""

    shots: list[FaultStage]
    incipient: bool  # Whether the first shot's event was called an incipient fault.
    closings: dict[int, FaultStage] = field(default_factory=dict)
    event_ids: list[str] = field(default_factory=list)

    @property
    def closing(self) -> FaultStage | None:
        return self.closings.get(len(self.shots) - 1)

    @property
    def load_a(self) -> list[float]:
        """The load before it all; for a line closed onto a fault, none."""
        return self.shots[0].load_before_a

    @property
    def least_loss(self) -> float:
        """It takes more to overrule a call that nothing tripped."""
        return _LEAST_LOSS * (3 if self.incipient else 1)

    def lost(self, load_a: list[float]) -> list[float]:
        """By phase, the share of the load that is missing from `load_a`."""
        if not (load_a and any(self.load_a)):
            return []
        return ((np.array(self.load_a) - load_a) / max(self.load_a)).tolist()

    @property
    def open(self) -> bool:
        """Whether load is off since the last shot, or may be."""
        shot = self.shots[-1]
        lost = self.lost(shot.load_after_a)
        return self.closing is None and (_dead(shot) or max(lost, default=1) > self.least_loss)


def fault_sequences(
    events: Iterable[Event],
    stages: Iterable[FaultStage],
    status_changes: Iterable[StatusChange] = (),
    coverage: Iterable[Coverage] = (),
) -> list[FaultSequence]:
    """One meter's sequences. `coverage` tells a lockout from a record that ends too soon."""
    incipient = {each.event_id for each in events if each.cause == "incipient_fault"}
    sequences: list[_Sequence] = []
    for stage in select_stages(stages):
        if stage.kind == "upstream":
            continue
        if not (sequences and _extend(sequences[-1], stage, incipient)):
            if stage.kind == "closing":
                continue
            sequences.append(_Sequence([stage], stage.event_id in incipient))
        if stage.event_id and stage.event_id not in sequences[-1].event_ids:
            sequences[-1].event_ids.append(stage.event_id)
    trips = sorted(each.time for each in status_changes if each.state and _is_trip(each.channel))
    covered = SpanSet(Span(each.start_time, each.end_time) for each in coverage)
    return [_row(each, _outcome(each, covered), trips) for each in sequences]


def _is_trip(channel: str) -> bool:
    return bool(_TRIP.search(channel)) and not _NO_TRIP.search(channel)


def _dead(shot: FaultStage) -> bool:
    """Whether no phase carries current after a shot."""
    load_a = max(shot.load_before_a, default=0)
    floor = max(0.05 * load_a, 0.002 * (shot.current_a or 0))
    return bool(shot.load_after_a) and max(shot.load_after_a) < floor


def _phase_dead(shot: FaultStage) -> bool:
    loads = zip(shot.load_before_a, shot.load_after_a, strict=False)
    return any(after < 0.05 * before for before, after in loads)


def _extend(sequence: _Sequence, stage: FaultStage, incipient: set[str]) -> bool:
    """Add a stage to a sequence, if it belongs there."""
    last = sequence.shots[-1]
    pause = stage.start_time - last.end_time
    if stage.kind == "fault" and pause <= 0:
        current_a = max(last.current_a or 0, stage.current_a or 0)
        sequence.shots[-1] = replace(
            last, end_time=stage.end_time, cleared=stage.cleared, current_a=current_a
        )
        return True
    if sequence.closing:
        soon = stage.start_time - sequence.closing.start_time <= _RESET_TIME
        again = stage.kind == "fault" and soon
    elif pause > LONGEST_DEAD_TIME:
        again = False
    elif not sequence.open:
        # A recloser far out may drop too little load to show. An arc that goes out has none.
        tripped = not incipient & {last.event_id, stage.event_id} and stage.cycles > 1.5
        again = tripped and pause <= _RESET_TIME and stage.fault_type == last.fault_type
    elif not (again := _strikes_again(sequence, stage)):
        if _restores(sequence, stage):
            sequence.closings[len(sequence.shots) - 1] = stage
            return True
        return stage.kind == "fault" and _dead(last)  # The dead line rings with its reactors.
    if again:
        sequence.shots.append(stage)
    return again


def _strikes_again(sequence: _Sequence, stage: FaultStage) -> bool:
    """Whether current in a dead time is the fault's, whatever its event was called."""
    current_a, last = stage.current_a or 0, sequence.shots[-1]
    all_back = max(sequence.lost(stage.load_after_a), default=1) <= _LEAST_LOSS
    if all_back and stage.cycles < 1:  # Cables and banks charge.
        return False
    if stage.kind == "fault" and not set(stage.fault_type or "") & set(last.fault_type or "") - {
        "g"
    }:
        return _dead(last)  # After a fuse has blown, a fault on other phases is a new one.
    if stage.kind == "fault":
        return current_a > max(sequence.load_a, default=0)
    return stage.cleared and current_a > 0.7 * (last.current_a or 0)


def _restores(sequence: _Sequence, closing: FaultStage) -> bool:
    """Whether a rise of current brought back at least half of what the last shot dropped."""
    off, on = sequence.shots[-1].load_after_a or closing.load_before_a, closing.load_after_a
    if not (on and off):
        return False
    if not sequence.load_a:
        return sum(on) > 2 * sum(off)
    lost = np.maximum(np.array(sequence.load_a) - off, 0)
    gained = np.array(on) - (closing.load_before_a or off)
    # A line that comes back from dead may carry little: its far end can still be open.
    share = 0.1 if _dead(sequence.shots[-1]) else 0.5
    return bool(np.minimum(gained, lost).sum() > share * lost.sum() > 0)


def _outcome(sequence: _Sequence, covered: SpanSet) -> str:
    shots, last = sequence.shots, sequence.shots[-1]
    if sequence.closing:
        return "reclosed"
    lost = sequence.lost(last.load_after_a)
    if not last.cleared or not (lost or _dead(last)):
        return "unknown"
    if not _dead(last):
        was_off = max(sequence.lost(last.load_before_a), default=0)
        if max(lost) <= sequence.least_loss:
            if len(shots) == 1:
                return "self_cleared"
            return "reclosed" if was_off > _LEAST_LOSS else "unknown"
        # A breaker opens all three phases, or the whole of one.
        if len(shots) == 1 and min(lost) < 0.5 * max(lost) and not _phase_dead(last):
            return "fuse"
        if len(shots) > 1 and sum(last.load_after_a) - sum(last.load_before_a) > (
            _LEAST_LOSS * sum(sequence.load_a)
        ):
            return "fuse"  # The recloser held, and something beyond it let go.
    return "lockout" if _stays_open(shots, covered) else "unknown"


def _stays_open(shots: list[FaultStage], covered: SpanSet) -> bool:
    end = shots[-1].end_time
    seen = covered.within(Span(shots[0].start_time, end + _LOCKOUT_TIME))
    watched = max((span.end - end for span in seen if span.start <= end), default=0)
    if watched >= _LOCKOUT_TIME or len(shots) >= _MOST_SHOTS:
        return True
    if len(shots) == 1:
        return False
    # A recorder that each reclosure triggered would have caught another.
    return len(seen) > 1 or watched > shots[-1].start_time - shots[-2].end_time


def _row(sequence: _Sequence, outcome: str, trips: list[int]) -> FaultSequence:
    shots, final = sequence.shots, sequence.closing or sequence.shots[-1]
    row = FaultSequence(
        meter_id=shots[0].meter_id,
        start_time=shots[0].start_time,
        end_time=final.start_time if sequence.closing else final.end_time,
        shots=len(shots),
        outcome=outcome,
        event_ids=sequence.event_ids,
        clearing_times_s=[(each.end_time - each.start_time) / SECOND for each in shots],
    )
    breaker_times = []
    for number, (shot, following) in enumerate(zip(shots, [*shots[1:], None], strict=True)):
        if closing := sequence.closings.get(number, following):
            row.dead_times_s.append((closing.start_time - shot.end_time) / SECOND)
        own = trips[bisect_left(trips, shot.start_time) : bisect_right(trips, shot.end_time)]
        if own and shot.cleared:
            breaker_times.append((shot.end_time - own[0]) / SECOND)
    row.breaker_time_s = max(breaker_times, default=None)
    if sequence.lost(final.load_after_a):
        row.load_lost_pct = 100 * max(1 - sum(final.load_after_a) / sum(sequence.load_a), 0.0)
    if shots[0].load_before_w is not None and final.load_after_w is not None:
        row.load_lost_w = max(abs(shots[0].load_before_w) - abs(final.load_after_w), 0.0)
    return row
