"""Power swings and sub-synchronous modes.

Two periods of a slow swing outlast any window's overlap. So a window reports only pieces, as weak
detections, and the stitch keeps those that line up.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from pqspark.detectors.base import Detector, Positive
from pqspark.detectors.oscillation.modes import BLOCK_S, HOP, find_tones
from pqspark.detectors.oscillation.swings import LONGEST_LEG_S, TURN_REACH_S, find_legs
from pqspark.signal.signals import Context, Signals
from pqspark.tables.events import Detection
from pqspark.times import SECOND, SpanSet

_HERTZ = " Hz"
_FOLLOWED_SHARE = 0.3  # An oscillation is followed down to this share of its threshold.
_FEWEST_LEGS = 6
_FEWEST_LARGE_LEGS = 4
_LARGE = 2.0  # Times the threshold.
_FEWEST_TONES = 3
_LEG_RATIO = 2.5  # From one leg to the next, in length or in size.
_DRIFT_HZ = 0.8  # From one block to the next. A starting motor's tones sweep faster.


@dataclass(frozen=True)
class Oscillation(Detector):
    """Flag an rms that swings to and fro, or a steady tone below the mains frequency."""

    name: ClassVar[str] = "oscillation"

    swing_voltage_pu: Positive = 0.005  # amplitude of the rms
    swing_current_pu: Positive = 0.08  # of the current's level
    mode_voltage_pu: Positive = 0.005  # rms of the tone
    mode_current_pu: Positive = 0.02  # of the current's fundamental

    @property
    def context(self) -> Context:
        return Context(TURN_REACH_S + BLOCK_S, LONGEST_LEG_S + TURN_REACH_S + BLOCK_S)

    def unfit(self, signals: Signals) -> str | None:
        return None if signals.voltages or len(signals.currents) > 1 else "no voltage channel"

    def detect(self, signals: Signals) -> Iterator[Detection]:
        """The pieces. Each ends at its `decision_time`, since a leg can outlast a detection."""
        if signals.voltages:
            yield from self._pieces(
                signals, signals.voltages, self.swing_voltage_pu, self.mode_voltage_pu
            )
        if len(signals.currents) > 1:  # One appliance can draw a current of any rhythm.
            yield from self._pieces(
                signals, signals.currents, self.swing_current_pu, self.mode_current_pu
            )

    def _pieces(
        self, signals: Signals, channels: list[str], swing_pu: float, mode_pu: float
    ) -> Iterator[Detection]:
        legs = find_legs(signals, channels, _FOLLOWED_SHARE * swing_pu)
        tones = find_tones(signals, channels, _FOLLOWED_SHARE * mode_pu)
        pieces = [(*leg, swing_pu) for leg in legs]
        pieces += [(*tone[:3], f"{tone.frequency_hz:.1f}{_HERTZ}", mode_pu) for tone in tones]
        for first, last, size, label, threshold in pieces:
            start, end = signals.grid.times[[first, last]].tolist()
            yield Detection(
                detector=self.name,
                channel=channels[0],
                start_time=start,
                end_time=start,
                decision_time=end,
                score=size,
                threshold=threshold,
                label=label,
                strong=False,
            )

    def select(self, candidates: list[Detection], covered: SpanSet) -> list[Detection]:
        """Keep the pieces of each run that is long, regular and large enough."""
        pieces = [
            replace(each, end_time=each.decision_time or 0, decision_time=None, strong=True)
            for each in candidates
        ]
        return [piece for run in regular_runs(pieces) if _is_convincing(run) for piece in run]


def _is_convincing(run: list[Detection]) -> bool:
    """Loads that come and go make a few small legs by chance."""
    sizes = sorted((each.score / each.threshold for each in run), reverse=True)
    if is_tone(run[0]):
        return len(run) >= _FEWEST_TONES and sizes[1] >= 1
    large = len(run) >= _FEWEST_LARGE_LEGS and sizes[2] >= _LARGE
    return large or (len(run) >= _FEWEST_LEGS and sizes[2] >= 1)


def is_tone(piece: Detection) -> bool:
    return (piece.label or "").endswith(_HERTZ)


def frequency_hz(piece: Detection) -> float:
    if is_tone(piece):
        return float((piece.label or "").removesuffix(_HERTZ))
    return SECOND / 2 / (piece.end_time - piece.start_time)


def regular_runs(pieces: list[Detection]) -> list[list[Detection]]:
    """Sort pieces, given in time order, into runs in which each carries on from the last."""
    runs = defaultdict[tuple[str, str | None], list[list[Detection]]](list)
    for piece in pieces:
        own = runs[piece.channel, None if is_tone(piece) else piece.label]
        if own and _follows(own[-1][-1], piece):
            own[-1].append(piece)
        else:
            own.append([piece])
    return [run for own in runs.values() for run in own]


def _follows(earlier: Detection, later: Detection) -> bool:
    before, after = frequency_hz(earlier), frequency_hz(later)
    if is_tone(later):
        return later.start_time - earlier.start_time < 1.5 * HOP and abs(after - before) < _DRIFT_HZ
    ratios = before / after, earlier.score / later.score
    return earlier.end_time == later.start_time and all(
        1 / _LEG_RATIO < ratio < _LEG_RATIO for ratio in ratios
    )
