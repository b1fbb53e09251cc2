"""The marks of a capacitor bank's switch: a reactive step, ringing, strikes, each pole's timing."""

import math

import numpy as np

from pqspark.diagnosis.cause.facts.phases import Facts, largest, leading, ranked
from pqspark.diagnosis.cause.facts.ringing import onset, ringing_order, strikes
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import peak

_LARGEST_STEP = 0.15  # No bank moves the voltage further.


def bank_facts(around: Surroundings) -> Facts:
    if not (around.voltages and around.supplied) or abs(around.step) > _LARGEST_STEP:
        return {}
    per_phase = math.sqrt(3) if around.line_voltages else 1.0
    facts = _distortion(around) | {
        f"kvar_{name}": abs(change.imag * around.healthy[name]) / per_phase / 2000
        for name, change in around.lasting.items()
        if name in around.healthy
    }
    if not around.shows_shape:
        return facts
    if order := ringing_order(around.voltages[largest(around.voltage_bursts)]):
        facts["ringing_hz"] = order * around.signals.nominal_frequency
        facts["ringing_order"] = order
        facts["step_over_ringing"] = around.step * order**2  # 1 for a bank alone behind the source.
    return facts | _poles(around, order) | _opening_at_peaks(around)


def _poles(around: Surroundings, order: float | None) -> Facts:
    """Where each pole closed, and how often its ringing began anew."""
    if around.switched:
        poles = {name: around.currents[name] for name in around.switched}
        loudest = max(peak(trace.bursts) for trace in poles.values())
        least = max(*map(abs, around.switched.values()), 0.3 * loudest)
        struck = {name: strikes(trace, least) for name, trace in poles.items()}
    else:
        moved = leading({name: abs(step) for name, step in around.steps.items()}, 0.3)
        poles = {name: around.voltages[name] for name in moved}
        least = max(0.05, 0.3 * max(around.voltage_bursts.values()))
        struck = {name: strikes(each, least * abs(each.first)) for name, each in poles.items()}
    onsets = {name: at for name, trace in poles.items() if (at := onset(trace)) is not None}
    facts = {
        f"closing_angle_{name}_deg": around.voltages[name].degrees_at(position)
        for name, position in onsets.items()
        if name in around.voltages and not around.line_voltages
    }
    if onsets:
        loudest_at = np.argmax(
            np.abs(max(poles.values(), key=lambda each: peak(each.bursts)).bursts)
        )
        facts["ringing_delay_cycles"] = (loudest_at - min(onsets.values())) / around.points
    if order and order > 0.35 * around.points:  # Its samples beat, like strikes.
        return facts

    def repeats(positions: list[int]) -> int:
        """Strikes after a pole's first, apart from the echo of another pole as it closes."""
        near = around.points / 10
        return sum(all(abs(each - at) > near for at in onsets.values()) for each in positions[1:])

    return facts | ranked("repeats", {name: repeats(each) for name, each in struck.items()})


def _opening_at_peaks(around: Surroundings) -> Facts:
    """A bank's poles each clear at a current zero, which is that phase's voltage peak."""
    if around.line_voltages or not around.step:
        return {}
    apart, together, off_peak = 0.0, np.zeros(1), []
    for name, trace in around.voltages.items():
        fall = np.tile(trace.before * around.steps[name], len(trace.cycles))
        # For each place, the log-likelihood of a step of known size there, in white noise.
        likelihood = -np.cumsum((trace.change - fall / 2) * fall) / trace.noise**2
        apart += likelihood.max()
        together = together + likelihood
        off_peak.append(abs(trace.degrees_at(int(np.argmax(likelihood)) + 0.5) - 90))
    return {"poles_apart_log_odds": apart - together.max(), "step_from_peak_deg": np.mean(off_peak)}


def _distortion(around: Surroundings) -> Facts:
    """The voltage THD either side, on the phase where it changes most."""
    pairs = [
        (before, after)
        for trace in around.voltages.values()
        if (before := trace.thd_percent(slice(trace.lead))) is not None
        and (after := trace.thd_percent(trace.tail)) is not None
    ]
    if not pairs:
        return {}
    before, after = max(pairs, key=lambda pair: abs(pair[1] - pair[0]))
    return {
        "thd_before_percent": before,
        "thd_after_percent": after,
        "thd_change": (after - before) / (before + 0.5),
    }
