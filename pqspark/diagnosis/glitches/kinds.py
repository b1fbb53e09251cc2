"""A test for each kind of glitch. Each asks for something that no circuit can do."""

import math
from dataclasses import dataclass, field

import numpy as np

from pqspark.diagnosis.glitches.surroundings import Surroundings
from pqspark.signal.arrays import Floats, Mask, Samples

#: Of a longer hold only the two ends are found, and the stitch joins them.
LONGEST_GLITCH_S = 2.0

#: Of the peak: a dead input may rest this far from the waveform's middle.
DEAD_SHARE = 0.1

_QUICKEST_BREAK_CYCLES = 3  # No switch opens and closes again sooner.
_NOISY_STEPS = {"v": 0.4, "i": 0.8}  # Rounding alone is 0.29. With more, a dead input flickers.
_ABRUPT = 0.25  # Of the peak: inductance lets no current jump so far from one sample to the next.
_CERTAIN_SAMPLES = 12  # So many that are equal to the last bit, over all channels, are no chance.
_LEAST_COPY = 8  # Samples that repeat others than those just before them.
_LEAST_SPIKE = 0.02  # Of the peak. No detector looks at less.
_LONE_SPIKE = 10.0  # Times the impulses that a current's sensor has of its own.
_SPIKE_TAILS = 0.05  # Of its height. An anti-alias filter leaves more beside a real impulse.
_SURE_RUN = 5  # Equal samples that need no more than a doubtful deviation beside them.
_CLEAN = 0.04  # Of its peak: a voltage with more between its cycles is not in a steady state.
_WHOLE = 0.2  # Of a sample; or half a degree, if that is more.
_LEFT_OVER = {True: 0.8, False: 0.28}  # Of the change: by whether it is whole samples on all.
_STANDS_OUT = 6.0  # Times the noise: a slip that is not whole samples on all channels.
_LEAST_SLIP = math.radians(1)  # Or most of a sample. Any load that is switched gives less.
_LEAST_EVIDENCE = 120.0  # The fall in χ² when a splice is allowed for.
_PLAIN_SLIP = math.radians(10)  # Switching seldom turns a voltage further.
_SMEARED_SAMPLES = 3  # Either side of a splice that was made before a decimating filter.


@dataclass(frozen=True)
class Glitch:
    """Samples of a stretch that are not the grid's. A splice has `first == last`."""

    kind: str  # frozen, zeroed, repeated, spliced, spike; or stuck and unstuck, at a long hold
    first: int
    last: int
    channels: list[str]
    measurements: dict[str, float] = field(default_factory=dict)


def held(around: Surroundings, row: int, at: int) -> Glitch | None:
    """One value, where the waveform should have moved."""
    reach = round(LONGEST_GLITCH_S * around.signals.sample_rate)
    first, last = _extent(around.signals.channels[around.names[row]], at, 0, reach + 1)
    if last - first < (2 if around.is_clear(row) else _SURE_RUN) or not around.alive[row]:
        return None
    hit = _hit(around, first, last) & around.alive & around.phase
    hit[row] = True
    if not (around.healthy_until(first) and _all_still(around, hit, first, last, at)):
        return None
    inner = around.samples(first, min(last, at + 2 * around.cycle))
    hit |= np.ptp(inner[:, 1:-1] if last - first > 4 else inner, axis=1) == 0
    values, own = around.samples(at, at + 1)[:, 0], hit & around.alive
    resting = np.abs(values - around.healthy.mean(axis=1)) < DEAD_SHARE * around.scales
    dead = bool(np.all((resting | (values == 0))[own]))
    lasting = last - first > reach or last + around.cycle > around.length
    if dead and not _is_no_break(around, row, first, last, lasting):
        return None
    certain = not dead and own.sum() > 1 and (last - first - 1) * own.sum() >= _CERTAIN_SAMPLES
    if lasting and not (certain or last - first > around.cycle):
        return None
    if not (certain or (_is_clean(around) and (lasting or around.resumes(last, own)))):
        return None
    if last - first > reach:
        return Glitch("stuck", first, first, _named(around, hit))
    return Glitch("zeroed" if dead else "frozen", first, last, _named(around, hit))


