"""What the waveform abnormality detectors have in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from pqspark.detectors.abnormality.changes import CONTEXT, Change, find_changes
from pqspark.detectors.abnormality.excerpt import Excerpt, watched_currents, watched_voltages
from pqspark.detectors.base import Detector
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.residuals import active_range
from pqspark.signal.signals import Context, Signals
from pqspark.tables.events import Detection

#: A reference is held for this long. What has not come back by then is a lasting change.
HOLD_S = 1.5


class Scores(NamedTuple):
    """A statistic, and the last sample of the excerpt that each value has seen."""

    values: Floats
    ends: Integers


@dataclass(frozen=True)
class WaveformDetector(Detector):
    """Scores each change of a channel, and fires once on those that pass its limit."""

    watches_voltage: ClassVar[bool] = True
    watches_current: ClassVar[bool] = True
    fewest_samples_per_cycle: ClassVar[int] = 0

    @property
    def context(self) -> Context:
        return CONTEXT

    def scores(self, excerpt: Excerpt) -> Scores:
        """The statistic over the judged samples."""
        raise NotImplementedError

    def limit(self, excerpt: Excerpt) -> float:
        raise NotImplementedError

    def label(self, excerpt: Excerpt) -> str | None:
        return None

    def excerpt(self, signals: Signals, channel: str, change: Change) -> Excerpt:
        return change.excerpt(signals, channel)

    def held_until(self, signals: Signals, channel: str, change: Change) -> int | None:
        """The sample at which the channel is back to a reference that was held, if it is."""
        return None

    def channels(self, signals: Signals) -> list[str]:
        voltages, currents = watched_voltages(signals), watched_currents(signals)
        return voltages * self.watches_voltage + currents * self.watches_current

    def unfit(self, signals: Signals) -> str | None:
        if not self.channels(signals):
            return f"no {'voltage' if self.watches_voltage else 'current'} channel"
        if signals.samples_per_cycle < 0.98 * self.fewest_samples_per_cycle:
            return f"fewer than {self.fewest_samples_per_cycle} samples a cycle"
        return None

    def detect(self, signals: Signals) -> Iterator[Detection]:
        for channel in self.channels(signals):
            for change in find_changes(signals, channel):
                excerpt = self.excerpt(signals, channel, change)
                values, ends = self.scores(excerpt)
                since = ends + excerpt.offset >= change.onset
                fired = ends[since & (values > self.limit(excerpt))]
                if len(fired) == 0:
                    continue
                first = _onset(excerpt, change, int(fired[0]))
                last = max(min(change.end, excerpt.offset + int(fired[-1]) + 1), first)
                last = max(last, self.held_until(signals, channel, change) or 0)
                yield Detection(
                    detector=self.name,
                    channel=channel,
                    start_time=signals.stretch.clock.time(first),
                    end_time=signals.stretch.clock.time(last),
                    score=float(values[since].max()),
                    threshold=self.limit(excerpt),
                    label=self.label(excerpt),
                    strong=not (change.load_step or change.burst),
                )


def _onset(excerpt: Excerpt, change: Change, fired: int) -> int:
    """A statistic answers late by up to two cycles, so the time comes from the residual."""
    opening = fired - 3 * excerpt.cycle
    if excerpt.offset + opening <= change.onset:
        return change.onset
    rise = active_range(excerpt.residual[opening : fired + 1], excerpt.noise)[0]
    return excerpt.offset + opening + rise
