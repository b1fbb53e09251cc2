"""The power of each phase, and the symmetrical components of three."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Floats
from pqspark.signal.channels import LINE_VOLTAGES
from pqspark.signal.rms import cycle_means
from pqspark.signal.signals import Signals
from pqspark.times import Span

Phasors = Mapping[str, NDArray[np.complex128]]

#: Turns the phasors of a, b and c into the zero, positive and negative sequence.
SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3))) / 3


def phase_voltage(signals: Signals, current: str) -> dict[str, float]:
    """The voltage that goes with a phase current, as weights of channels; empty if there is none.

    Three line voltages give it against their own star point.
    """
    live = signals.channels.keys() & signals.references.keys()
    if "v" + current[1] in live:
        return {"v" + current[1]: 1.0}
    if live.issuperset(LINE_VOLTAGES):
        phase = "abc".index(current[1])
        return {LINE_VOLTAGES[phase]: 1 / 3, LINE_VOLTAGES[phase - 1]: -1 / 3}
    return {}


def cycle_powers(signals: Signals, current: str, span: Span) -> tuple[Floats, Floats]:
    """The active and apparent power of each cycle in a span, for a current that has a voltage."""
    grid, channels = signals.grid, signals.channels
    inside = grid.between(*span)
    cycles = slice(inside.start, inside.stop, 2)
    centres, periods = grid.crossings[cycles].copy(), grid.periods[cycles].copy()
    weights = phase_voltage(signals, current)
    active = sum(
        weight * cycle_means(channels[name], channels[current], centres, periods)
        for name, weight in weights.items()
    )
    if len(weights) == 1:
        voltage = signals.rms(*weights)[cycles]
    else:  # From a corner of the triangle of line voltages to its centroid.
        squares = sum(
            (2 if line in weights else -1) * signals.rms(line)[cycles] ** 2
            for line in LINE_VOLTAGES
        )
        voltage = np.sqrt(np.maximum(squares, 0)) / 3
    return np.asarray(active), voltage * signals.rms(current)[cycles]


def reactive_powers(signals: Signals, current: str, phasors: Phasors) -> Floats:
    """The fundamental's reactive power in each block; positive where the current lags."""
    weights = phase_voltage(signals, current)
    voltage = sum(weight * phasors[name] for name, weight in weights.items())
    return np.imag(voltage * phasors[current].conj())


def sequence_squares(phasors: Phasors, phases: Collection[str]) -> Floats:
    """The squared zero, positive and negative sequence of three channels, in each block."""
    return np.abs(SEQUENCES @ np.array([phasors[name] for name in phases])) ** 2
