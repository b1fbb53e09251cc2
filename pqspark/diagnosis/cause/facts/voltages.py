"""What the voltages did: levels, steps, sequence quantities and the shape of the change."""

import numpy as np

from pqspark.diagnosis.cause.facts.course import course, profile
from pqspark.diagnosis.cause.facts.phases import TINY, Facts, evenness, largest, ranked
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import peak, runs


def voltage_facts(around: Surroundings) -> Facts:
    if not around.voltages:
        return {}
    voltages, levels, nominal = around.voltages, around.levels, around.nominal
    dips = {name: 1 - float(each.min()) for name, each in levels.items()}
    moved = {name: abs(step) for name, step in around.steps.items()}
    changes = {
        name: peak(each.change) / abs(around.healthy[name]) for name, each in voltages.items()
    }
    name = largest(changes)
    trace, lead = voltages[name], around.any_trace.lead
    # Coarse, so that the usual level of a supply or a sensor's gain says nothing of a cause.
    before = {key: min(abs(each.first) / nominal[key], 0.85) for key, each in voltages.items()}
    moves = np.abs(np.diff(around.common))
    return {
        **ranked("level_before", before),
        **ranked("dip", dips),
        **ranked("step", around.steps),
        **ranked("moved", moved),
        **ranked("jolt", around.voltage_bursts),
        "highest_level": min(
            max(peak(each.phasors) / nominal[key] for key, each in voltages.items()), 0.85
        ),
        "rise": max(float(each.max()) for each in levels.values()) - 1,
        "dip_evenness": evenness(dips),
        "step_evenness": evenness(moved),
        "step_over_dip": around.step / (max(dips.values()) + 1e-4),
        "jolt_over_step": max(around.voltage_bursts.values()) / (abs(around.step) + 1e-4),
        "step_suddenness": np.convolve(moves, [1, 1]).max() / (moves.sum() + TINY),
        "common_dip": 1 - np.abs(around.common).min(),
        **course("voltage", trace),
        **profile("level", np.abs(levels[name] - levels[name][:lead].mean())),
        **_angle_jump(around, int(np.argmax(moves))),
        **_unbalance(around),
        **_dip_timing(around, largest(dips)),
    }


def _angle_jump(around: Surroundings, cycle: int) -> Facts:
    """A load turns the voltage as it switches; a tap or a bank only changes its size."""
    turns = np.angle(around.common[1:] * around.common[:-1].conj())
    near = slice(max(cycle - 2, 0), cycle + 3)
    jump = float((turns[near] - np.median(turns)).sum())
    return {"angle_jump": abs(jump), "jump_over_step": jump / (around.step or 1e-6)}


def _unbalance(around: Surroundings) -> Facts:
    if len(around.voltages) < 3:
        return {}
    units = np.exp(1j * np.angle(list(around.healthy.values())))[:, None]
    negative = (np.array(list(around.relative.values())) * units**2).mean(axis=0)
    negative = np.abs(negative - negative[: around.any_trace.lead].mean())
    return {
        "negative_voltage": negative.max(),
        "negative_voltage_left": negative[around.any_trace.tail].mean(),
        "negative_over_dip": negative.max() / (np.ptp(np.abs(around.common)) + 1e-4),
    }


def _dip_timing(around: Surroundings, name: str) -> Facts:
    trace = around.voltages[name]
    size = np.abs(trace.change)
    spells = runs(size > 0.4 * size.max(), 0.45 * trace.points)
    if not len(spells):
        return {}
    start, end = spells[np.argmax(spells[:, 1] - spells[:, 0])].tolist()
    angle = trace.degrees_at(spells[0, 0])
    return {
        "dip_cycles": (end - start) / trace.points,
        "dip_angle_deg": angle,
        "dip_from_peak_deg": abs(angle - 90),
    }
