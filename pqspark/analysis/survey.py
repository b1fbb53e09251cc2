"""A first look at a meter's data: its nominal values, and whether the listed ones fit."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pqspark.analysis.healthy_levels import (
    Levels,
    States,
    healthy_levels,
    highest_level,
    live_parts,
    state_of_record,
)
from pqspark.analysis.wiring import wiring_faults
from pqspark.errors import InputError
from pqspark.signal.arrays import Floats
from pqspark.signal.channels import LINE_VOLTAGES, PHASE_CURRENTS, PHASE_VOLTAGES, supply_voltages
from pqspark.signal.cycles import live_phasors
from pqspark.signal.stretch import Stretch
from pqspark.tables.archive import Meter
from pqspark.times import MINUTE, SECOND, Span

#: A meter's first minutes are surveyed, so that the answer stays as its archive grows.
SURVEYED = 10 * MINUTE

_RECORD_S = 10.0  # A shorter stretch is a triggered record, sound only at its start.
_OPENING_HALF_CYCLES = 4  # Of a record's steady ones: those most likely to precede its event.
_SAME_SCALE = 0.04  # Phases that differ by more were not calibrated alike.
_NEAR_NOMINAL = (0.75, 1.25)
_DEAD_PU = 0.02
_NO_WAVEFORM = "shows no 50 or 60 Hz waveform"

# A supply is nearly a sine, or else repeats itself. The hum on an open input does neither.
_SINE_SHARE = 0.98
_REPEATED_SHARE = 0.98

_PHASE_SHARE = 1 / math.sqrt(3)  # Of the line voltage.

#: By the ratio of the recorded level to the nominal.
_LIKELY_CAUSES = {
    1 / _PHASE_SHARE: "the recording is line to line and the nominal is phase to neutral",
    _PHASE_SHARE: "the recording is phase to neutral and the nominal is line to line",
    1000.0: "the recording is in V and the nominal in kV",
    0.001: "the recording is in kV and the nominal in V",
    1000 * _PHASE_SHARE: (
        "the recording is in V, phase to neutral, and the nominal in kV, line to line"
    ),
    0.001 * _PHASE_SHARE: (
        "the recording is in kV, phase to neutral, and the nominal in V, line to line"
    ),
    1 / math.sqrt(2): "the nominal is a peak value and not an rms",
}


def surveyed_spans(first_time: int, last_time: int) -> tuple[Span, Span]:
    """The opening minutes of a meter's data, and its last one."""
    start = first_time // MINUTE * MINUTE
    return Span(start, start + SURVEYED), Span(last_time - MINUTE, last_time + 1)


def survey(
    meter: Meter, load: Callable[[Span], Iterable[Stretch]], first_time: int, last_time: int
) -> Meter:
    """Complete a meter's nominal values from its data, which `load` gives a minute at a time."""
    opening, closing = surveyed_spans(first_time, last_time)
    first, last = _Look(), _Look()
    for minute in opening.cut(MINUTE):
        first.add(load(minute), minute)
    last.add(load(closing), closing)
    if not (first.channels or last.channels):
        raise InputError(f"Meter {meter.meter_id} has no valid sample. Check its recorder.")
    highest = highest_level(first.typical + last.typical)
    live = live_parts(first.typical, highest) or live_parts(last.typical, highest)
    measured_frequency = first.frequency or last.frequency
    if _NO_WAVEFORM in (meter.warning or ""):  # Its frequency was only assumed.
        meter = replace(meter, nominal_frequency=None)
    assumed = 60.0 if any(rate % 60 == 0 and rate % 50 for rate in first.rates) else 50.0
    steady = first.steady + last.steady
    surveyed = replace(
        meter,
        nominal_frequency=meter.nominal_frequency or measured_frequency or assumed,
        inferred=meter.inferred or meter.nominal_frequency is None,
        reference_voltages={},
        warning=None,
        wiring=wiring_faults(live_parts(steady, highest_level(steady))),
        surveyed_from=opening.start,
    )
    _settle_voltage(surveyed, healthy_levels(live), [first, last])
    if meter.nominal_frequency is None and measured_frequency is None:
        surveyed.warning = (
            f"Meter {meter.meter_id} {_NO_WAVEFORM}, so {assumed:g} Hz is assumed until it does. "
            "Check its sample rate, or list its nominal values with --meters."
        )
    if measured_frequency not in (None, surveyed.nominal_frequency):
        surveyed.warning = (
            f"Meter {meter.meter_id} is listed at {surveyed.nominal_frequency:g} Hz but runs at "
            f"{measured_frequency:g} Hz, which is used instead. Correct it in the meters file."
        )
        surveyed.nominal_frequency = measured_frequency
    return surveyed


