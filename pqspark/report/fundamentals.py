"""What a closer look at an event is drawn from: its change, phasors, spectra and power."""

from collections.abc import Iterator

import numpy as np

from pqspark.signal.arrays import Floats, Samples
from pqspark.signal.channels import in_order
from pqspark.signal.power import phase_voltage
from pqspark.signal.residuals import delayed
from pqspark.signal.rms import cycle_means
from pqspark.signal.signals import Signals

_SPECTRUM_CYCLES = 4  # Six are stored on either side of an event.
_HIGHEST_ORDER = 50


def period_of(signals: Signals) -> float:
    """In samples, at the start: a fault pulls the frequency that is tracked through it."""
    return float(signals.grid.periods[0])


def cycle_change(signals: Signals, channel: str) -> Samples:
    """The waveform less the cycle before it; 0 in the first cycle."""
    samples, period = signals.channels[channel].astype(np.float64), period_of(signals)
    return (samples - delayed(samples, period, period)).astype(np.float32)


def cycle_series(signals: Signals) -> Iterator[tuple[str, str, Floats]]:
    """For each crossing, by channel: the rms phasor's parts, and the fundamental's P and Q."""
    grid = signals.grid
    angles = 2 * np.pi / period_of(signals) * np.arange(len(signals.stretch))
    tones = np.cos(angles).astype(np.float32), -np.sin(angles).astype(np.float32)
    phasors = {}
    for name in in_order(signals.channels):
        real, imaginary = (
            np.sqrt(2) * cycle_means(signals.channels[name], tone, grid.crossings, grid.periods)
            for tone in tones
        )
        phasors[name] = real + 1j * imaginary
        yield from ((name, "real", real), (name, "imaginary", imaginary))
    for name in signals.currents:
        if weights := phase_voltage(signals, name):
            voltage = sum(weight * phasors[each] for each, weight in weights.items())
            power = voltage * phasors[name].conj()
            yield from ((name, "active", power.real), (name, "reactive", power.imag))


def end_spectra(signals: Signals) -> Iterator[tuple[str, str, Floats]]:
    """By channel, the rms of each order from 1 in the first cycles (`before`) and the last."""
    count = len(signals.stretch)
    for kind, period in (("before", signals.grid.periods[0]), ("after", signals.grid.periods[-1])):
        cycles = min(_SPECTRUM_CYCLES, int(count / period / 3))
        if cycles < 2:  # A Hann window keeps the orders apart from two cycles up.
            return
        times = np.arange(int(cycles * period) + 1)
        window = np.sin(np.pi * times / (cycles * period)) ** 2
        orders = np.arange(1, min(_HIGHEST_ORDER, int(0.47 * period)) + 1)
        tones = np.exp(-2j * np.pi / period * np.outer(orders, times)) * window
        part = slice(len(times)) if kind == "before" else slice(count - len(times), count)
        for name in in_order(signals.channels):
            sizes = np.abs(tones @ signals.channels[name][part])
            yield name, kind, np.sqrt(2) * sizes / window.sum()
