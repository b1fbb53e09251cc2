"""The oscillation that follows when a switch's gap breaks down."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqspark.diagnosis.cause.trace import Trace, peak, runs
from pqspark.signal.arrays import Floats

_LOWEST_ORDER = 2.5


def onset(trace: Trace) -> float | None:
    """Where a trace first leaves its course, if that stands out from the noise."""
    size = peak(trace.change)
    if size < 7 * trace.noise:
        return None
    return int(np.argmax(np.abs(trace.change) > max(0.15 * size, 5 * trace.noise))) - 0.5


def strikes(trace: Trace, least: float) -> list[int]:
    """Where ringing above `least` begins anew. Left alone, it could only die away."""
    period = trace.points / (ringing_order(trace) or 1)
    size, width = np.abs(trace.bursts), max(round(min(1.1 * period, trace.points / 8)), 4)
    envelope = sliding_window_view(np.pad(size, width), width).max(axis=1)
    behind, ahead = envelope[: len(size)], envelope[width:-1]
    floor = max(least, 0.4 * peak(size), 7 * trace.noise)
    fresh = runs((ahead > 2 * behind) & (ahead > floor), width / 2)
    return [int(end) for end in fresh[:, 1]]


def ringing_order(trace: Trace) -> float | None:
    """The ringing frequency over the mains frequency, from the cycle round the largest swing."""
    if peak(trace.bursts) < 8 * trace.noise:
        return None
    first = max(int(np.argmax(np.abs(trace.bursts))) - trace.points // 8, 0)
    padded = 32 * trace.points
    spectrum: Floats = np.abs(np.fft.rfft(trace.bursts[first : first + trace.points], padded))
    order = int(np.argmax(spectrum)) / 32
    return order if order >= _LOWEST_ORDER else None