def _all_still(around: Surroundings, hit: Mask, first: int, last: int, at: int) -> bool:
    """A coarse ADC can lengthen one channel's run by chance, so the others' are shorter."""
    for row in np.flatnonzero(hit):
        start, end = _extent(around.signals.channels[around.names[row]], at, 0, last - first)
        outside = np.ones(around.end - around.start, bool)
        outside[max(start - around.start, 0) : end - around.start] = False
        outside[last - around.start :] = False
        if end - start < max((last - first) / 2, 2) or np.any(around.excess[row, outside] > 1.5):
            return False
    return True


def _is_no_break(around: Surroundings, row: int, first: int, last: int, lasting: bool) -> bool:
    """Whether a hold at zero is more than an interruption, a trip or an open contact."""
    noise = around.noise_in_steps(row)
    noisy = noise > _NOISY_STEPS[around.names[row][0]]
    if around.voltage[row]:
        return noisy or (not lasting and last - first <= _QUICKEST_BREAK_CYCLES * around.period)
    if lasting or noise == 0:
        return False
    edges = around.samples(first - 1, first + 1)[row], around.samples(last - 1, last + 1)[row]
    abrupt = max(np.ptp(each) for each in edges) > around.peaks[row] * (
        _ABRUPT + 2 * np.pi / around.period
    )
    sag = around.deviation[around.voltage, max(first - around.start, 0) : last - around.start]
    chance = (1.1 + 3 / math.sqrt(last - first)) * around.noise[around.voltage]
    unmoved = sag.size > 0 and np.all(np.sqrt((sag**2).mean(axis=1)) < chance)
    return noisy or bool(abrupt and unmoved)


def repeated(around: Surroundings, row: int, at: int) -> Glitch | None:
    """A copy of earlier samples, noise and all."""
    if not around.alive[row]:
        return None
    samples = around.signals.channels[around.names[row]]
    reach = round(LONGEST_GLITCH_S * around.signals.sample_rate)
    lags = 2 + np.flatnonzero(samples[max(at - reach, 0) : at - 1][::-1] == samples[at])
    cyclic = np.abs(lags - np.rint(lags / around.period) * around.period) < 0.3
    if cyclic.any() and around.noise_in_steps(row) < _NOISY_STEPS["v"]:
        lags = lags[~cyclic]  # A waveform without noise repeats itself anyway.
    near = np.arange(at - 1, min(at + _LEAST_COPY, around.length))
    matches = (samples[np.maximum(near - lags[:, None], 0)] == samples[near]).sum(axis=1)
    likeliest = np.argsort(-np.minimum(matches / np.minimum(lags, _LEAST_COPY), 1), kind="stable")
    for lag in lags[likeliest[:3]].tolist():
        first, last = _extent(samples, at, lag, reach + 1)
        if not min(lag, _LEAST_COPY) <= last - first <= reach or np.ptp(samples[first:last]) == 0:
            continue
        if abs(lag - round(lag / around.period) * around.period) < 0.3 and last - first < lag:
            continue
        if last - first < _SURE_RUN and not around.is_clear(row):
            continue
        hit = _hit(around, first, last) & around.alive & around.phase
        hit[row] = True
        copied = around.samples(at, at + 1)[:, 0] == around.samples(at - lag, at - lag + 1)[:, 0]
        whole, hit = np.all(copied[hit]), hit | copied & around.alive
        if whole and around.healthy_until(first) and around.resumes(last, hit):
            return Glitch("repeated", first, last, _named(around, hit))
    return None


