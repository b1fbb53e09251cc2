"""The level of a supply when all is well, from data that may be mostly dead or faulted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Floats, Mask
from pqspark.signal.channels import supply_voltages
from pqspark.signal.stretch import Stretch

Phasors: TypeAlias = NDArray[np.complex128]

TURNS = np.exp(2j * np.pi / 3 * np.arange(3))[:, None]

_STEADY = 0.02  # The most that a level moves in a cycle.
_LIVE_SHARE = 0.3  # Of the highest steady level. A dead line picks up less.
_BALANCED = 0.12  # The spread of the phases' levels, plus that of their angles in radians.
_SETTLED_HALF_CYCLES = 4
_SAG = 0.9
_PLAIN_SAG = 0.8  # No lasting swell of all phases is as large as the way back from this.
_DISPLACED = 0.15  # Zero sequence over positive: more than unequal scales give without a fault.
_UNEQUAL = 0.85  # The lowest phase over the highest.


@dataclass(frozen=True, eq=False)
class States:
    """Rms phasors at some instants, by channel; zero where a channel is not live."""

    phasors: Mapping[str, Phasors]
    doubt: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.phasors.values())))

    def __getitem__(self, instants: Mask | slice) -> "States":
        return States({name: each[instants] for name, each in self.phasors.items()}, self.doubt)

    @cached_property
    def supply(self) -> Phasors:
        """A row for each voltage that is judged; for each phase current if there is none."""
        names = supply_voltages(self.phasors) or list(self.phasors)
        return np.array([self.phasors[name] for name in names])

    @cached_property
    def level(self) -> Floats:
        return np.asarray(np.abs(self.supply).mean(axis=0))

    @cached_property
    def imbalance(self) -> Floats:
        spread = np.ptp(np.abs(self.supply), axis=0) / np.maximum(self.level, 1e-30)
        if len(self.supply) < 3:
            return np.asarray(spread)
        apart = np.abs(np.angle(self.supply * np.roll(self.supply, 1, axis=0).conj()))
        return np.asarray(spread + np.abs(apart - 2 * np.pi / 3).max(axis=0))

    @cached_property
    def steady(self) -> Mask:
        """Live, and as it is a cycle later. The instants must be half cycles."""
        sizes, steady = np.abs(self.supply), np.zeros(len(self), bool)
        steady[:-2] = np.abs(sizes[:, 2:] - sizes[:, :-2]).max(axis=0) < _STEADY * self.level[:-2]
        return steady


class Levels(NamedTuple):
    by_channel: dict[str, float]
    doubt: str | None  # Why they may not be those of a healthy supply.


def state_of_record(stretch: Stretch, states: States, frequency: float) -> States:
    """One state for a triggered record: its first, unless it ends in a healthier one."""
    opening = States({name: _first_cycle(stretch, name, frequency) for name in states.phasors})
    settled = states[states.steady]
    if len(settled) < _SETTLED_HALF_CYCLES:
        return opening if opening.level[0] > _LIVE_SHARE * states.level.max() else _highest(states)
    live = settled[settled.level > _LIVE_SHARE * settled.level.max()]
    if opening.level[0] < _LIVE_SHARE * live.level.max():
        return _middle(_healthiest([live])[0])
    closing = live[-_SETTLED_HALF_CYCLES:]
    if len(closing) < _SETTLED_HALF_CYCLES or closing.imbalance.max() > _BALANCED:
        return opening
    closing = _middle(closing)
    ratio = opening.level[0] / closing.level[0]
    if opening.imbalance[0] > closing.imbalance[0] + _BALANCED / 2 and ratio < 1 / _PLAIN_SAG:
        return closing
    if _PLAIN_SAG <= ratio < _SAG:
        return States(closing.phasors, "its record ends well above the level at which it begins")
    return closing if ratio < _PLAIN_SAG else opening


def _highest(states: States) -> States:
    at = int(np.argmax(states.level))
    return States(states[at : at + 1].phasors, "its voltage is never steady")


def _middle(states: States) -> States:
    at = int(np.argsort(states.level)[len(states) // 2])
    return states[at : at + 1]


def _first_cycle(stretch: Stretch, channel: str, frequency: float) -> Phasors:
    """With the angle of the fundamental and the rms of the whole waveform."""
    cycle = stretch.channels[channel][: round(stretch.sample_rate / frequency)].astype(np.float64)
    # A cycle is seldom a whole number of samples, so the fundamental is fitted.
    angles = 2 * np.pi * frequency / stretch.sample_rate * np.arange(len(cycle))
    waves = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(cycle))])
    fit = np.linalg.lstsq(waves, cycle)[0]
    fundamental, rest = fit[:2] @ fit[:2] / 2, np.var(cycle - waves @ fit)
    rms = math.sqrt(fundamental + rest) if fundamental > rest / 2 else 0.0
    return np.array([rms * np.exp(1j * math.atan2(fit[1], fit[0]))])


def _healthiest(parts: list[States]) -> list[States]:
    """The balanced instants, or all if none is."""
    balanced = [each[each.imbalance < _BALANCED] for each in parts]
    return [each for each in balanced if len(each)] or parts


def highest_level(parts: list[States]) -> float:
    return max((float(each.level.max()) for each in parts if len(each)), default=0.0)


def live_parts(parts: list[States], highest: float) -> list[States]:
    live = [each[each.level > _LIVE_SHARE * highest] for each in parts]
    return [each for each in live if len(each)]


def healthy_levels(live: list[States]) -> Levels:
    """Each voltage's median over the instants that are healthiest."""
    parts = _healthiest([each for each in live if not each.doubt] or live)
    levels = {}
    for name in sorted({name for each in parts for name in each.phasors}):
        sizes = np.abs(np.concatenate([each.phasors.get(name, []) for each in parts]))
        if sizes.any():
            levels[name] = float(np.median(sizes[sizes > 0]))
    doubt = next((each.doubt for each in parts if each.doubt), None)
    phases = supply_voltages(levels)
    own = [levels[name] for name in phases if levels[name] > 0.02 * max(levels.values())]
    sets = [each.supply for each in parts if len(each.supply) == 3]
    if len(own) == 3 and sets and (positive := _behind_displacement(np.hstack(sets))):
        doubt = "its neutral is displaced throughout, as by an earth fault"
        return Levels(levels | dict.fromkeys(phases, positive), doubt)
    if own and min(own) < _UNEQUAL * max(own):
        doubt = "its phases are never alike, as in a fault or on a dead line"
    return Levels(levels, doubt)


def _behind_displacement(phasors: Phasors) -> float | None:
    """The positive sequence, if the line voltages are sound and only the neutral has moved."""
    zero, forward, backward = (
        float(np.median(np.abs((phasors * TURNS**order).mean(axis=0)))) for order in range(3)
    )
    positive, negative = max(forward, backward), min(forward, backward)
    return positive if zero > _DISPLACED * positive and negative < zero / 3 else None
