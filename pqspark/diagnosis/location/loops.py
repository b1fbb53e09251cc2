"""The faulted loop's impedance from one end, by phasors or by a fit of the samples.

Both solve v = d (z1 i + (z0 - z1) i0) + (the fault's own voltage) for what is in quadrature with
the fault current, in which the fault's own voltage has no part. That is linear in the line's
constants, so it is kept as a reactance and four weights, and the constants can come later.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pqspark.diagnosis.location.fault_types import loop_of
from pqspark.diagnosis.location.waves import Phasors, Waves, rms
from pqspark.signal.arrays import Floats, Mask, runs

#: Up to this voltage to earth, a line is taken to feed loads that are tapped along it.
HIGHEST_RADIAL_V = 30e3

#: r1, x1, r0 and x0 of a usual line, in proportion. They only weigh the load's small part.
_USUAL_LINE = np.array([0.5, 1.0, 1.3, 3.0])

_LOAD_REACH = 0.75  # On a feeder, the mean share of the way to the fault that the load travels.
_WINDOW_CYCLES = 1.5
_OFFSET_DECAYS = (0.35, 1.2, math.inf)  # in cycles; together they follow any decay of the offset
_SATURATED = 0.06  # The share of a fault current that is neither fundamental nor offset.
_FEWEST_POINTS = 6  # for a fit of three unknowns


@dataclass(frozen=True)
class Stage:
    """The points from `start` to `end`, with the cycle of load at `before`."""

    waves: Waves
    start: int
    end: int
    before: int | None
    fault_type: str

    @property
    def cycles(self) -> float:
        return (self.end - self.start) / self.waves.period

    @property
    def radial(self) -> bool:
        return self.waves.nominal_v <= HIGHEST_RADIAL_V

    @property
    def to_earth(self) -> bool:
        """Whether the loop closes through earth."""
        return self.fault_type[1] == "g"


class Loop(NamedTuple):
    """A measured loop. The distance is `reactance_ohm` over `weights` times r1, x1, r0, x0."""

    method: str
    reactance_ohm: float
    spread_ohm: float
    resistance_ohm: float
    weights: Floats
    arc_voltage_v: float | None = None


class Windows(NamedTuple):
    """Phasors by phase and window, in time order, of the windows with undistorted currents."""

    voltages: Phasors
    currents: Phasors


def loop_weights(fault_type: str) -> Floats:
    """The weights of r1, x1, r0 and x0 in a loop's reactance, with no load."""
    return np.array([0, 2 / 3, 0, 1 / 3] if fault_type[1:] == "g" else [0, 1.0, 0, 0])


def clean_windows(stage: Stage) -> Windows | None:
    """Phasors without the DC offset; None if the stage is too short for any."""
    waves = stage.waves
    first, last = stage.start + waves.points(0.25), stage.end - waves.points(0.4)
    length = min(waves.points(_WINDOW_CYCLES), last - first)
    if length < waves.period:
        return None
    cycles = np.arange(length) / waves.period
    basis = [np.cos(2 * np.pi * cycles), -np.sin(2 * np.pi * cycles)]
    basis += [np.exp(-cycles / decay) for decay in _OFFSET_DECAYS]
    for order in (3, 5):  # of an arc's voltage
        if 2.5 * order < waves.period:
            basis += [np.cos(2 * np.pi * order * cycles), np.sin(2 * np.pi * order * cycles)]
    design = np.array(basis)
    inverse = np.linalg.pinv(design)
    count = min(1 + int((last - first - length) / (waves.period / 2)), 24)
    starts = np.linspace(last - length, first, count).astype(np.int64)[::-1]
    places = starts[:, None] + np.arange(length)
    currents = waves.currents[:, places]
    v, i = waves.voltages[:, places] @ inverse, currents @ inverse
    smooth = 2 + len(_OFFSET_DECAYS)
    distortion = rms(currents - i[..., :smooth] @ design[:smooth]).max(axis=0)
    if stage.before is not None:  # The load has harmonics and noise of its own.
        load = waves.currents[:, stage.before : stage.before + waves.points(1)]
        own = rms(load) ** 2 - np.abs(waves.phasors(waves.currents, stage.before)) ** 2
        distortion = distortion - math.sqrt(max(own.max(), 0))
    voltages, phasors = ((x[..., 0] + 1j * x[..., 1]) * waves.unwind(starts) for x in (v, i))
    sizes = np.abs(phasors).max(axis=0)
    clean = (distortion < _SATURATED * sizes) & (sizes > 0.3 * sizes.max())
    return Windows(voltages[:, clean], phasors[:, clean])