def spike(around: Surroundings, row: int, at: int) -> Glitch | None:
    """A sample far from its neighbours, on one channel or on all, with nothing before or after."""
    sizes, at = np.abs(around.deviation), at - around.start
    high = np.flatnonzero(sizes[row] > max(sizes[row, at] / 2, around.limits[row]))
    first, last = int(high[0]), int(high[-1]) + 1
    hit = around.excess[:, first:last].min(axis=1) > 1
    phases = hit & around.phase
    everywhere = bool(np.all(hit[around.phase & (around.voltage == around.voltage.any())]))
    widest = min(3, around.period / 16) if everywhere and phases.sum() >= 3 else 1
    if not hit[row] or last - first > max(widest, 1) or not (everywhere or phases.sum() <= 1):
        return None
    if not around.is_clear(row) or last + around.cycle // 2 > sizes.shape[1]:
        return None
    if not np.any(phases & around.voltage) and not _is_lone(around, hit, first, last):
        return None
    heights = sizes[:, first:last].max(axis=1)
    if heights[row] < _LEAST_SPIKE * around.scales[row]:
        return None
    beside = np.delete(sizes, np.s_[first:last], axis=1)
    tails = sizes[:, max(first - 2, 0) : first], sizes[:, last : last + 2]
    allowed = np.maximum(around.limits, _SPIKE_TAILS * heights)
    if np.any(np.hstack(tails)[hit] > allowed[hit, None]) or not _is_quiet(around, beside):
        return None
    size = {"spike_pu": float(heights[row] / max(around.scales[row], around.limits[row]))}
    return Glitch("spike", around.start + first, around.start + last, _named(around, hit), size)


def _is_lone(around: Surroundings, hit: Mask, first: int, last: int) -> bool:
    """An arc's discharge can be one sample of current, but other inputs then show it too."""
    near = around.excess[around.voltage & ~hit, max(first - 1, 0) : last + 2]
    height = np.abs(around.deviation[:, first:last]).max(axis=1)
    if not np.any((height > _LONE_SPIKE * around.outliers)[hit]):
        return False
    supplied = around.voltage.any()
    alone = hit.sum() == 1 or not supplied
    return bool(alone and np.all(near < 1) and (_is_clean(around) or not supplied))


def _is_clean(around: Surroundings) -> bool:
    """Whether the live voltages, or else the currents, were in a steady state."""
    rows = around.alive & around.phase
    rows &= around.voltage == np.any(rows & around.voltage)
    return bool(rows.any() and np.all((around.noise < _CLEAN * around.peaks)[rows]))


def _is_quiet(around: Surroundings, errors: Floats) -> bool:
    rms = np.sqrt((errors**2).mean(axis=1))
    return bool(
        np.all(rms < np.where(around.voltage, 0.6, 1.5) * around.limits)
        and np.all((errors.max(axis=1) < 2 * around.limits)[around.voltage])
    )


def spliced(around: Surroundings) -> Glitch | None:
    """The same waveform, harmonics and all, goes on from another instant."""
    settled = around.end - around.cycle
    if settled < around.start + around.cycle:
        return None
    changes = np.sqrt((around.deviation[:, -around.cycle :] ** 2).mean(axis=1))
    moved = changes > np.maximum(1.3 * around.noise, 0.003 * around.scales)
    moved &= around.alive & around.phase
    leading = moved & (around.voltage == np.any(moved & around.voltage))
    if not leading.any() or not _is_clean(around):
        return None
    if not np.any(leading & around.voltage):
        leading = np.arange(len(moved)) == np.argmax(leading * changes / around.noise)
    shift = around.shift_at(settled, leading)
    angle = 2 * np.pi * shift / around.period
    if abs(angle) < _LEAST_SLIP and abs(shift) < 0.7:
        return None
    shifted = around.error(around.start, around.end, shift)
    choices = [np.ones(len(moved), bool)] if np.any(leading & around.voltage) else []
    if not around.voltage.any() and abs(angle) > _PLAIN_SLIP / 4:
        choices.append(np.ones(len(moved), bool))
    if leading.sum() == 1 and (np.any(leading & around.voltage) or abs(angle) > _PLAIN_SLIP / 2):
        choices.append(leading)
    stands_out = np.all((changes > _STANDS_OUT * around.noise)[leading])
    whole = round(shift) != 0 and abs(shift - round(shift)) < max(_WHOLE, around.period / 720)
    for hit in choices:
        if not (stands_out or (whole and hit.all())):
            continue
        after = np.where(hit[:, None], shifted, around.deviation)
        at = _splice(around, after, angle, hit, _LEFT_OVER[bool(whole and hit.all())])
        if at is not None:
            turned = {"phase_jump_deg": math.degrees(angle)}
            return Glitch("spliced", at, at, _named(around, hit), turned)
    return None


