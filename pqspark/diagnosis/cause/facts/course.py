"""How a change runs its course: how long, how often, how smooth, how fast it fades."""

import numpy as np

from pqspark.diagnosis.cause.facts.phases import TINY, Facts
from pqspark.diagnosis.cause.trace import Trace, peak, runs, smoothed


def course(name: str, trace: Trace) -> Facts:
    """Of what the event adds to one channel, less what lasts."""
    points, size = trace.points, np.abs(trace.passing)
    top = float(size.max()) + TINY
    spells = runs(size > 0.35 * top, 0.3 * points)
    if not len(spells):
        return {}
    lengths = (spells[:, 1] - spells[:, 0]) / points
    part = trace.passing[max(spells[0, 0] - points // 4, 0) : spells[-1, 1] + points // 4]
    energy, slow = float(part @ part) + TINY, smoothed(part, points)
    return {
        f"{name}_spells": len(spells),
        f"{name}_longest_cycles": lengths.max(),
        f"{name}_active_cycles": lengths.sum(),
        f"{name}_span_cycles": (spells[-1, 1] - spells[0, 0]) / points,
        f"{name}_width_cycles": energy / top**2 / points,
        f"{name}_slow_share": float(slow @ slow) / energy,
        f"{name}_one_sidedness": abs(part.sum()) / (np.abs(part).sum() + TINY),
        f"{name}_passing_share": top / (peak(trace.change) + TINY),
        f"{name}_over_noise": peak(trace.change) / trace.noise,
    }


def profile(name: str, sizes: np.ndarray) -> Facts:
    """Of a change's size in each cycle."""
    top = float(sizes.max()) + TINY
    first = int(np.argmax(sizes > 0.5 * top))
    later = {f"{name}_after_{count}": first + count for count in (1, 2, 4, 8)}
    after = sizes[first:] / top
    return {
        **{fact: sizes[at] / top for fact, at in later.items() if at < len(sizes)},
        f"{name}_held_cycles": np.count_nonzero(after > 0.6),
        f"{name}_between_cycles": np.count_nonzero((after > 0.2) & (after < 0.8)),
        f"{name}_rising_cycles": np.count_nonzero(
            sizes[: np.argmax(sizes > 0.8 * top)] > 0.2 * top
        ),
        f"{name}_left": after[-2:].mean(),
        f"{name}_fastest_fall": (after[:-2] - after[2:]).max(initial=0),
    }
