"""Counts found again in samples that were scaled to float32 before they reached us."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pqspark.signal.arrays import Samples
from pqspark.signal.recording import Recording, Scale

_LARGEST_COUNT = 2**15
_SURE_STEPS = 20  # Rounding leaves a step unsure by 0.4 %, so this many can still be counted.
_FRAMES_BETWEEN_SEARCHES = 30  # Most floats were never counts, and a search sorts them.


class CountFinder:
    """Turns a run of frames into 16-bit counts and gains, where those give the very same bits."""

    def __init__(self) -> None:
        self._gains: dict[str, np.float32] = {}
        self._misses: Counter[str] = Counter()

    def with_counts(self, frame: Recording) -> Recording:
        channels, scales = dict(frame.channels), dict(frame.scales)
        for name, samples in frame.channels.items():
            scaled = samples.dtype == np.float32 and name not in scales
            if scaled and (counts := self._counts(name, samples)) is not None:
                channels[name], scales[name] = counts, Scale(float(self._gains[name]))
        return frame if scales == frame.scales else replace(frame, channels=channels, scales=scales)

    def _counts(self, name: str, samples: Samples) -> NDArray[np.int16] | None:
        gains = [self._gains.get(name, np.float32(1))]
        with np.errstate(all="ignore"):
            for gain in gains:
                counts = np.rint(samples / gain).astype(np.int16)
                if np.array_equal((counts * gain).view(np.int32), samples.view(np.int32)):
                    self._gains[name], self._misses[name] = gain, 0
                    return counts
                if len(gains) == 1 and self._misses[name] % _FRAMES_BETWEEN_SEARCHES == 0:
                    gains += _likely_gains(samples)
        self._misses[name] += 1
        return None


def _likely_gains(samples: Samples) -> list[np.float32]:
    """The spacing of the values, if any, with the floats next to it and their negatives."""
    levels = np.unique(np.abs(samples)).astype(np.float64)
    gaps = np.diff(levels)
    if len(gaps) == 0 or not levels[-1] < 1.01 * _LARGEST_COUNT * (step := gaps.min()):
        return []
    for known in (gaps[gaps < _SURE_STEPS * step], gaps, levels):
        step = known.sum() / np.rint(known / step).sum()
    near = np.float32(step) + np.spacing(np.float32(step)) * np.array([0, -1, 1], np.float32)
    return [*near, *-near]  # A negative gain makes negative zeros.
