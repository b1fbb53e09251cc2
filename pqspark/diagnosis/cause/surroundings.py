"""The cycles round an episode, and the changes that several facts are drawn from."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqspark.diagnosis.cause.trace import Trace, peak
from pqspark.diagnosis.episode import EXAMINED_MARGIN, Episode
from pqspark.signal.arrays import Floats, Samples
from pqspark.signal.compiled import compiled
from pqspark.signal.resolution import is_idle
from pqspark.signal.signals import Signals
from pqspark.times import SECOND

#: With fewer points in a cycle, ringing, notches and bursts do not show.
FEWEST_POINTS_FOR_SHAPE = 24

#: With fewer, even ringing and a short pulse of fault current look alike.
FEWEST_POINTS_FOR_PULSE = 12

# Both lie within MERGE_GAP, so that they hold nothing of the next episode.
_CYCLES_BEFORE, _CYCLES_AFTER = 8, 12
_GUARD_CYCLES = 3  # A detector may place the start this late.
_FEWEST_CYCLES = 4
_MOST_POINTS = 256
_DEAD_PU = 0.2


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Traces by phase. A line voltage goes by its first phase."""

    signals: Signals
    episode: Episode
    voltages: dict[str, Trace]
    currents: dict[str, Trace]
    line_voltages: bool

    @property
    def any_trace(self) -> Trace:
        return next(iter((self.voltages or self.currents).values()))

    @property
    def points(self) -> int:
        return self.any_trace.points

    @property
    def shows_shape(self) -> bool:
        return self.points >= FEWEST_POINTS_FOR_SHAPE

    @cached_property
    def nominal(self) -> dict[str, float]:
        """Each voltage's nominal peak."""
        references = self.signals.references
        return {each[1]: math.sqrt(2) * references[each] for each in self.signals.voltages}

    @cached_property
    def supplied(self) -> bool:
        """Whether there was voltage before the event, as far as the meter can tell."""
        return all(
            abs(trace.first) > _DEAD_PU * self.nominal[name]
            for name, trace in self.voltages.items()
        )

    @cached_property
    def healthy(self) -> dict[str, complex]:
        """Each voltage's phasor before the event; or, if it was dead, at its highest."""
        if self.supplied:
            return {name: trace.first for name, trace in self.voltages.items()}
        row = np.argmax(np.min([np.abs(each.phasors) for each in self.voltages.values()], axis=0))
        return {
            name: cmath.rect(self.nominal[name], cmath.phase(trace.phasors[row]))
            for name, trace in self.voltages.items()
        }

    @cached_property
    def relative(self) -> dict[str, np.ndarray]:
        """Each cycle's fundamental voltage over the healthy one."""
        return {name: each.phasors / self.healthy[name] for name, each in self.voltages.items()}

    @cached_property
    def common(self) -> np.ndarray:
        """Their mean: of three phases, the positive sequence in whichever order they are wired."""
        return np.mean(list(self.relative.values()), axis=0)

    @cached_property
    def levels(self) -> dict[str, Floats]:
        return {name: np.abs(each) for name, each in self.relative.items()}

    @cached_property
    def steps(self) -> dict[str, float]:
        """The lasting, relative change of each voltage."""
        lead, tail = self.any_trace.lead, self.any_trace.tail
        return {
            name: float(each[tail].mean() - each[:lead].mean())
            for name, each in self.levels.items()
        }

    @cached_property
    def step(self) -> float:
        return max(self.steps.values(), key=abs, default=0.0)

    @cached_property
    def voltage_bursts(self) -> dict[str, float]:
        """The largest passing departure of each voltage, against its peak."""
        return {
            name: peak(each.bursts) / abs(self.healthy[name])
            for name, each in self.voltages.items()
        }

    @cached_property
    def load(self) -> float:
        """The peak current before the event, on the phase that had most."""
        peaks = (
            max(float(np.ptp(each.before)) / 2, 5 * each.noise) for each in self.currents.values()
        )
        return max(peaks, default=0.0)

    @cached_property
    def flows(self) -> dict[str, np.ndarray]:
        """Each cycle's current, with its phase's healthy voltage as angle 0 if there is one."""
        if not self.voltages:
            return {name: each.phasors for name, each in self.currents.items()}
        turn = np.where(np.abs(self.common) > _DEAD_PU, np.exp(-1j * np.angle(self.common)), 1)
        return {
            name: each.phasors * turn * cmath.rect(1, -self._angle(name))
            for name, each in self.currents.items()
        }

    @cached_property
    def drawn(self) -> dict[str, np.ndarray]:
        """What the event adds to `flows`."""
        lead = self.any_trace.lead
        return {name: each - each[:lead].mean() for name, each in self.flows.items()}

    @cached_property
    def lasting(self) -> dict[str, complex]:
        """What is left of `drawn` after the event."""
        tail = self.any_trace.tail
        return {name: complex(each[tail].mean()) for name, each in self.drawn.items()}

    @cached_property
    def polarity(self) -> float:
        """The sign that makes the load draw power, since a CT may be wired either way round."""
        total = np.sum(list(self.flows.values()), axis=0).real
        before, after = total[: self.any_trace.lead].mean(), total[self.any_trace.tail].mean()
        return math.copysign(1, before if abs(before) > 0.1 * abs(after) else after)

    @cached_property
    def switched(self) -> dict[str, complex]:
        """The lasting changes of current that the voltage does not account for."""
        largest = max(map(abs, self.lasting.values()), default=0.0)
        least = max(self.load * (1.5 * abs(self.step) + 0.0225), 0.3 * largest)
        return {
            name: each
            for name, each in self.lasting.items()
            if abs(each) > least + self.currents[name].noise
        }

    def rms_profile(self, channel: str) -> Floats:
        """Half-cycle rms from just before the episode until well after it."""
        span = self.episode.span.widen(SECOND // 10, EXAMINED_MARGIN * 9 // 10)
        return self.signals.rms(channel)[self.signals.grid.between(*span)]

    def _angle(self, phase: str) -> float:
        """A phase voltage's angle, whether it is recorded or follows from another."""
        known = phase if phase in self.healthy else next(iter(self.healthy))
        order = 1.0
        for name, following in ("ab", "bc", "ca"):
            if {name, following} <= self.healthy.keys():
                order = math.copysign(1, cmath.phase(self.healthy[name] / self.healthy[following]))
        lag = 2 * math.pi / 3 * (ord(phase) - ord(known)) + math.pi / 6 * self.line_voltages
        return cmath.phase(self.healthy[known]) - order * lag


def points_per_cycle(signals: Signals) -> int:
    return min(round(signals.samples_per_cycle), _MOST_POINTS)


def surround(
    signals: Signals, episode: Episode, before: int = _CYCLES_BEFORE, after: int = _CYCLES_AFTER
) -> Surroundings | None:
    """The episode at a whole number of points a cycle, less each sensor's offset.

    None if there is too little of it.
    """
    stretch, cycle = signals.stretch, round(SECOND / signals.nominal_frequency)
    span = episode.span.widen(before * cycle, after * cycle)
    periods = signals.grid.periods[signals.grid.between(*span)]
    if not len(periods):
        return None
    first, last = (stretch.index_at(time) for time in span)
    period = float(np.median(periods))
    stride = max(int(period // _MOST_POINTS), 1)
    count = int(((last - first) // stride - 6) * stride // period)
    if count < _FEWEST_CYCLES:
        return None
    points = points_per_cycle(signals)
    quiet = int((stretch.index_at(episode.start_time) - first) // period) - _GUARD_CYCLES
    lead = min(max(quiet, 1), count - 2, _CYCLES_BEFORE - _GUARD_CYCLES)

    def trace(channel: str) -> Trace:
        samples = signals.channels[channel][first : last - (last - first) % stride]
        if stride > 1:
            samples = samples.reshape(-1, stride).mean(axis=1)
        step = period / stride / points
        wave = _lagrange_points(np.ascontiguousarray(samples), step, count * points)
        return Trace(wave.reshape(count, points) - wave[: lead * points].mean(), lead)

    # An input with nothing on it, before or after, is no evidence.
    wired = [
        each for each in signals.currents if not is_idle(signals.channels[each][first:last], period)
    ]
    if not (signals.voltages or wired):
        return None
    return Surroundings(
        signals,
        episode,
        voltages={channel[1]: trace(channel) for channel in signals.voltages},
        currents={channel[1]: trace(channel) for channel in wired},
        line_voltages=any(len(channel) == 3 for channel in signals.voltages),
    )


@compiled
def _lagrange_points(samples: Samples, step: float, count: int) -> Floats:
    """Points `step` apart from the third sample on, each from the six nearest samples."""
    wave = np.empty(count)
    for index in range(count):
        first = int(index * step)
        a = index * step - first + 2
        b, c, d, e, f = a - 1, a - 2, a - 3, a - 4, a - 5
        outer = a * samples[first + 5] - f * samples[first]
        middle = e * samples[first + 1] - b * samples[first + 4]
        inner = c * samples[first + 3] - d * samples[first + 2]
        af, be, cd = a * f, b * e, c * d
        wave[index] = outer * be * cd / 120 + middle * af * cd / 24 + inner * af * be / 12
    return wave