def _splice(
    around: Surroundings, after: Floats, angle: float, hit: Mask, share: float
) -> int | None:
    """Where the healthy waveform gives way to the shifted one, if that leaves only noise."""
    before, weights = around.deviation, around.noise**-2
    at = int(np.argmin(np.cumsum(np.append(0, weights @ (before**2 - after**2)))))
    errors = np.abs(np.hstack([before[:, :at], after[:, at:]]))
    jump = 2 * abs(math.sin(angle / 2)) * around.scales
    plain = abs(angle) > _PLAIN_SLIP and np.any(hit & around.voltage)
    if plain:
        near = errors[:, max(at - _SMEARED_SAMPLES, 0) : at + _SMEARED_SAMPLES]
        near[near < 0.7 * jump[:, None]] = 0
    # A current beside a voltage need only agree; alone it must be as exact as a voltage.
    witness = ~around.voltage & np.any(hit & around.voltage) | ~hit & ~around.voltage
    slack = np.where(
        witness,
        np.minimum(0.3 * jump, 0.2 * around.scales),
        np.minimum(0.04 * jump, np.where(around.voltage, 0.015, 0.05) * around.scales),
    )
    rms = np.sqrt((errors**2).mean(axis=1))
    chance = 1 + 4 / math.sqrt(errors.shape[1])
    fits = rms < np.where(around.voltage, 1.1, 2.5) * chance * around.noise + slack
    fits &= witness | (errors.max(axis=1) < 1.3 * around.limits + 3 * slack)
    # Switching that turns a voltage changes its size too.
    actual = around.samples(around.start + at, around.end)
    actual -= around.healthy[:, -around.cycle :].mean(axis=1, keepdims=True)
    gain = np.abs((actual * after[:, at:]).sum(axis=1)) / ((actual**2).sum(axis=1) + 1e-60)
    doubt = 6 * around.noise / (around.peaks + 1e-30) / math.sqrt(around.cycle)
    fits &= ~(around.voltage & around.alive) | (gain < np.minimum(0.1 * abs(angle), 0.01) + doubt)
    unshifted = np.sqrt((before**2).mean(axis=1))
    gains = errors.shape[1] * (unshifted**2 - rms**2) / np.maximum(rms, around.noise) ** 2
    own = hit & ~witness & around.alive & around.phase
    explains = np.all((rms < share * unshifted)[own]) and gains[own].sum() > _LEAST_EVIDENCE
    return around.start + at if explains and fits[around.phase].all() else None


def _hit(around: Surroundings, first: int, last: int) -> Mask:
    """The channels that deviate in a range: a current by more than a sensor's odd impulse."""
    excess = around.excess[:, max(first - around.start, 0) : last - around.start]
    plainly = np.sqrt((excess**2).mean(axis=1)) > 1
    return np.asarray(plainly | (around.voltage & (excess.max(axis=1) > 1.5)))


def _named(around: Surroundings, rows: Mask) -> list[str]:
    return [name for name, chosen in zip(around.names, rows, strict=True) if chosen]


def _extent(samples: Samples, at: int, lag: int, reach: int) -> tuple[int, int]:
    """The run round `at` that equals the samples `lag` earlier; with no lag, the one at `at`."""
    for width in (16, reach):  # Nearly every run is short.
        first, last = max(at - width, lag), min(at + width, len(samples))
        other = samples[first - lag : last - lag] if lag else samples[at]
        breaks = first + np.flatnonzero(samples[first:last] != other)
        earlier, later = breaks[breaks < at], breaks[breaks > at]
        if len(earlier) and len(later):
            break
    return int(earlier[-1]) + 1 if len(earlier) else first, int(later[0]) if len(later) else last
