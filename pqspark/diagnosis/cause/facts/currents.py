"""What the currents did: what was drawn, what was lost, and whether the voltage accounts for it."""

import cmath

import numpy as np

from pqspark.diagnosis.cause.facts.course import course, profile
from pqspark.diagnosis.cause.facts.phases import TINY, Facts, evenness, largest, ranked
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import peak

_TURNS = np.exp(2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3))) / 3


def current_facts(around: Surroundings) -> Facts:
    if not around.currents:
        return {}
    currents, load = around.currents, around.load
    sizes = {name: np.abs(each.phasors) for name, each in currents.items()}
    before = {name: abs(each.first) + each.noise for name, each in currents.items()}
    after = {name: float(sizes[name][each.tail].mean()) for name, each in currents.items()}
    rises = {name: float(sizes[name].max() - before[name]) / load for name in sizes}
    left = {name: abs(each) / load for name, each in around.lasting.items()}
    name = largest({name: peak(each.change) for name, each in currents.items()})
    trace, drawn = currents[name], around.drawn[name]
    highest = max(float(each.max()) for each in sizes.values()) + TINY
    facts = {
        **ranked("current_rise", rises),
        **ranked("current_lowest", {k: float(sizes[k].min()) / before[k] for k in sizes}),
        **ranked("current_kept", {k: after[k] / before[k] for k in sizes}),
        **ranked("current_step", left),
        "loaded": min(max(abs(each.first) / each.noise for each in currents.values()), 30),
        "loaded_after": min(max(after[k] / each.noise for k, each in currents.items()), 30),
        "evenness_before": min(evenness(before), 0.6),
        "evenness_after": min(evenness(after), 0.6),
        "rise_evenness": evenness({k: max(each, 0) for k, each in rises.items()}),
        "current_step_evenness": evenness(left),
        "highest_over_after": highest / (max(after.values()) + trace.noise),
        "current_step_ratio": max(left.values()),
        "load_lost": max(1 - after[k] / before[k] for k in sizes),
        **course("current", trace),
        **profile("drawn", np.abs(drawn)),
    }
    top = int(np.argmax(np.abs(drawn)))
    if len(currents) == 3:
        change = [each.phasors[top] - each.first for each in currents.values()]
        zero, *others = np.abs(_TURNS @ change)
        facts["residual_share"] = zero / (zero + sum(others) + TINY)
        facts["negative_share"] = min(others) / (max(others) + TINY)
    if around.voltages:
        facts |= _against_voltage(around, name, top)
    return facts


def _against_voltage(around: Surroundings, name: str, top: int) -> Facts:
    """Beyond the meter a small change of voltage goes with a large one of current."""
    sign, load = around.polarity, around.load
    drawn = complex(around.drawn[name][top]) * sign
    moved = max(abs(each[top] - each[0]) for each in around.relative.values())
    total = sum(around.lasting.values()) * sign
    mean = total / len(around.lasting) / load
    flowing = [each[: around.any_trace.lead].mean() for each in around.flows.values()]
    own = sum(around.lasting.values()) - around.step * sum(flowing)
    burst = max(peak(each.bursts) for each in around.currents.values()) / load
    return {
        "response": abs(drawn) / load / (moved + 1e-4),
        "lasting_response": max(map(abs, around.lasting.values()))
        / load
        / (abs(around.step) + 1e-4),
        "burst_response": burst / (max(around.voltage_bursts.values()) + 1e-4),
        "drawn_lag_deg": -np.degrees(cmath.phase(drawn)),
        "active_step": mean.real,
        "reactive_step": mean.imag,
        "reactive_share": abs(own.imag) / (abs(own) + TINY),
        "reactive_with_step": np.sign(around.step) * total.imag / (abs(total) + TINY),
    }
