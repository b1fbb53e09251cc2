"""An event's stored samples as lines to draw, of bounded length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pqspark.analysis.window import signals_of
from pqspark.report import fundamentals
from pqspark.signal.arrays import Samples
from pqspark.signal.channels import in_order
from pqspark.signal.recording import Recording
from pqspark.signal.signals import FEWEST_CYCLES, Signals
from pqspark.signal.stretch import assemble
from pqspark.tables.archive import Meter

#: A trace is one line. `times_ms` count from its `start_time`; a waveform has only `step_ms`.
TRACE_COLUMNS = {
    "event_id": "string",
    "channel": "string",
    "kind": "string",  # samples, envelope, rms, change, or a kind of `fundamentals`
    "start_time": "bigint",
    "step_ms": "double",
    "times_ms": "array<float>",
    "values": "array<float>",
}

_ONSET_CYCLES = 14  # Six are stored before an event, so this shows its first eight.


def event_traces(waveforms: pd.DataFrame, meter: Meter, points: int) -> pd.DataFrame:
    """The traces of one event's rows of `event_waveforms`, whose times are in microseconds.

    No waveform gets more than about `points`, and most go to its onset.
    """
    rows: list[tuple[Any, ...]] = []
    parts = waveforms.groupby(["event_id", "start_time", "sample_rate"])
    for (event_id, start, rate), part in parts:
        channels = dict(zip(part.channel, part.samples, strict=True))
        onset = round(_ONSET_CYCLES * rate / (meter.nominal_frequency or 50.0))
        for channel in in_order(channels):
            for first, stride, values in _thinned(np.asarray(channels[channel]), onset, points):
                kind, begins = "samples" if stride == 1 else "envelope", round(first * 1e6 / rate)
                rows.append(
                    (event_id, channel, kind, start + begins, stride * 1e3 / rate, None, values)
                )
        for stretch in assemble([Recording(meter.meter_id, int(start) * 1000, rate, channels)]):
            signals = signals_of(stretch, meter)
            is_first = start == waveforms.start_time.min() and stretch.span.start <= start
            rows += [(event_id, *each) for each in _derived(signals, onset * is_first, points)]
    return pd.DataFrame(rows, columns=list(TRACE_COLUMNS))


def _derived(signals: Signals, onset: int, points: int) -> Iterator[tuple[Any, ...]]:
    """Rms values; and from two cycles up, what `fundamentals` gives, with the onset's change."""
    start, rate = signals.stretch.span.start, signals.sample_rate
    times_ms = ((signals.grid.times - start) / 1e3).astype(np.float32)
    for name in in_order(signals.channels):
        yield name, "rms", start, None, times_ms, signals.rms(name).astype(np.float32)
    if len(times_ms) < 2 * FEWEST_CYCLES:
        return
    for name, kind, values in fundamentals.end_spectra(signals):
        yield name, kind, start, None, None, values.astype(np.float32)
    if not onset:
        return
    for name, kind, values in fundamentals.cycle_series(signals):
        yield name, kind, start, None, times_ms, values.astype(np.float32)
    for name in in_order(signals.channels):
        change = fundamentals.cycle_change(signals, name)
        shown = change if len(change) <= points // 2 else change[: onset + 1]
        stride, envelope = _envelope(shown, points // 2)
        yield name, "change", start, stride * 1e3 / rate, None, envelope


def _thinned(samples: Samples, onset: int, points: int) -> Iterator[tuple[int, float, Samples]]:
    """Parts of a waveform, each as its first index, the samples to a point, and the points."""
    if len(samples) <= points:
        yield 0, 1, samples
        return
    yield 0, *_envelope(samples[: onset + 1], points * 2 // 3)
    if len(samples) > onset + 1:
        yield onset, *_envelope(samples[onset:], points // 3)


def _envelope(samples: Samples, points: int) -> tuple[float, Samples]:
    """The lowest and highest of each run of samples, in their order, so that no spike is lost."""
    if len(samples) <= points:
        return 1, samples
    run = -(-2 * len(samples) // points)
    runs = np.pad(samples, (0, -len(samples) % run), "edge").reshape(-1, run)
    extremes = np.sort(np.stack([runs.argmin(axis=1), runs.argmax(axis=1)], axis=1))
    return run / 2, np.take_along_axis(runs, extremes, axis=1).ravel()
