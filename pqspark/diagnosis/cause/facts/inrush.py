"""Currents that start large and die away: a transformer's, or a motor's."""

import math

import numpy as np

from pqspark.diagnosis.cause.facts.phases import TINY, Facts
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import Trace, peak
from pqspark.signal.arrays import Floats

_INRUSH_CYCLES = 4


def inrush_facts(around: Surroundings) -> Facts:
    facts: Facts = {}
    if around.voltages:
        trace = around.voltages[min(around.levels, key=lambda name: around.levels[name].min())]
        facts |= _saturation("voltage_second_harmonic", trace)
        facts |= _course("sag", -_surge(around, around.signals.voltages))
    if around.currents:
        trace = max(around.currents.values(), key=lambda each: peak(each.change))
        facts |= _saturation("second_harmonic", trace)
        facts |= _course("start", _surge(around, [f"i{name}" for name in around.currents]))
        base = around.load if trace.live else abs(trace.last) + 5 * trace.noise
        rises = (
            np.sort(np.abs(each.phasors))[-3] - abs(each.first) for each in around.currents.values()
        )
        facts |= {"peak_ratio": peak(trace.change) / base, "start_ratio": 1 + max(rises) / base}
    if around.voltages and around.currents:
        drawn = np.mean(list(around.drawn.values()), axis=0)
        angle = np.angle(drawn[np.argsort(np.abs(drawn))[-3]])  # Past the first cycles' offset.
        facts["starting_power_factor"] = abs(math.cos(angle))
    return facts


def _saturation(name: str, trace: Trace) -> Facts:
    """The second harmonic's share of the change, and how steadily it fades."""
    change = trace.spectra[:, 1:3] - trace.spectra[: trace.lead, 1:3].mean(axis=0)
    top = int(np.argmax(np.abs(change[:, 1])))
    fundamental, second = change[top + 1 : top + 1 + _INRUSH_CYCLES].T
    if len(second) < 2:
        return {}
    ratios = second[1:] / np.where(second[:-1] == 0, 1, second[:-1])
    return {
        name: np.abs(second).sum() / (np.abs(fundamental).sum() + TINY),
        f"{name}_kept": np.abs(second).mean() / (abs(change[top, 1]) + TINY),
        f"{name}_wander": np.abs(ratios - ratios.real.mean()).max(),
    }


def _surge(around: Surroundings, channels: list[str]) -> Floats:
    """The channels' mean rms, less its value at first."""
    profile = np.mean([around.rms_profile(channel) for channel in channels], axis=0)
    return profile - profile[:1]


def _course(name: str, surge: Floats) -> Facts:
    """Half cycles for which a surge holds, and in which it then falls from 75 % to 25 %."""
    if len(surge) < 4 or (top := float(np.sort(surge)[-4])) <= 0:
        return {}
    after = surge[np.argmax(surge >= 0.75 * top) :] / top
    floor = max(float(after.min()), 0.0)
    facts = {f"{name}_floor": floor}
    if len(deep := after[after > 0.5]) >= 8:  # A long start outlasts the view, but eases all along.
        facts[f"{name}_easing"] = (
            1 - deep[-len(deep) // 3 :].mean() / deep[2 : len(deep) // 2].mean()
        )
    if floor <= 0.6:
        share = (after - floor) / (1 - floor)
        fallen = int(np.argmax(share < 0.25))
        held = int(np.count_nonzero(share[:fallen] >= 0.75))
        facts |= {f"{name}_held": held, f"{name}_falling": fallen - held}
    return facts
