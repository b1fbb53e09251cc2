"""What the samples say about a file's channels, whatever their names say."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.recording import HIGHEST_RATE, LOWEST_RATE, Scale

Phasors = NDArray[np.complex64]

_FREQUENCIES = (50, 60)
_WINDOW_S = 0.04  # two cycles, so that a short fault fills much of a window
#: Noise puts `_CLEAR_SHARE` of its power into one tone in 2 of a million windows of this length.
_LEAST_WINDOW = 32
_CLEAR_SHARE = 0.6
_DISTORTED_SHARE = 0.2  # the fundamental's share of the power at a THD of 200 %
_IDLE_COUNTS = 4  # the rms of an open input's noise and hum
_OFFSET_COUNTS = 50  # and its offset
_BURST = 10  # Steady noise stays well within this many times its median rms.
#: Phases of one supply stay further apart than this even in a dip, by the number that are live.
_LEAST_ANGLE = {2: np.radians(45), 3: np.radians(80)}


class Kind(Enum):
    WAVE = auto()  # at 50 or 60 Hz, at some time
    LEVEL = auto()  # DC, or a magnitude such as an rms
    DEAD = auto()  # flat, noise, or a steady tone of another frequency
    UNCLEAR = auto()


@dataclass(frozen=True)
class Evidence:
    """By a channel's number: its kind, and its phasor in each window, 0 where it has no wave.

    Unless `is_whole`, a dead channel may come alive in samples that were not examined.
    """

    kinds: Mapping[int, Kind] = field(default_factory=dict)
    phasors: Mapping[int, Phasors] = field(default_factory=dict)
    is_whole: bool = False

    def waves(self, numbers: Iterable[int]) -> list[int]:
        return [at for at in numbers if self.kinds.get(at) is Kind.WAVE]

    def are_dead(self, numbers: Iterable[int]) -> bool:
        return {self.kinds.get(at) for at in numbers} == {Kind.DEAD}

    def are_too_close(self, numbers: Iterable[int]) -> bool:
        """Whether some channels are live together, and never as far apart as phases are."""
        phasors = [self.phasors[at] for at in self.waves(numbers)]
        if len(phasors) not in _LEAST_ANGLE or len(set(map(len, phasors))) > 1:
            return False
        sizes = np.abs(phasors)
        angles = np.angle(phasors)[:, np.all(sizes > 0.1 * sizes.max(0), 0)]
        apart = [np.cos(one - other) for one, other in combinations(angles, 2)]
        spread = np.all(np.less(apart, np.cos(_LEAST_ANGLE[len(phasors)])), 0)
        return len(spread) > 0 and not spread.any()


def examine(
    values: Mapping[int, NDArray[Any]], scales: Mapping[int, Scale], rate: float, is_whole: bool
) -> Evidence:
    """From stored values of one length. Less than a cycle of them says nothing."""
    count = min(map(len, values.values()), default=0)
    if not LOWEST_RATE <= rate <= HIGHEST_RATE or count < max(_LEAST_WINDOW, rate / 50):
        return Evidence()
    length = min(max(round(_WINDOW_S * rate), _LEAST_WINDOW), count)
    tones = np.concatenate([_tone(frequency / rate, length) for frequency in _FREQUENCIES], 1)
    kinds, phasors = {}, {}
    for at, own in values.items():
        pieces = [own[: count - count % length], own[count - length : count]]
        with np.errstate(all="ignore"):
            windows = np.concatenate(pieces, dtype=np.float32).reshape(-1, length)
            kinds[at], phasors[at] = _judged(
                windows, tones, scales.get(at, Scale()), own.dtype.kind in "iu"
            )
    return Evidence(kinds, phasors, is_whole)


def _tone(cycles_a_sample: float, length: int) -> NDArray[np.float32]:
    """A cosine and a sine without their means, made orthonormal."""
    angles = 2 * np.pi * cycles_a_sample * np.arange(length)
    basis, _ = np.linalg.qr(np.transpose([np.ones(length), np.cos(angles), np.sin(angles)]))
    return basis[:, 1:].astype(np.float32)


def _judged(
    windows: NDArray[np.float32], tones: NDArray[np.float32], scale: Scale, are_counts: bool
) -> tuple[Kind, Phasors]:
    means, length = windows.mean(1), windows.shape[1]
    windows -= means[:, None]
    ripple = np.sqrt(np.einsum("ij,ij->i", windows, windows) / length)
    fits = (windows @ tones / np.float32(length**0.5)).view(np.complex64)
    phasors = np.take_along_axis(fits, np.abs(fits).argmax(1)[:, None], 1)[:, 0]
    known = np.isfinite(ripple)
    if scale.gain == 0 or not known.any():
        return Kind.UNCLEAR if scale.gain else Kind.DEAD, phasors
    level, size = np.abs(means + scale.offset / scale.gain), np.abs(phasors)
    share = (size / ripple) ** 2
    audible = ripple > _IDLE_COUNTS * are_counts
    clear = audible & (share > _CLEAR_SHARE) & (size > level / 2)
    lasting = audible & (share > _DISTORTED_SHARE)
    lasts = lasting[known].mean() > 0.75
    if lasts:  # Then it may be distorted, or ride on a converter's bias.
        clear |= lasting & (size > level / 10)
    phasors = np.where(clear, phasors if scale.gain > 0 else -phasors, 0)
    if clear.any():
        return Kind.WAVE, phasors
    if lasts and np.median((size / level)[known]) > 0.01:  # a small wave on a bias, or hum on DC
        return Kind.UNCLEAR, phasors
    level, ripple = level[known], ripple[known]
    loud = np.hypot(level, ripple) > np.hypot(level, ripple).max() / 10
    steady = loud & (level > 3 * ripple) & (level > _OFFSET_COUNTS * are_counts)
    if 2 * steady.sum() > loud.sum():
        return Kind.LEVEL, phasors
    is_quiet = not audible.any() or ripple.max() <= _BURST * np.median(ripple)
    return Kind.DEAD if is_quiet else Kind.UNCLEAR, phasors