@dataclass
class _Look:
    """What some stretches show."""

    channels: set[str] = field(default_factory=set)
    typical: list[States] = field(default_factory=list)  # of the voltages, for their level
    steady: list[States] = field(default_factory=list)  # of all phases, for their wiring
    seen: dict[str, list[Floats]] = field(default_factory=dict)  # every live level
    votes: dict[float, int] = field(default_factory=dict)
    rates: set[float] = field(default_factory=set)
    run: Span | None = None  # the latest data without a gap, which may span the minutes

    @property
    def frequency(self) -> float | None:
        return max(self.votes, key=self.votes.__getitem__, default=None)

    def add(self, stretches: Iterable[Stretch], span: Span) -> None:
        for whole in stretches:
            first, last = (whole.index_at(time) for time in span)
            if last <= first:
                continue
            stretch = whole.part(first, last)
            self.channels |= stretch.channels.keys()
            self.rates.add(stretch.sample_rate)
            # A record in several sections has its say once, with what came before its event.
            sequel = self.run is not None and stretch.span.start - self.run.end < SECOND
            follows = self._extend_run(stretch)
            voltages = [name for name in stretch.channels if name in PHASE_VOLTAGES + LINE_VOLTAGES]
            frequency = _mains_frequency(stretch, voltages)
            frequency = frequency or _mains_frequency(stretch, stretch.channels)
            if frequency is None:
                continue
            if sequel and self.frequency and len(stretch) < _RECORD_S * stretch.sample_rate:
                frequency = self.frequency
            self.votes[frequency] = self.votes.get(frequency, 0) + len(stretch)
            if any(_is_supplied(stretch, channel, frequency) for channel in voltages):
                self._add_states(stretch, voltages, frequency, follows)
            elif not voltages:
                self._add_states(stretch, [], frequency, follows)

    def _extend_run(self, stretch: Stretch) -> bool:
        """Whether a stretch carries on from the one before."""
        start, end = stretch.span
        if self.run is not None and abs(start - self.run.end) < SECOND / stretch.sample_rate + 1:
            start = self.run.start
        self.run = Span(start, end)
        return start != stretch.span.start

    def _add_states(
        self, stretch: Stretch, voltages: list[str], frequency: float, follows: bool
    ) -> None:
        names = voltages + [name for name in PHASE_CURRENTS if name in stretch.channels]
        if not names:
            return
        states = States({name: live_phasors(stretch, name, frequency) for name in names})
        supply = States({name: states.phasors[name] for name in voltages})
        for name, phasors in supply.phasors.items():
            if phasors.any():
                self.seen.setdefault(name, []).append(np.abs(phasors[phasors != 0]))
        record = self.run is not None and self.run.end - self.run.start < _RECORD_S * SECOND
        if record and follows and self.typical:
            return
        steady = states[states.steady]
        self.steady.append(steady[:_OPENING_HALF_CYCLES] if record else steady)
        if not voltages or not supply.level.any():
            return
        if record or not supply.steady.any():
            self.typical.append(state_of_record(stretch, supply, frequency))
        else:
            self.typical.append(supply[supply.steady])


