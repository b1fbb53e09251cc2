"""What a meter makes of a solution: a longer, restless, noisy, quantised record."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import POINTS
from benchmarks.feeders.network import SETTLED
from pqspark.signal.compiled import compiled

SIX_CHANNELS = ("va", "vb", "vc", "ia", "ib", "ic")

_SETTLED_SHARE = 0.002  # Of a channel's peak, between one cycle and its forecast.
_FILTER_CYCLES = 2


def sample(
    solution: np.ndarray, start: float, frequency: float, bases: Sequence[float], draw: Choices
) -> tuple[dict[str, np.ndarray], float]:
    """Channels at `draw["sample_rate"]`, and the seconds from the first sample to the event.

    Args:
        solution: Three voltages and three currents.
        start: When the event begins, in cycles.
        frequency: The nominal one.
        bases: The rms voltage and load current, which noise and full scale are relative to.
        draw: The recorder's and the record's properties.
    """
    per_cycle = draw.among("samples_per_cycle", {64: 3, 80: 1, 96: 1, 128: 3, 256: 1})
    rate = draw.setdefault("sample_rate", per_cycle * frequency)
    short = draw.chance("short", 0.35)
    before = draw.uniform("cycles_before", *((3, 15) if short else (15, 70)))
    after = draw.uniform("cycles_after", *((0, 6) if short else (15, 60)))
    waves, added = _extended(
        solution, max(math.ceil(before), 0) + _FILTER_CYCLES, round(after), draw
    )
    if draw.chance("saturating", 0.15):
        knee = math.sqrt(2) * bases[1] * draw.spread("knee_share", 8, 60)
        waves[3:] = [_through_ct(each, knee, POINTS) for each in waves[3:]]
    cutoff = min(draw.uniform("cutoff", 0.3, 0.5) * rate / (POINTS * frequency) * 2, 0.9)
    waves = sosfilt(butter(draw.among("filter_order", {2: 1, 4: 1}), cutoff, output="sos"), waves)

    true_frequency = frequency + draw.uniform("offset_hz", -0.08, 0.08)
    first = (start + added - before) * POINTS
    last = min(first + POINTS * draw.get("cycles", math.inf), waves.shape[1] - 1)
    positions = np.arange(first, last, POINTS * true_frequency / rate)
    grid = np.arange(waves.shape[1])
    waves = np.array([np.interp(positions, grid, each) for each in waves])
    _stir(waves, bases[1], round(rate / frequency), draw)
    return _sensed(waves, bases, rate, draw), before / true_frequency


def _extended(
    solution: np.ndarray, before: int, after: int, draw: Choices
) -> tuple[np.ndarray, int]:
    """The settled cycle repeated before, and the last one carried on after if it can be."""
    cycles = solution.astype(float).reshape(6, -1, POINTS)[:, SETTLED - 1 :]
    earlier, later = np.diff(cycles[:, -3:], axis=1).transpose(1, 0, 2)
    decay = np.clip((earlier * later).sum(1) / ((earlier**2).sum(1) + 1e-12), 0, 0.95)[:, None]
    errors = (later - decay * earlier).std(axis=1)
    settled = np.all(errors <= _SETTLED_SHARE * np.abs(cycles).max(axis=(1, 2)) + 1e-3)
    steps = np.arange(1, 1 + after * bool(settled and not draw.get("unsettled")))
    tail = cycles[:, -1:] + np.cumsum(decay**steps, axis=1)[..., None] * later[:, None]
    lead = np.repeat(cycles[:, :1], before, axis=1)
    return np.concatenate([lead, cycles, tail], axis=1).reshape(6, -1), before - SETTLED + 1


@compiled
def _through_ct(current: np.ndarray, knee: float, points: int) -> np.ndarray:
    """A resistive burden, and a core that passes nothing more once its flux is at the knee."""
    secondary, flux, step = np.empty_like(current), 0.0, 2 * np.pi / points
    for index in range(len(current)):
        free = flux * (1 - 0.002 * step) + step * current[index]
        excess = np.sign(free) * max(abs(free) - knee, 0.0)
        magnetising = excess / (0.15 + step)
        flux = free - step * magnetising
        secondary[index] = current[index] - magnetising
    return secondary


def _stir(waves: np.ndarray, load_a: float, cycle: int, draw: Choices) -> None:
    """Let the load wander, and the voltage with it. A fault's current is left as it is."""
    random, count = draw.random("restless"), waves.shape[1]
    knots = np.arange(0, count + 2 * cycle, 2 * cycle)
    keep = 1 - 1 / draw.spread("restless_memory", 4, 60)
    walks = lfilter([math.sqrt(1 - keep**2)], [1, -keep], random.standard_normal((4, len(knots))))
    size = draw.spread("restless", 0.001, 0.02)
    for phase in range(3):
        wander = size * np.interp(np.arange(count), knots, walks[3] + 0.4 * walks[phase])
        waves[phase] *= 1 - 0.02 * wander
        waves[3 + phase] += wander * np.clip(waves[3 + phase], -2 * load_a, 2 * load_a)


def _sensed(
    waves: np.ndarray, bases: Sequence[float], rate: float, draw: Choices
) -> dict[str, np.ndarray]:
    random, channels = draw.random("noise"), {}
    noise_db = {"v": draw.uniform("voltage_db", 50, 72), "i": draw.uniform("current_db", 36, 62)}
    # A sensor that hangs on an overhead wire picks up the other phases too.
    waves[:3] -= draw.get("crosstalk", 0) * waves[:3].mean(axis=0)
    for name in draw.setdefault("channels", SIX_CHANNELS):
        quantity, phases = name[0], ["abc".index(each) for each in name[1:]]
        base, row = (bases[0], 0) if quantity == "v" else (bases[1], 3)
        wave = waves[row + phases[0]] - (waves[phases[1]] if phases[1:] else 0)
        if quantity == "i" and (coupling_s := draw.get("coupling_s")):
            keep = 1 - 1 / (coupling_s * rate)
            wave = lfilter([keep, -keep], [1, -keep], wave)
        noise = random.standard_normal(len(wave))
        if quantity == "i" and (share := draw.get("impulses")):
            noise += (random.random(len(wave)) < share) * random.standard_t(3, len(wave)) * 5
        wave = wave + noise * base * 10 ** (-noise_db[quantity] / 20)
        wave *= 1 + random.uniform(-1, 1) * draw.get("gain_error", 0.002)
        full_scale = base * (5 if quantity == "v" else draw.get("full_scale", 1500))
        step = base * (1.5e-4 if quantity == "v" else draw.spread("current_step", 3e-4, 5e-3))
        channels[name] = (np.rint(np.clip(wave, -full_scale, full_scale) / step) * step).astype(
            "f4"
        )
    return channels