def takagi(stage: Stage, windows: Windows) -> Loop:
    """Takagi's method, in each window. On a feeder, the load's own change is taken out."""
    waves, loop = stage.waves, loop_of(stage.fault_type)
    v_before, i_before = (waves.phasors(x, stage.before) for x in (waves.voltages, waves.currents))
    v, i = loop @ windows.voltages, loop @ windows.currents
    residual = windows.currents.sum(axis=0) * stage.to_earth
    added_residual = residual - i_before.sum() * stage.to_earth
    fault = added = i - loop @ i_before
    doubt = 0.0
    if stage.radial and abs(loop @ v_before) > 0.5 * waves.nominal_v:
        admittance = (loop @ i_before) / (loop @ v_before)
        drop = (v / added).imag * complex(0.5, 1) * added * _LOAD_REACH
        fault = added - admittance * (v - drop - loop @ v_before)
        if stage.to_earth:
            # Loads to earth follow the voltage to earth, and loads between phases do not.
            fault = _earth_current(added, added_residual, fault)
        doubt = float(np.median(np.abs(np.angle(fault / added))))
    elif stage.to_earth:
        fault = added_residual
    through = fault + _LOAD_REACH * (i - fault) if stage.radial else i
    own, zero = through / fault, residual / 3 / fault
    weights = np.array([(own - zero).imag, (own - zero).real, zero.imag, zero.real])
    scale = (_USUAL_LINE @ loop_weights(stage.fault_type)) / (_USUAL_LINE @ weights)
    impedances = v / fault
    reactances = impedances.imag * scale
    chosen = int(np.argsort(reactances)[len(reactances) // 2])
    scatter = float(np.median(np.abs(reactances - reactances[chosen])))
    load = abs(loop @ i_before) / abs(fault[chosen])
    impedance = complex(impedances[chosen].real * scale[chosen], reactances[chosen])
    spread = _spread(stage, impedance, abs(fault[chosen]), load, 2 * scatter, 0.3 * doubt)
    return Loop(
        "takagi", impedance.imag, spread, impedance.real, weights[:, chosen] * scale[chosen]
    )


def _earth_current(added: Phasors, added_residual: Phasors, corrected: Phasors) -> Phasors:
    return added_residual


def arc_voltage_fit(stage: Stage) -> Loop | None:
    """Fit v = R i + L di/dt + U sign(i) while the fault conducts (Kulkarni, Santoso and Short).

    None if it conducts for too few samples.
    """
    waves, loop = stage.waves, loop_of(stage.fault_type)
    start, end = stage.start, min(stage.end + 1, stage.start + waves.points(12), len(waves))
    currents = waves.currents[:, start:end]
    change = currents - waves.repeated(waves.currents, stage.before, start, end)
    v, i = loop @ waves.voltages[:, start:end], loop @ currents
    residual = currents.sum(axis=0) * stage.to_earth
    whole = stage.to_earth and len(waves.signals.currents) == 3
    fault = change.sum(axis=0) if whole else loop @ change
    through = fault + _LOAD_REACH * (i - fault) if stage.radial else i

    reach = max(round(waves.period / 24), 1)
    kernel = np.hanning(2 * reach + 1)[1:-1] / reach
    inside = _conducting(fault, reach)
    if np.count_nonzero(inside) < _FEWEST_POINTS:
        return None

    def level(x: Floats) -> Floats:
        # Simpson's weights, which match a central difference to the fourth order.
        return _filtered(x, np.convolve(kernel, [1 / 6, 4 / 6, 1 / 6]))[inside]

    def slope(x: Floats) -> Floats:
        return _filtered(x, np.convolve(kernel, [0.5, 0, -0.5]))[inside] * waves.period / math.tau

    design = np.array([level(fault), slope(fault), np.sign(fault[inside])])
    inverse, measured = np.linalg.pinv(design), level(v)
    resistance, reactance, arc = measured @ inverse
    if arc < 0 or resistance < 0:  # Neither can be, so the other takes the whole.
        design = design[[0, 1] if arc < 0 else [2, 1]]
        inverse = np.linalg.pinv(design)
        first, reactance = measured @ inverse
        resistance, arc = (first, 0.0) if arc < 0 else (0.0, first)
    quadrature, zero = inverse[:, 1], residual / 3
    parts = [level(through - zero), slope(through - zero), level(zero), slope(zero)]
    weights = np.array(parts) @ quadrature
    scale = (_USUAL_LINE @ loop_weights(stage.fault_type)) / (_USUAL_LINE @ weights)
    misfit = float(rms(measured - measured @ inverse @ design))
    scatter = misfit * float(np.linalg.norm(quadrature)) * math.sqrt(2 * reach)
    size = float(rms(design[0 if len(design) == 3 or resistance else 1]))
    impedance = complex(resistance + arc / size, reactance) * scale
    load = float(rms(i - fault)) / size
    spread = _spread(stage, impedance, size, load, 2 * scatter, 0.0)
    return Loop("arc_voltage", impedance.imag, spread, resistance * scale, weights * scale, arc)


def _conducting(fault: Floats, reach: int) -> Mask:
    """The points that lie, with `reach` more on either side, within one loop of the current."""
    inside, peak = np.zeros(len(fault), bool), np.abs(fault).max()
    for sign in (1, -1):
        for first, last in runs(sign * fault > 0.04 * peak):
            if np.abs(fault[first:last]).max() > 0.3 * peak:
                inside[first + reach : max(last - reach, 0)] = True
    return inside


def _filtered(x: Floats, kernel: Floats) -> Floats:
    return np.convolve(x, kernel)[len(kernel) // 2 :][: len(x)]


def _spread(
    stage: Stage, impedance: complex, current_a: float, load: float, scatter: float, angle: float
) -> float:
    """How far off the reactance may be. `load` is the load current over the fault's."""
    # An angle between the measured current and the fault's turns resistance into reactance:
    # that of the transformers, and on a line fed from both ends that of the far infeed.
    angle = math.hypot(angle, math.radians(0.7 if stage.radial else 4))
    gain = math.hypot(0.03 if stage.radial else 0.06, 0.15 * load * stage.radial)
    offset = 1e-3 * stage.waves.nominal_v / current_a
    return math.hypot(gain * impedance.imag, angle * impedance.real, offset, scatter)
