"""The type of a three-phase sag, A to G, in Bollen's classification."""

import numpy as np

from pqspark.diagnosis.episode import Episode
from pqspark.diagnosis.location.waves import TO_SEQUENCES, Phasors, Waves
from pqspark.signal.signals import Signals
from pqspark.times import SECOND, Span

_SAG_PU, _INTERRUPTION_PU = 0.9, 0.1
_LEAST_DROP_PU = 0.02
_LEAD_CYCLES = 3  # The healthy cycle begins this long before the episode.
_STEADY = 0.2  # of the drop: the most that the phasors of a stage move in half a cycle


def type_sag(signals: Signals, episode: Episode) -> None:
    """Give a sag the type of its deepest steady cycle within its first second."""
    lowest_pu = episode.lowest_pu
    if episode.cause == "recorder_fault" or lowest_pu is None or lowest_pu >= _SAG_PU:
        return
    cycle = round(SECOND / signals.nominal_frequency)
    end = min(episode.end_time, episode.start_time + SECOND) + cycle
    stages = [each for each in episode.faults if each.kind == "fault"]
    if stages and stages[-1].cycles > 1:  # What follows is a dead line that rings down.
        end = min(end, stages[-1].end_time)
    waves = Waves.cut(signals, Span(episode.start_time - _LEAD_CYCLES * cycle, end))
    starts = np.arange(0, len(waves) - waves.period - 1, waves.period / 2).astype(np.int64)
    if not waves.three_phase or len(starts) < 3:
        return
    # Line voltages are typed as they are measured, which swaps C with D, and F with G.
    rows = waves.voltages if waves.to_earth else waves.voltages - waves.voltages[[1, 2, 0]]
    phasors = waves.sliding_phasors(rows / (1 if waves.to_earth else 3**0.5), starts)
    phasors /= waves.nominal_v
    levels, changes = np.abs(phasors), phasors - phasors[:, :1]
    if levels[:, 0].min() < _SAG_PU:  # There is no healthy cycle to compare with.
        return
    moves = np.abs(np.diff(phasors)).max(axis=0)
    steady = np.r_[False, moves < _STEADY * np.abs(changes[:, 1:]).max(axis=0)]
    # A cycle's fundamental is a little off the rms by which the sag was found.
    sagged = (levels.min(axis=0) < _SAG_PU + 0.02) & (levels.max(axis=0) > _INTERRUPTION_PU)
    sagged &= np.abs(changes).max(axis=0) > _LEAST_DROP_PU
    if not np.any(sagged & steady) and np.any(levels.max(axis=0) <= _INTERRUPTION_PU):
        return
    usable = sagged & steady if np.any(sagged & steady) else sagged
    if usable.any():
        deepest = int(np.argmin(np.where(usable, levels.min(axis=0), np.inf)))
        episode.sag_type = sag_type(phasors[:, 0], phasors[:, deepest])


def sag_type(before: Phasors, during: Phasors) -> str:
    """The type, from the drop in each sequence.

    Against the positive sequence's drop, the negative's is 0 for A, 1 for B and D, 1/2 for F,
    -1 for C, and -1/2 for E and G, each turned by 120° for another phase. B and E alone have a
    zero sequence.
    """
    healthy = np.abs(TO_SEQUENCES @ before)
    order = [0, 1, 2] if healthy[1] >= healthy[2] else [0, 2, 1]
    zero, positive, negative = TO_SEQUENCES @ (before - during)[order]
    if abs(zero) > 5 * abs(positive):  # Only the neutral moved: it is not solidly earthed.
        return "B"
    ratio, earthed = negative / positive, abs(zero) > 0.2 * abs(positive)
    if abs(ratio) < 0.25 and not earthed:
        return "A"
    one_phase = (ratio**3).real > 0
    if earthed:
        return "B" if one_phase else "E"
    if abs(ratio) > 0.75:
        return "D" if one_phase else "C"
    return "F" if one_phase else "G"
