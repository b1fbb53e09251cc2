"""The legs of a power swing: smooth, balanced moves of the rms from one turn to the next."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pqspark.detectors.abnormality.changes import profile
from pqspark.detectors.sliding import running_mean
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.compiled import compiled
from pqspark.signal.signals import Signals

LONGEST_LEG_S = 6.0  # Half a period at 0.083 Hz.

#: Within this time of a turn, on both sides, the rms must have moved away from it.
TURN_REACH_S = 3.5

#: For each label: the half cycles that are averaged, and the shortest and longest leg in seconds.
_SCALES = {"swing": (3, 0.11, 1.2), "slow_swing": (31, 0.6, LONGEST_LEG_S)}

_PARTS = 6
_STEEPEST = 0.6  # Of a leg, in one of its parts. A sine makes 0.26 and a switch all of it.
_ABOVE_NOISE = 8.0  # A leg's move over the noise of its ends.
_LEAST_PHASE_SHARE = 0.6  # Of the phases' mean move.
_LIVE_PU = 0.5  # A line that rings down after a trip beats too.
_LOG_OFFSET = 20.0  # Keeps the logarithm of a current positive, as `running_mean` needs.


class Leg(NamedTuple):
    first: int  # Half cycles of the grid.
    last: int
    size_pu: float  # Half of the move; for currents, over their level.
    label: str


def find_legs(signals: Signals, channels: list[str], least_pu: float) -> Iterator[Leg]:
    """Those of three voltages or currents, or of fewer, with a size of `least_pu` or more."""
    voltage = channels[0].startswith("v")
    rows = [signals.rms_pu(name) if voltage else signals.rms(name) for name in channels]
    level = sum(rows[1:], rows[0]) / len(rows)
    relative = level if voltage else np.log(level + 1e-6) + _LOG_OFFSET
    per_second = 2 * signals.nominal_frequency
    for label, (width, shortest_s, longest_s) in _SCALES.items():
        if len(level) < 2 * shortest_s * per_second:
            continue
        smooth = running_mean(relative, width)
        turns = _turns(smooth, 2 * least_pu, round(min(TURN_REACH_S, longest_s) * per_second))
        lengths = round(shortest_s * per_second), round(longest_s * per_second)
        for first, last, move in _smooth_legs(level, turns + width // 2, *lengths):
            own = slice(first, last + 1)
            if voltage and level[own].max() < _LIVE_PU:
                continue
            if _is_balanced(rows, first, last, move) and (voltage or _flows(signals, own, level)):
                size = abs(move) / 2 / (1 if voltage else float(level[own].mean()))
                yield Leg(first, last, size, label)


@compiled
def _turns(values: Floats, least: float, reach: int) -> Integers:
    """The maxima and minima from which the values fall or rise by `least`, either way."""
    turns, count = np.empty(len(values), np.int64), 0
    for at in range(1, len(values) - 1):
        rise, fall = values[at] - values[at - 1], values[at] - values[at + 1]
        if rise == 0 or rise * fall < 0:
            continue
        sign, sides = 1.0 if rise > 0 else -1.0, 0
        for way in (-1, 1):
            for other in range(at + way, min(max(at + way * reach, -1), len(values)), way):
                away = sign * (values[at] - values[other])
                if away < 0 or (away == 0 and way < 0) or away >= least:
                    sides += away >= least
                    break
            if sides == 0:
                break
        if sides == 2:
            turns[count] = at
            count += 1
    return turns[:count]


@compiled
def _smooth_legs(
    level: Floats, turns: Integers, shortest: int, longest: int
) -> list[tuple[int, int, float]]:
    """The pairs of turns between which the level moves gradually, and by how much."""
    legs = []
    for number in range(len(turns) - 1):
        first, last = turns[number], turns[number + 1]
        if not shortest <= last - first <= longest:
            continue
        part = max((last - first) // _PARTS, 2)
        half = part // 4
        means = np.empty(last - first + 1)
        for at in range(first, last + 1):
            means[at - first] = level[max(at - half, 0) : at + half + 1].mean()
        move = means[-1] - means[0]
        # Neighbouring rms values share half a cycle, so noise shows two apart.
        own = level[first : last + 1]
        noise = np.abs(own[4:] - 2 * own[2:-2] + own[:-4]).mean() / 2 / math.sqrt(half + 1)
        gradual = np.abs(means[part:] - means[:-part]).max() < _STEEPEST * abs(move)
        if gradual and abs(move) > _ABOVE_NOISE * noise:
            legs.append((first, last, move))
    return legs


def _is_balanced(rows: list[Floats], first: int, last: int, move: float) -> bool:
    half = (last - first) // 12
    return len(rows) == 1 or all(
        (
            row[last - half : last + half + 1].mean()
            - row[max(first - half, 0) : first + half + 1].mean()
        )
        / move
        > _LEAST_PHASE_SHARE
        for row in rows
    )


def _flows(signals: Signals, own: slice, level: Floats) -> bool:
    """The rms of an idle input wanders too, but its cycles do not resemble each other."""
    counts, energies = profile(signals, signals.currents[0])[:2, own].sum(axis=1)
    return math.sqrt(energies / max(counts, 1)) < 0.6 * float(level[own].max())
