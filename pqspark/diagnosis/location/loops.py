"""The faulted loop's impedance from one end, by phasors or by a fit of the samples.

Both solve v = d (z1 i + (z0 - z1) i0) + (the fault's own voltage) for what is in quadrature with
the fault current, in which the fault's own voltage has no part. That is linear in the line's
constants, so it is kept as a reactance and four weights, and the constants can come later.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from pqspark.diagnosis.location.fault_types import loop_of
from pqspark.diagnosis.location.waves import Phasors, Waves, rms
from pqspark.signal.arrays import Floats, Mask, runs

#: Up to this voltage to earth, a line is taken to feed loads that are tapped along it.
HIGHEST_RADIAL_V = 30e3

#: r1, x1, r0 and x0 of a usual line, in proportion. They only weigh the load's small part.
_USUAL_LINE = np.array([0.5, 1.0, 1.3, 3.0])

_LOAD_REACH = 0.75  # On a feeder, the mean share of the way to the fault that the load travels.
_LOAD_REACH_ERROR = 0.5
_WINDOW_CYCLES = 1.5
_OFFSET_DECAYS = (0.35, 1.2, math.inf)  # in cycles; together they follow any decay of the offset
_SATURATED = 0.06  # The share of a fault current that is neither fundamental nor offset.
_SATURATED_MISFIT = 0.02
_VAGUEST_REMNANT = 0.3  # The range, against the reactance, past which such a CT has left nothing.
_FITTED_CYCLES = 6
_FEWEST_POINTS = 6  # for a fit of three unknowns

#: What a range allows for. Degrees between the measured current and the fault's, which turn
#: resistance into reactance: the transformers', and on a line the far infeed's. Then a share of
#: the reactance, for the transformers' ratios and the line's constants.
_FEEDER_ERRORS, _LINE_ERRORS = (0.5, 0.04), (4.0, 0.08)
_LOAD_MODEL_ERROR = 0.25  # of the load's change, since no load is quite an impedance
_VOLTAGE_ERROR = 1e-3  # of the nominal voltage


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

    @cached_property
    def unloaded(self) -> bool:
        """Whether no load current was seen before it, as when a breaker closes onto a fault."""
        load_a = np.abs(self.waves.phasors(self.waves.currents, self.before)).max()
        return bool(load_a < 0.01 * np.abs(self.waves.currents[:, self.start : self.end]).max())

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
    arc_voltage_v: float = 0.0
    misfit: float = 0.0  # The share of the voltage that the fit leaves unexplained.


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
    inverse = _inverse(design)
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
    """Takagi's method in each window, and the median of them."""
    waves, loop, sensing = stage.waves, loop_of(stage.fault_type), _sensing(stage)
    v_before, i_before = (waves.phasors(x, stage.before) for x in (waves.voltages, waves.currents))
    v, i = loop @ windows.voltages, loop @ windows.currents
    zero = windows.currents.mean(axis=0) * stage.to_earth
    added, admittance = sensing @ (windows.currents - i_before[:, None]), _load_admittance(stage)
    fault = added - admittance * (sensing @ (windows.voltages - v_before[:, None]))
    through = fault + _LOAD_REACH * (i - fault) if stage.radial else i
    impedances = v / fault
    # The load further out sees less voltage, and leaves the fault more of the current.
    spared = _fault_ohm(impedances) * admittance * _LOAD_REACH * added
    own, zero = (through - zero + spared) / fault, zero / fault
    weights = np.array([own.imag, own.real, zero.imag, zero.real])
    scales = _scale(stage, weights)
    reactances = impedances.imag * scales
    at = int(np.argsort(reactances)[len(reactances) // 2])
    scatter = float(np.median(np.abs(reactances - reactances[at])))
    impedance = complex(impedances[at] * scales[at])
    doubt = _LOAD_MODEL_ERROR * abs(added[at] / fault[at] - 1)
    if stage.to_earth and not stage.radial:  # The sequences' angles show how unlike the ends are.
        doubt = abs(zero[at].imag) * 3
    spread = _spread(stage, impedance, scales[at], abs(fault[at]), doubt, 2 * scatter)
    return Loop("takagi", impedance.imag, spread, impedance.real, weights[:, at] * scales[at])


def arc_voltage_fit(stage: Stage) -> Loop | None:
    """Fit v = R i + L di/dt + U sign(i) while the fault conducts (Kulkarni, Santoso and Short).

    A CT that saturates is faithful from each zero until its output peaks, so where those parts
    fit much better than the whole, they alone are used. None if there are too few samples.
    """
    waves, loop, sensing = stage.waves, loop_of(stage.fault_type), _sensing(stage)
    start, end = (
        stage.start,
        min(stage.end + 1, stage.start + waves.points(_FITTED_CYCLES), len(waves)),
    )
    currents, admittance = waves.currents[:, start:end], _load_admittance(stage)
    added = sensing @ waves.change(waves.currents, stage.before, start, end)
    sag = sensing @ waves.change(waves.voltages, stage.before, start, end)
    fault, i = added - _drawn(sag, admittance, waves.period), loop @ currents
    through = fault + _LOAD_REACH * (i - fault) if stage.radial else i
    zero, spared = currents.mean(axis=0) * stage.to_earth, _drawn(added, admittance, waves.period)

    reach = max(round(waves.period / 24), 1)
    kernel = np.hanning(2 * reach + 1)[1:-1] / reach
    rows = [loop @ waves.voltages[:, start:end], fault, through - zero, zero, _LOAD_REACH * spared]
    # Simpson's weights match a central difference to the fourth order.
    levels = _filtered(rows, np.convolve(kernel, [1 / 6, 4 / 6, 1 / 6]))
    slopes = _filtered(rows, np.convolve(kernel, [0.5, 0, -0.5])) * waves.period / math.tau
    doubt = _LOAD_MODEL_ERROR * float(rms(added - fault) / (rms(fault) or 1))
    fits = (
        _fit(stage, levels[:, inside], slopes[:, inside], reach, doubt)
        for inside in _conducting(fault, reach)
    )
    whole = next(fits)
    if whole is None or whole.misfit <= _SATURATED_MISFIT:
        return whole
    rising = next(fits)
    if rising is None or whole.misfit <= 3 * rising.misfit:
        return whole
    if rising.spread_ohm < _VAGUEST_REMNANT * rising.reactance_ohm:
        return rising
    # Too little is left to go by, but it can still say whether the whole is merely ringing.
    agree = abs(whole.reactance_ohm - rising.reactance_ohm) < rising.spread_ohm
    return (
        whole
        if agree and whole.spread_ohm < 0.5 * whole.reactance_ohm
        else whole._replace(misfit=1.0)
    )


def _fit(stage: Stage, levels: Floats, slopes: Floats, reach: int, doubt: float) -> Loop | None:
    """Least squares, on the rows that `arc_voltage_fit` has prepared."""
    if levels.shape[1] < _FEWEST_POINTS:
        return None
    v, fault, own, zero, spared = levels
    design = np.array([slopes[1], fault, np.sign(fault)])
    inverse = _inverse(design)
    solved = v @ inverse
    if solved[1:].min() < 0:  # Neither R nor U can be negative, so the other takes the whole.
        design[1 + np.argmin(solved[1:])] = 0
        inverse = _inverse(design)
        solved = v @ inverse
    reactance, resistance, arc = solved.tolist()
    fault_ohm, quadrature = _fault_ohm(complex(resistance, reactance)), inverse[:, 0]
    parts = [own + fault_ohm * spared, slopes[2] + fault_ohm * slopes[4], zero, slopes[3]]
    weights = np.array(parts) @ quadrature
    scale, misfit, size = _scale(stage, weights), rms(v - solved @ design), float(rms(fault))
    # Smoothing leaves one independent sample in every `reach`.
    scatter = float(2 * misfit * np.linalg.norm(quadrature) * math.sqrt(2 * reach))
    impedance = complex(resistance + arc / size, reactance) * scale
    spread = _spread(stage, impedance, scale, size, doubt, scatter)
    share = float(misfit / (rms(v) or 1))
    return Loop(
        "arc_voltage", impedance.imag, spread, resistance * scale, weights * scale, arc, share
    )


def _inverse(design: Floats) -> Floats:
    """Takes samples to the least-squares weights of the rows of `design`; 0 for an empty row."""
    gram = design @ design.T
    ridge = np.diag(1e-12 * gram.diagonal() + 1e-30)
    return np.asarray(np.linalg.solve(gram + ridge, design).T, np.float64)


def _sensing(stage: Stage) -> Floats:
    """The weights of the phases' changes that best show the current in the fault itself."""
    loop = loop_of(stage.fault_type)
    if not stage.to_earth or len(stage.waves.signals.currents) < 3:
        return loop
    if stage.unloaded:  # Load that came on with the fault is in the phases, but not in their sum.
        return np.ones(3)
    # On a feeder, cables and earthed loads share the zero sequence in unknown ways.
    return 1.5 * (loop - 1 / 3) if stage.radial else loop


def _load_admittance(stage: Stage) -> complex:
    """Of each phase of a feeder's load, taken as an impedance; else 0."""
    waves = stage.waves
    v, i = (waves.phasors(x, stage.before) for x in (waves.voltages, waves.currents))
    if not stage.radial or np.abs(v).max() < 0.5 * waves.nominal_v:
        return 0
    admittance = complex(i @ v.conj() / (v @ v.conj()))
    return admittance if admittance.real > 0 else 0


def _drawn(voltage: Floats, admittance: complex, period: float) -> Floats:
    """The current that a change of voltage drives through a load of R and L in series."""
    if not admittance:
        return np.zeros(len(voltage))
    impedance = 1 / admittance
    inertia = max(impedance.imag, 0.1 * impedance.real) * period / math.pi
    return lfilter([1, 1], [impedance.real + inertia, impedance.real - inertia], voltage)


def _fault_ohm(impedance: Any) -> Any:
    """What a usual line leaves of a loop's resistance."""
    return np.maximum(impedance.real - _USUAL_LINE[0] * impedance.imag, 0)


def _scale(stage: Stage, weights: Floats) -> Any:
    """Takes a reactance with these weights to that of the unloaded loop, on a usual line."""
    return (_USUAL_LINE @ loop_weights(stage.fault_type)) / (_USUAL_LINE @ weights)


def _conducting(fault: Floats, reach: int) -> tuple[Mask, Mask]:
    """The points that lie `reach` inside a loop of the current, and those well before its peak."""
    whole, rising = np.zeros((2, len(fault)), bool)
    sizes = np.abs(fault)
    for sign in (1, -1):
        for first, last in runs(sign * fault > 0.04 * sizes.max()):
            top = first + int(np.argmax(sizes[first:last]))
            if sizes[top] > 0.3 * sizes.max():
                whole[first + reach : max(last - reach, 0)] = True
                rising[first + reach : max((first + 3 * top) // 4 - reach, 0)] = True
    return whole, rising


def _filtered(rows: list[Floats], kernel: Floats) -> Floats:
    return np.array([np.convolve(x, kernel)[len(kernel) // 2 :][: len(x)] for x in rows])


def _spread(
    stage: Stage, impedance: complex, scale: float, current_a: float, doubt: float, scatter: float
) -> float:
    """How far off the reactance may be. `doubt` is of the fault current's angle, in radians."""
    angle_deg, gain = _FEEDER_ERRORS if stage.radial else _LINE_ERRORS
    angle = math.hypot(math.radians(angle_deg), doubt)
    if stage.radial:  # Where along the line the load sits is not known.
        gain = math.hypot(gain, (scale - 1) * _LOAD_REACH_ERROR / _LOAD_REACH)
    offset = _VOLTAGE_ERROR * stage.waves.nominal_v / current_a
    return math.hypot(gain * impedance.imag, angle * impedance.real, offset, scatter)
