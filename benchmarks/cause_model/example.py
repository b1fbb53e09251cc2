"""A record with a known cause, and the episodes that the detectors find in it."""

from collections.abc import Iterator
from dataclasses import dataclass

from pqspark.analysis.events import leading_episode
from pqspark.analysis.occurrences import merge
from pqspark.analysis.survey import survey
from pqspark.analysis.window import analyze_window, signals_of
from pqspark.detectors import DETECTORS
from pqspark.detectors.base import CostlyDetector
from pqspark.diagnosis.episode import Episode
from pqspark.settings import Settings
from pqspark.signal.recording import Recording
from pqspark.signal.signals import Signals
from pqspark.signal.stretch import assemble
from pqspark.tables.archive import Meter
from pqspark.times import MINUTE, SECOND, Span

# The costly detectors only look where these have fired, so they add no episode.
_CHEAP = [name for name, each in DETECTORS.items() if not issubclass(each, CostlyDetector)]
_SETTINGS = Settings.model_validate({"interval": "1min", "detectors": {"enabled": _CHEAP}})
_REPEATING = ("fault", "incipient_fault", "arcing")
_NEAR = SECOND // 3


@dataclass(frozen=True)
class Example:
    """Examples of one `family` are too alike to stand on both sides of a split."""

    source: str
    family: int
    cause: str
    recordings: list[Recording]
    meter: Meter
    event_time: int | None = None  # If it is not known, every event has the cause.
    upstream: bool | None = None

    def episodes(self) -> Iterator[tuple[Signals, Episode, str]]:
        """The episode that leads each event, with the cause that it should get."""
        stretch = max(assemble(self.recordings), key=len)
        meter, span = self.meter, stretch.span
        if meter.nominal_voltage is None:
            meter = survey(meter, lambda _: [stretch], span.start, span.end - 1)
        result = analyze_window([stretch], meter, span.snap(MINUTE), _SETTINGS)
        signals, details = signals_of(stretch, meter), result.details
        variations = [each for each in result.outline.variations if each.reported]
        begun = False
        for occurrence in merge(variations, details.detections, details.episodes):
            episode = leading_episode(occurrence)
            if episode is None or episode.cause in ("recorder_fault", "oscillation"):
                continue
            if self.event_time is None or (begun and self.cause in _REPEATING):
                yield signals, episode, self.cause
            elif not begun and episode.span.overlaps(
                Span(self.event_time, self.event_time).widen(_NEAR, _NEAR)
            ):
                begun = True
                yield signals, episode, self.cause
            else:  # Noise, or the end of something that began earlier.
                yield signals, episode, "unknown"
