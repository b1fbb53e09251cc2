"""Bad contacts: a moment without current, notches in one voltage, and small arcs."""

import numpy as np

from pqspark.diagnosis.cause.facts.phases import TINY, Facts, largest, ranked
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import Trace, peak, runs, smoothed
from pqspark.diagnosis.episode import EXAMINED_MARGIN, MERGE_GAP
from pqspark.times import Span

_LEAST_NOTCH_PU = 0.02
_NOTCH_REACH_DEG = 22
_LARGEST_ECHO = 0.5  # Of a notch, on any other channel.


def opening_facts(around: Surroundings) -> Facts:
    return ranked("open", {name: _open_cycles(each) for name, each in around.currents.items()})


def _open_cycles(trace: Trace) -> float:
    """The longest time without current, where the cycles before had some and not a mere offset."""
    height = peak(trace.before)
    if height < 20 * trace.noise or not trace.live:
        return 0.0
    missing = np.abs(trace.change) > 0.4 * height
    dead = runs(np.abs(trace.cycles.ravel()) < 0.06 * height + 3 * trace.noise, trace.points // 32)
    dead = dead[dead[:, 1] - dead[:, 0] >= max(0.15 * trace.points, 3)]
    lengths = [end - start for start, end in dead if missing[start:end].sum() > 0.08 * trace.points]
    return float(max(lengths, default=0)) / trace.points


def notch_facts(around: Surroundings) -> Facts:
    """Narrow notches in one voltage: how many, where on the wave, and what else shows them."""
    if not (around.voltages and around.supplied and around.shows_shape):
        return {}
    sharp = {name: peak(_sharp_change(each)) for name, each in around.voltages.items()}
    depths = {name: sharp[name] / abs(around.healthy[name]) for name in sharp}
    name = largest(depths)
    trace, depth = around.voltages[name], depths[name]
    if depth < _LEAST_NOTCH_PU or sharp[name] < 8 * trace.noise:
        return {}
    echoes = [
        max(peak(_sharp_change(other)) - 6 * other.noise, 0) / (abs(other.first) + other.noise)
        for other in (*around.voltages.values(), *around.currents.values())
        if other is not trace
    ]
    facts = ranked("sharp", depths) | {"notch_echo": max(echoes, default=np.nan) / depth}
    if facts["notch_echo"] > _LARGEST_ECHO:
        return facts
    notched = _sharp_change(trace, between_notches=True)
    deep = np.abs(notched) > max(0.3 * peak(notched), 5 * trace.noise)
    if not len(notches := runs(deep, trace.points / 18)):
        return facts
    angles = np.array([[trace.degrees_at(at) for at in (a - 0.5, (a + b) / 2)] for a, b in notches])
    return facts | {
        "notch_depth_pu": peak(notched) / abs(trace.first),
        "notches": len(notches),
        "notch_width_cycles": np.median(notches[:, 1] - notches[:, 0]) / trace.points,
        # Ringing swings both ways within one disturbance; a notch does not, unless it spans a zero.
        "notch_swings": np.count_nonzero(np.diff(np.sign(notched[deep]))) / len(notches),
        "notches_placed": np.mean(np.abs((angles + 45) % 90 - 45).min(axis=1) <= _NOTCH_REACH_DEG),
    }


def _sharp_change(trace: Trace, between_notches: bool = False) -> np.ndarray:
    """The change without what a drift of level or frequency adds to each cycle."""
    turns = np.exp(2j * np.pi * np.arange(trace.points) / trace.points)
    drift = (trace.phasors - trace.first)[:, None] * turns
    if between_notches:  # Wide notches lower the fundamental, so fit it to the calmer points.
        change = trace.change.reshape(-1, trace.points)
        calm = np.abs(change) <= np.quantile(np.abs(change), 0.6, axis=1, keepdims=True)
        basis = np.array([turns.imag, turns.real])
        normal = np.einsum("kn,in,jn->kij", calm, basis, basis)
        sizes = np.linalg.solve(normal, ((calm * change) @ basis.T)[..., None])[..., 0]
        return trace.change - (sizes @ basis).ravel()
    return trace.change - drift.imag.ravel()


def burst_facts(around: Surroundings) -> Facts:
    """Brief bursts of current, and how they compare with what the channel does anyway."""
    if not around.currents:
        return {}
    sizes = {name: peak(trace.bursts) / around.load for name, trace in around.currents.items()}
    name = largest(sizes)
    trace = around.currents[name]
    facts = ranked("burst", sizes) | _background(around, name)
    if around.shows_shape:
        facts["bursts"] = erratic_bursts(trace, 0, around.load)
    if name in around.voltages and not around.line_voltages:
        # Weak insulation conducts with the voltage, and when it is high.
        wave = around.voltages[name].cycles.ravel() / abs(around.healthy[name])
        strong = np.abs(trace.bursts) > 0.35 * peak(trace.bursts)
        # Where most cycles have a burst, one without it shows as a burst upside down.
        true = strong & (trace.change * trace.bursts > 0.5 * trace.bursts**2)
        for fact, own in (("burst_voltage", strong), ("true_burst_voltage", true)):
            weights = np.abs(trace.bursts[own]).sum() + TINY
            facts[fact] = around.polarity * (trace.bursts[own] @ wave[own]) / weights
    return facts


def _background(around: Surroundings, phase: str) -> Facts:
    """The largest change from one cycle to the next before the episode, over that in it."""
    signals, episode = around.signals, around.episode
    samples, cycle = signals.channels[f"i{phase}"], round(signals.samples_per_cycle)
    earlier = Span(
        episode.start_time - EXAMINED_MARGIN * 9 // 10, episode.start_time - MERGE_GAP // 4
    )
    peaks = []
    for span in (earlier, episode.span.widen(MERGE_GAP // 4, MERGE_GAP // 4)):
        part = samples[slice(*map(signals.stretch.index_at, span))]
        peaks.append(peak(part[cycle:] - part[:-cycle]) if len(part) > 2 * cycle else np.nan)
    return {"background": peaks[0] / (peaks[1] + TINY)}


def erratic_bursts(trace: Trace, start: int, load: float) -> int:
    """Half cycles from `start` on that hold a burst; 0 if they are as even as a load's."""
    half = trace.points // 2
    bursts = trace.bursts[start:]
    floor = max(0.2 * peak(bursts), 7 * trace.noise, 0.05 * load)
    spells = runs(np.abs(bursts) > floor, half / 2)
    if not len(spells):
        return 0
    active = bursts[spells[0, 0] : spells[-1, 1]]
    peaks = np.abs(np.pad(active, (0, -len(active) % half))).reshape(-1, half).max(axis=1)
    rough = np.std(smoothed(active, trace.points)) < 0.6 * np.std(active)
    if not (rough or peaks.std() > 0.3 * peaks.mean()):
        return 0
    if len(spells) == 1 and np.all(np.diff(peaks) < 0):  # One oscillation that dies away.
        return 1
    return int(np.ceil((spells[:, 1] - spells[:, 0]) / half).sum())
