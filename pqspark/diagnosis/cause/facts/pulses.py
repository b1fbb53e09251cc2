"""Fault current through the meter: how large, how long, from which point on the wave."""

import numpy as np

from pqspark.diagnosis.cause.facts.contacts import erratic_bursts
from pqspark.diagnosis.cause.facts.phases import Facts, largest, ranked
from pqspark.diagnosis.cause.surroundings import Surroundings
from pqspark.diagnosis.cause.trace import Trace, peak, runs, smoothed

_TRIPPED = 0.6  # Of the load current.


def pulse_facts(around: Surroundings) -> Facts:
    if not around.currents:
        return {}
    load = around.load
    # A load that is dropped is a change too, but no surge.
    surges = {
        name: min(peak(smoothed(each.change, each.points)), peak(each.cycles)) / load
        for name, each in around.currents.items()
    }
    name = largest(surges)
    trace = around.currents[name]
    start, end = _pulse(trace, load)
    ended = end < trace.cycles.size - trace.points
    later = np.abs(trace.phasors[end // trace.points + 1 :])
    facts: Facts = {
        **ranked("surge", surges),
        "overload": max(peak(each.cycles) for each in around.currents.values()) / load,
        "pulse_peak_a": peak(trace.cycles),
        "pulse_cycles": (end - start) / trace.points,
        "pulse_ended": float(ended),
        "tripped": float(trace.live and np.any(later < _TRIPPED * abs(trace.first))),
        "idle_share": float(np.mean(np.abs(trace.change[start:end]) < 0.05 * surges[name] * load)),
    }
    facts |= _shed(around, name, start, end)
    first = int(np.argmax(np.abs(trace.change) > 0.3 * peak(trace.change)))
    clear = min(start, first) - trace.points // 2  # Of the fault's foot, or a small first loop.
    facts |= _third_harmonics(around, name, max(clear // trace.points - 1, 0))
    if name in around.voltages and not around.line_voltages:
        angle = around.voltages[name].degrees_at(start if start <= first else first)
        facts |= {"pulse_angle_deg": angle, "pulse_from_peak_deg": abs(angle - 90)}
    if ended and around.shows_shape:
        facts["wake_bursts"] = erratic_bursts(trace, end + 2 * trace.points, load)
    return facts


def _third_harmonics(around: Surroundings, name: str, cycle: int) -> Facts:
    """An arrester that is failing conducts at the voltage's peaks, on its own phase alone."""
    shares = {
        key: abs(each.spectra[cycle, 3] / each.first)
        for key, each in around.currents.items()
        if each.live and each.points > 6
    }
    if name not in shares:
        return {}
    own = shares.pop(name)
    return {
        "third_harmonic_before": own,
        "third_harmonic_others": max(shares.values(), default=np.nan),
    }


def _shed(around: Surroundings, name: str, start: int, end: int) -> Facts:
    """The load that went with the pulse, as with a fuse: gone just after it, and still gone.

    What all phases do alike is the load's own wandering.
    """
    first, last = start // around.points, end // around.points + 2
    earlier, later = slice(max(first - 3, 0), first), slice(last, last + 3)
    tail = around.any_trace.tail
    flows = {key: each for key, each in around.flows.items() if around.currents[key].live}
    if name not in flows or not first or last >= len(flows[name]):
        return {}
    lost = {
        key: 1 - max((each[rows].mean() / each[earlier].mean()).real for rows in (later, tail))
        for key, each in flows.items()
    }
    facts = {"shed": lost[name]}
    if len(lost) > 1:
        facts["shed_beyond_others"] = lost[name] - min(
            each for key, each in lost.items() if key != name
        )
    return facts


def _pulse(trace: Trace, load: float) -> tuple[int, int]:
    """The longest run of fault current, from foot to foot."""
    size = np.abs(trace.change)
    flowing = np.abs(trace.cycles.ravel()) > 0.15 * load
    pulses = runs((size > 0.3 * size.max()) & flowing, 0.45 * trace.points)
    if not len(pulses):
        return 0, len(size)
    start, end = pulses[np.argmax(pulses[:, 1] - pulses[:, 0])].tolist()
    foot, reach = max(0.05 * size.max(), 4 * trace.noise), trace.points // 4
    earlier, later = size[max(start - reach, 0) : start][::-1], size[end : end + reach]
    back, on = (int(np.argmax(np.append(each, 0) < foot)) for each in (earlier, later))
    return start - back, end + on
