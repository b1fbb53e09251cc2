"""The rms voltage and the power before, during and after an episode."""

import numpy as np

from pqspark.detectors.steps.rvc import rvc_measurements
from pqspark.diagnosis.episode import MERGE_GAP, Episode, Evidence
from pqspark.diagnosis.steady_power import steady_powers
from pqspark.signal.channels import phases_of
from pqspark.signal.signals import Signals
from pqspark.times import SECOND

_SETTLING_HALF_CYCLES = 2  # An rms value this near to a change still holds some of it.
_LEVEL_SPAN = SECOND // 2
_ONSET_HALF_CYCLES = 12
_LEAST_JUMP_PU = 0.03

#: The measurement of how far the rms voltage moved within one cycle, as an episode began.
RMS_JUMP = "rms_jump_pu"


def measure_levels(signals: Signals, episode: Episode, evidence: Evidence) -> None:
    """Fill in the episode's extremes, the steady levels round it, and the steps between them.

    The steps are the measurements `step_p_a_w` and `step_q_a_var` for each phase, the totals
    `step_p_w` and `step_q_var`, and a rapid voltage change's ΔUmax and ΔUss. One that cannot be
    measured is left out. The stitch takes the steps of voltage, since they may span episodes.
    """
    grid = signals.grid
    inside = grid.between(*episode.span)
    first = max(inside.start - _SETTLING_HALF_CYCLES, 0)
    last = inside.stop + _SETTLING_HALF_CYCLES + 1
    # Just before the start, since nothing else fired for MERGE_GAP and a ramp would mislead.
    before = slice(grid.between(episode.start_time - MERGE_GAP, 0).start, first)
    after = slice(last, grid.between(0, episode.end_time + _LEVEL_SPAN).stop)
    extremes, jump = [], 0.0
    for channel in signals.voltages:
        rms, reference = signals.rms(channel), signals.references[channel]
        extremes += [rms[first:last].min() / reference, rms[first:last].max() / reference]
        onset = rms[first : first + _ONSET_HALF_CYCLES]
        jump = max(jump, float(np.abs(onset[2:] - onset[:-2]).max(initial=0)) / reference)
        if len(rms[before]):
            episode.before_pu[channel] = float(np.median(rms[before]) / reference)
        if len(rms[after]) and episode.complete:
            episode.after_pu[channel] = float(np.median(rms[after]) / reference)
    if extremes:
        episode.lowest_pu, episode.highest_pu = float(min(extremes)), float(max(extremes))
    if jump > _LEAST_JUMP_PU:
        episode.measurements[RMS_JUMP] = jump
    episode.measurements |= rvc_measurements(signals, evidence.detections)
    if episode.complete:
        episode.measurements |= _power_steps(signals, before, after)


def _power_steps(signals: Signals, before: slice, after: slice) -> dict[str, float]:
    earlier, later = steady_powers(signals, before), steady_powers(signals, after)
    changes = {phase: later[phase] - earlier[phase] for phase in later if phase in earlier}
    steps: dict[str, float] = {}
    for phase, change in changes.items():
        steps |= {f"step_p_{phase}_w": change.real, f"step_q_{phase}_var": change.imag}
    if changes and set(changes) >= set(phases_of(signals.voltages + signals.currents)):
        total = sum(changes.values())
        steps |= {"step_p_w": total.real, "step_q_var": total.imag}
    return steps
