"""A meter's channels on one grid, though each has times of its own."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqspark.formats.interpolation import sampled_at
from pqspark.formats.pqdif.observations import Waveform
from pqspark.signal.arrays import Floats
from pqspark.signal.readings import Readings, fit_frames
from pqspark.signal.recording import Recording
from pqspark.times import SECOND_NS

_FLOAT32_ERROR = 2e-7  # of a step that was stored in 32 bits
_SAME_INSTANT = 1e-3  # samples


def even_rate(times_s: Floats) -> float | None:
    """The roundest rate that evenly spaced times allow: 15,360 Hz for 15,359.999."""
    span = float(times_s[-1] - times_s[0])
    scatter = float(np.abs(times_s - np.linspace(times_s[0], times_s[-1], len(times_s))).max())
    if span < 1 / SECOND_NS or scatter > span / len(times_s) / 4:
        return None
    rate, error = (len(times_s) - 1) / span, _FLOAT32_ERROR + scatter / span
    rounded = (round(rate, digits) for digits in range(7))
    return next((each for each in rounded if abs(each / rate - 1) <= error), rate)


def aligned(
    meter_id: str,
    start_ns: int,
    waveforms: Mapping[str, Waveform],
    frequency: float,
    reserve: Callable[[int], None],
) -> list[Recording]:
    """Channels that are slower than the fastest, or sampled between its instants, are resampled.

    `reserve` is told how many samples that will make.
    """
    first = next(iter(waveforms.values())).times_s
    if all(np.array_equal(each.times_s, first) for each in waveforms.values()):
        channels = {name: each.values for name, each in waveforms.items()}
        return _even_parts(meter_id, start_ns, first, channels)
    parts = [
        part
        for name, each in waveforms.items()
        for part in _even_parts(meter_id, start_ns, each.times_s, {name: each.values})
    ]
    by_span: dict[tuple[int, int], dict[str, NDArray[Any]]] = defaultdict(dict)
    if (grid := max(parts, key=lambda each: each.sample_rate, default=None)) is None:
        return []
    for part in parts:
        for name, index, values in _on_grid(part, grid, frequency, reserve):
            by_span[index, len(values)][name] = values
    return [
        Recording(meter_id, grid.time_ns(index), grid.sample_rate, channels)
        for (index, _), channels in sorted(by_span.items())
    ]


def _even_parts(
    meter_id: str, start_ns: int, times_s: Floats, channels: Mapping[str, NDArray[Any]]
) -> list[Recording]:
    if rate := even_rate(times_s):
        return [Recording(meter_id, start_ns + round(times_s[0] * SECOND_NS), rate, channels)]
    times_ns = start_ns + np.rint(times_s * SECOND_NS).astype(np.int64)
    return fit_frames([Readings(meter_id, times_ns, channels)])


def _on_grid(
    part: Recording, grid: Recording, frequency: float, reserve: Callable[[int], None]
) -> Iterator[tuple[str, int, NDArray[Any]]]:
    """A part's channels, with the index on the grid at which they begin."""
    place = (part.start_ns - grid.start_ns) * grid.sample_rate / SECOND_NS
    ratio = grid.sample_rate / part.sample_rate
    first, last = (math.floor(each + 0.5) for each in (place, place + len(part) * ratio))
    for name, values in part.channels.items():
        if ratio == 1 and abs(place - first) < _SAME_INSTANT:
            yield name, first, values
            continue
        reserve(4 * (last - first))  # They are worked out in 64 bits.
        positions = (np.arange(first, last, dtype=np.float64) - place) / ratio
        yield name, first, sampled_at(values, positions, part.sample_rate / frequency)
