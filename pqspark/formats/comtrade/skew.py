"""Channels that a recorder sampled one after another, moved to common instants."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pqspark.formats.interpolation import REACH, sampled_at
from pqspark.signal.recording import Recording
from pqspark.signal.stretch import RATE_TOLERANCE
from pqspark.times import SECOND_NS


class SkewCorrector:
    """Corrects one meter's recordings, which come in order. Each waits for the next to begin.

    `skews_s` says how long after its row's time each channel was sampled.
    """

    def __init__(self, skews_s: Mapping[str, float], frequency: float) -> None:
        self._skews_s = {name: skew for name, skew in skews_s.items() if skew}
        self._frequency = frequency
        self._before: Recording | None = None
        self._held: Recording | None = None

    def add(self, recording: Recording) -> Iterator[Recording]:
        if not self._skews_s:
            yield recording
            return
        if self._held is not None:
            yield self._corrected(self._held, recording)
        self._before, self._held = self._held, recording

    def finish(self) -> Iterator[Recording]:
        if self._held is not None:
            yield self._corrected(self._held, None)

    def _corrected(self, own: Recording, after: Recording | None) -> Recording:
        channels, rate = dict(own.channels), own.sample_rate
        earlier = self._before.channels if self._before and _join(self._before, own) else {}
        later = after.channels if after and _join(own, after) else {}
        for name in self._skews_s.keys() & channels.keys():
            shift, samples = self._skews_s[name] * rate, channels[name]
            reach = REACH + int(abs(shift))
            lead = earlier.get(name, samples[:0])[-reach:]
            joined = np.concatenate([lead, samples, later.get(name, samples[:0])[:reach]])
            positions = np.arange(len(samples), dtype=np.float64) + (len(lead) - shift)
            channels[name] = sampled_at(joined, positions, rate / self._frequency)
        return replace(own, channels=channels)


def _join(first: Recording, second: Recording) -> bool:
    gap = abs(second.start_ns - first.end_ns) * first.sample_rate / SECOND_NS
    return gap < 0.5 and abs(first.sample_rate / second.sample_rate - 1) <= RATE_TOLERANCE
