"""The neutral's shift, which is how an earth fault shows unless the neutral is solidly earthed.

Such a fault may draw hardly any current, but for a spike at each strike. Once the arc is out, a
neutral behind a resistor is back at once, and one behind a coil drifts back over many cycles.
"""

import numpy as np

from pqspark.diagnosis.cause.facts.course import profile
from pqspark.diagnosis.cause.facts.phases import TINY, Facts, ranked
from pqspark.diagnosis.cause.surroundings import Surroundings, surround
from pqspark.diagnosis.cause.trace import peak, runs

_RESTLESS_PU = 0.03
_REACH_CYCLES = 16  # An intermittent fault is many episodes, which must be judged together.


def neutral_facts(around: Surroundings) -> Facts:
    if len(around.voltages) < 3 or around.line_voltages or not around.supplied:
        return {}
    mean = _phasors(around).mean(axis=0)
    if (shift := peak(mean - mean[0])) < _RESTLESS_PU:
        return {"neutral_shift_pu": shift, "displaced_before": _displaced(_phasors(around))[0]}
    wide = surround(around.signals, around.episode, _REACH_CYCLES, _REACH_CYCLES)
    around = wide if wide and wide.supplied else around
    phasors = _phasors(around)
    change = phasors - phasors[:, :1]
    neutral = change.mean(axis=0)
    shifts, displaced = np.abs(neutral), _displaced(phasors)
    top = int(np.argmax(shifts))
    high = shifts > 0.7 * shifts[top]
    offsets = np.array([each.spectra[:, 0] / abs(each.first) for each in around.voltages.values()])
    return {
        "neutral_shift_pu": shifts[top],
        "shift_persistence": shifts[np.argmax(high) :].min() / (shifts[top] + TINY),
        "shift_cycles": high.sum(),
        "neutral_displacement_pu": np.quantile(displaced, 0.2),
        "displaced_before": displaced[0],
        "displaced_after": displaced[-3:].mean(),
        "displaced_least": displaced[np.argmax(high) :].min(),
        "line_change_over_shift": peak(change - neutral) / (shifts[top] + TINY),
        **ranked("earthed", dict(zip("abc", 1 - np.abs(phasors[:, top]), strict=True))),
        "neutral_offset_pu": peak(offsets.sum(axis=0)) / 6,
        **profile("shift", shifts),
        **_freewheeling(phasors.mean(axis=0)[np.argmax(high) + 1 :]),
        **_strikes(around),
    }


def _phasors(around: Surroundings) -> np.ndarray:
    """Each phase against its own level, since sensors on such lines are seldom calibrated alike."""
    return np.array([each.phasors / abs(each.first) for each in around.voltages.values()])


def _displaced(phasors: np.ndarray) -> np.ndarray:
    """The neutral's distance from the middle, from the angles alone: it needs no healthy cycle."""
    return 2 * np.abs(np.exp(1j * np.angle(phasors)).mean(axis=0))


def _freewheeling(neutral: np.ndarray) -> Facts:
    """A fault holds the neutral still. Left to itself, it fades and turns at a steady rate."""
    if len(neutral) < 4:
        return {}
    moves = np.diff(neutral)
    ratio = np.vdot(moves[:-1], moves[1:]) / (np.vdot(moves[:-1], moves[:-1]) + TINY)
    size = peak(neutral) + TINY
    return {
        "shift_move": np.median(np.abs(moves)) / size,
        "shift_surprise": peak(moves[1:] - ratio * moves[:-1]) / size,
        "shift_regrowth": (np.abs(neutral) - np.minimum.accumulate(np.abs(neutral))).max() / size,
    }


def _strikes(around: Surroundings) -> Facts:
    """The spikes of the residual current, or else the jumps of the neutral's voltage."""
    points = around.points
    neutral = np.mean([each.change / abs(each.first) for each in around.voltages.values()], axis=0)
    slope = np.asarray(np.gradient(neutral))
    facts = {"neutral_jump": peak(slope) * points / (2 * np.pi) / (peak(neutral) + TINY)}
    sharp = np.abs(np.diff(slope))
    if len(around.currents) == 3:
        residual = around.polarity * np.sum([each.change for each in around.currents.values()], 0)
        sharp = np.abs(np.diff(residual))
        # A sound feeder's residual current only charges its own capacitance.
        shapes = np.array([slope, neutral])
        norms = np.linalg.norm(residual) * np.linalg.norm(shapes, axis=1) + TINY
        facts["charging_share"], facts["in_phase_share"] = shapes @ residual / norms
        facts["residual_peak"] = peak(residual) / around.load
    for name, share in (("strong", 0.4), ("faint", 0.12)):
        least = max(share * sharp.max(), 6 * float(np.median(sharp)))
        if len(strikes := runs(sharp > least, 0.3 * points)):
            facts[f"{name}_strikes"] = len(strikes)
            facts[f"{name}_strike_span"] = (strikes[-1, 0] - strikes[0, 0]) / points
    return facts
