"""The recorder's own faults: samples that were dropped, repeated, zeroed, frozen or hit by a spike.

Only sudden changes out of a steady waveform are examined, and those are found in the residual
that the waveform detectors need anyway.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqspark.detectors.abnormality.changes import half_cycle_bounds, profile
from pqspark.diagnosis.glitches import kinds
from pqspark.diagnosis.glitches.kinds import DEAD_SHARE, LONGEST_GLITCH_S, Glitch
from pqspark.diagnosis.glitches.surroundings import LEAST_DEVIATION, PAST_HALF_CYCLES, Surroundings
from pqspark.signal.arrays import Floats, Mask, runs
from pqspark.signal.clock import SampleClock
from pqspark.signal.compiled import compiled
from pqspark.signal.signals import Signals
from pqspark.signal.stretch import Stretch

#: How far from a glitch the samples are read.
REACH_S = LONGEST_GLITCH_S + 0.3

_FROZEN_CYCLES = 2  # An alternating voltage that holds a level for so long needs no other test.
_MIRRORED_CYCLES = 12
_FIRST_HALF_CYCLE = 4  # The earliest that has a residual before it to be compared with.


def find_glitches(signals: Signals) -> list[Glitch]:
    """A stretch's glitches, in time order. Those of different channels may overlap."""
    frozen = list(_frozen_voltages(signals))
    found = list(_sudden(signals))
    # A long freeze is known by its samples alone, so each window finds its own part.
    for each in frozen:
        if not any(_covers(other, each) for other in found):
            found = [one for one in found if not _is_edge(one, each)] + [each]
    return sorted(found, key=lambda each: (each.first, each.last, each.channels))


def _covers(glitch: Glitch, other: Glitch) -> bool:
    return (
        glitch.first < other.last
        and other.first < glitch.last
        and set(other.channels) <= set(glitch.channels)
    )


def _is_edge(glitch: Glitch, frozen: Glitch) -> bool:
    return glitch.kind in ("stuck", "unstuck") and frozen.first <= glitch.first <= frozen.last


def _watched(signals: Signals) -> list[str]:
    neutrals = [name for name in ("vn", "in") if name in signals.channels]
    return signals.voltages + signals.currents + neutrals


def _sudden(signals: Signals) -> Iterator[Glitch]:
    names, onsets = _watched(signals), set()
    for name in names:
        like = signals.voltages if name[0] == "v" else signals.currents
        level = signals.rms(name if name in like or not like else like[0])
        marked = _rises(profile(signals, name), level, LEAST_DEVIATION[name[0]])
        onsets |= {first for first, _ in runs(marked)}
    bounds, settled = half_cycle_bounds(signals), 0
    for half_cycle in sorted(onsets):
        around = Surroundings(signals, names, half_cycle)
        if bounds[half_cycle] < settled or around.start + 2 >= around.length:
            continue
        if glitch := _examine(around) or _release(around):
            settled = glitch.last + around.cycle
            yield glitch


@compiled
def _rises(residual: Floats, level: Floats, least: float) -> Mask:
    """The half cycles in which the residual's peak, or a cycle's energy, is suddenly larger."""
    counts, energies, squares = residual[0], residual[1], residual[2]
    marked = np.zeros(len(counts), np.bool_)
    for now in range(_FIRST_HALF_CYCLE, len(counts) - 1):
        if squares[now] <= 2 * (least * level[now - 3]) ** 2 or counts[now - 2] == 0:
            continue
        energy, count = energies[now] + energies[now + 1], counts[now] + counts[now + 1]
        # Laurent and Massart's bound on the tail of χ², at odds of exp(-12).
        rise = max(2.0, 1 + 2 * math.sqrt(12 / count) + 24 / count) * count
        first = max(now - 1 - PAST_HALF_CYCLES, 0)
        while counts[first] == 0:
            first += 1
        below_peak = below_energy = 0
        for past in range(first, now - 1):
            below_peak += 9 * squares[past] < squares[now]
            below_energy += rise * energies[past] < energy * counts[past]
        marked[now] = 2 * max(below_peak, below_energy) > now - 1 - first
    return marked


def _examine(around: Surroundings) -> Glitch | None:
    if not around.steady:
        return None
    for row, at in _anchors(around):
        for test in (kinds.held, kinds.repeated, kinds.spike):
            if glitch := test(around, row, at):
                return glitch
    return kinds.spliced(around)


def _anchors(around: Surroundings) -> list[tuple[int, int]]:
    """The channel and sample of the first deviation and of the largest; a voltage's, if any."""
    excess = around.excess * around.phase[:, None]
    if np.any(excess[around.voltage] > 1.5):
        excess *= around.voltage[:, None]
    elif not np.any(excess > 1):
        excess = around.excess
    worst = excess.max(axis=0)
    columns = dict.fromkeys([int(np.argmax(worst > 1.5)), int(np.argmax(worst))])
    return [(int(np.argmax(excess[:, at])), around.start + at) for at in columns if worst[at] > 1]


def _release(around: Surroundings) -> Glitch | None:
    """The end of a hold whose beginning is out of sight: a beginning, with time run backward."""
    signals = around.signals
    if not np.any((around.peaks == 0) & around.phase & (around.excess.max(axis=1) > 1)):
        return None
    reach = round(LONGEST_GLITCH_S * signals.sample_rate) + 2 * around.cycle
    first = max(around.start - reach, 0)
    last = min(around.start + _MIRRORED_CYCLES * around.cycle, around.length)
    channels = {name: signals.channels[name][first:last][::-1].copy() for name in around.names}
    clock = SampleClock(np.array([0]), np.array([0]), np.array([signals.sample_rate]))
    mirror = replace(signals, stretch=Stretch(channels, clock), _shared={})
    near = int(np.searchsorted(half_cycle_bounds(mirror), last - around.start))
    for half_cycle in range(max(near - 4, _FIRST_HALF_CYCLE), min(near + 1, len(mirror.grid))):
        backward = Surroundings(mirror, around.names, half_cycle)
        for row, at in _anchors(backward):
            glitch = kinds.held(backward, row, at)
            if glitch and (glitch.kind == "stuck" or glitch.last == last):
                kind = "unstuck" if glitch.kind == "stuck" else glitch.kind
                return Glitch(kind, last - glitch.last, last - glitch.first, glitch.channels)
    return None


def _frozen_voltages(signals: Signals) -> Iterator[Glitch]:
    """Voltages that hold a level far from zero, with the channels that hold as long."""
    least = math.ceil(_FROZEN_CYCLES * signals.samples_per_cycle)
    stride, taken = least // 3, list[Glitch]()
    for name in signals.voltages:
        samples, floor = signals.channels[name], DEAD_SHARE * 2**0.5 * signals.references[name]
        probes = samples[::stride]
        for start, end in runs(probes[1:] == probes[:-1]):
            if end - start < 2 or abs(probes[start]) < floor:
                continue
            offset = max((start - 1) * stride, 0)
            for first, last in runs(samples[offset : (end + 1) * stride] == probes[start]):
                part = slice(offset + first, offset + last)
                glitch = Glitch("frozen", part.start, part.stop, [name])
                if last - first >= least and not any(_covers(each, glitch) for each in taken):
                    inner = slice(part.start + stride, part.stop - stride)
                    still = [
                        key for key, each in signals.channels.items() if not np.ptp(each[inner])
                    ]
                    taken.append(replace(glitch, channels=still))
    yield from taken