def _is_supplied(stretch: Stretch, channel: str, frequency: float) -> bool:
    """Whether any pair of cycles, among some spread over a stretch, is that of a live supply."""
    samples, cycle = stretch.channels[channel], stretch.sample_rate / frequency
    length = min(round(2 * cycle), len(samples))
    positions = np.arange(0, length, max(length // 256, 1))
    starts = np.unique(np.linspace(0, len(samples) - length, 240).astype(int))
    blocks = samples[starts[:, None] + positions].astype(np.float64)
    blocks -= blocks.mean(axis=1, keepdims=True)
    power = (blocks**2).sum(axis=1)
    angles = 2 * np.pi * positions / cycle
    waves = np.column_stack([np.sin(angles), np.cos(angles)])
    basis, _ = np.linalg.qr(waves - waves.mean(axis=0))
    sine = ((blocks @ basis) ** 2).sum(axis=1)
    lag = round(min(cycle * np.arange(1, 4), key=lambda each: abs(each - round(each))))
    lag = lag if starts[-1] >= lag else round(cycle)
    early = starts + lag <= starts[-1]
    change = samples[starts[early, None] + positions + lag] - blocks[early]
    repeats = change.var(axis=1) * len(positions) < 2 * (1 - _REPEATED_SHARE) * power[early]
    return bool(
        np.any(sine > _SINE_SHARE * power) or np.any(repeats & (sine > 0.75 * power)[early])
    )


def _mains_frequency(stretch: Stretch, channels: Iterable[str]) -> float | None:
    """50 or 60, by which is nearer to a clear spectral peak; None if there is none."""
    names = list(channels)
    # A record's first cycles come before its event. After a trip a line rings at its own pace.
    opening = stretch.part(0, min(len(stretch), round(0.06 * stretch.sample_rate)))
    record = len(stretch) < _RECORD_S * stretch.sample_rate
    return (
        (_spectral_peak(opening, names, 0.06, 0.9) if record else None)
        or _spectral_peak(stretch, names, 0.5, 0.3)
        or _spectral_peak(stretch, names, 0.06, 0.8)
    )


def _spectral_peak(
    stretch: Stretch, channels: list[str], length_s: float, least_share: float
) -> float | None:
    length = min(len(stretch), round(stretch.sample_rate * length_s))
    if length < 1.5 * stretch.sample_rate / 50:
        return None
    trials = np.arange(40.0, 71.0, 2.0)
    step = max(int(stretch.sample_rate // 4000), 1)
    positions = np.arange(0, length, step)
    taper = np.hanning(len(positions) + 2)[1:-1]
    basis = taper * np.exp(-2j * np.pi * np.outer(trials, positions) / stretch.sample_rate)
    power = np.zeros(len(trials))
    for channel in channels:
        for first in np.unique(np.linspace(0, len(stretch) - length, 8).astype(int)):
            block = stretch.channels[channel][first + positions].astype(np.float64)
            block -= block.mean()
            tones = 2 * np.abs(basis @ block / taper.sum()) ** 2
            if tones.max() > least_share * (taper @ block**2) / taper.sum():
                power += tones
    peak = trials[np.argmax(power)]
    return None if not 44 <= peak <= 66 else 50.0 if peak < 55 else 60.0


def _settle_voltage(meter: Meter, healthy: Levels, looks: list[_Look]) -> None:
    levels = healthy.by_channel
    recorded = set().union(*(look.channels for look in looks))
    highest = max(levels.values(), default=0.0)
    live = {channel: level for channel, level in levels.items() if level > _DEAD_PU * highest}
    judged = supply_voltages(live)
    if not judged:
        if meter.nominal_voltage is None and supply_voltages(recorded):
            meter.warning = (
                f"Meter {meter.meter_id} shows no live voltage, so only its currents are judged. "
                "List its nominal voltage with --meters."
            )
        return
    level = float(np.median([live[channel] for channel in judged]))
    own_levels = meter.nominal_voltage is None
    if meter.nominal_voltage is None:
        meter.nominal_voltage, meter.inferred = _rounded(level), True
        if healthy.doubt:
            meter.warning = (
                f"Meter {meter.meter_id} has a nominal voltage of {meter.nominal_voltage:g} that "
                f"may be wrong: {healthy.doubt}. List its nominal voltage with --meters."
            )
    elif not _ever_near(meter.nominal_voltage, judged, looks):
        own_levels = True
        meter.warning = (
            f"Meter {meter.meter_id} runs at {level:.5g}, far from its nominal voltage of "
            f"{meter.nominal_voltage:g}: most likely "
            f"{_likely_cause(level / meter.nominal_voltage)}. "
            "Its own level is used as 1 pu until you correct the meters file."
        )
    if own_levels:
        for channel, own in live.items():
            reference = _rounded(own if abs(own / level - 1) > _SAME_SCALE else level)
            if reference != meter.nominal_voltage:
                meter.reference_voltages[channel] = reference
    _set_dead_channels_aside(meter, recorded, level, looks)


def _ever_near(nominal: float, channels: list[str], looks: list[_Look]) -> bool:
    low, high = (nominal * bound for bound in _NEAR_NOMINAL)
    seen = [each for look in looks for name in channels for each in look.seen.get(name, [])]
    return any(np.any((low <= levels) & (levels <= high)) for levels in seen)


def _set_dead_channels_aside(
    meter: Meter, recorded: set[str], level: float, looks: list[_Look]
) -> None:
    """An input that was never wired would otherwise be one endless sag, hiding all others."""
    dead = [
        channel
        for channel in supply_voltages(recorded)
        if not any(
            levels.max() > _DEAD_PU * level
            for look in looks
            for levels in look.seen.get(channel, [])
        )
    ]
    if dead:
        meter.reference_voltages |= dict.fromkeys(dead, 0.0)
        meter.warning = meter.warning or (
            f"Meter {meter.meter_id} has no voltage on {', '.join(dead)}, which is not judged "
            "until it comes alive. Check the wiring and the fuses."
        )


def _likely_cause(ratio: float) -> str:
    for factor, cause in _LIKELY_CAUSES.items():
        if abs(ratio / factor - 1) < 0.1:
            return cause
    return "a transformer ratio or a scale factor is missing"


def _rounded(level: float) -> float:
    return float(f"{level:.4g}")
