"""What a recorder's converter can resolve, and inputs that show nothing beyond that."""

import numpy as np

from pqspark.signal.arrays import Floats, Samples

_OFF_LATTICE = 0.1  # Of a step: how far rounding to float32 or to text may move a value.
_TOGGLED_VALUES = 3  # No waveform is drawn with so few.
_DITHERED_VALUES = 5  # The most counts that an idle input moves among,
_RESTING_SHARE = 0.7  # while it rests at one of them for this share of the time.


def adc_step(samples: Samples | Floats) -> float:
    """The step of which all differences between the samples are multiples; else zero."""
    ordered = np.sort(samples).astype(np.float64)
    gaps = ordered[1:] - ordered[:-1]
    if len(gaps := gaps[gaps > 0]) == 0:
        return 0.0
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    multiples = gaps / step
    return step if np.abs(multiples - np.rint(multiples)).max() < _OFF_LATTICE else 0.0


def only_toggles(samples: Samples | Floats) -> bool:
    """Whether an input is flat, or moves by no more than a count or two."""
    if len(set(samples[:: max(len(samples) // 23, 1)].tolist())) > _DITHERED_VALUES:
        return False  # As nearly always, a few samples settle it.
    _, counts = np.unique(samples, return_counts=True)
    return len(counts) <= _TOGGLED_VALUES or (
        len(counts) <= _DITHERED_VALUES and bool(counts.max() > _RESTING_SHARE * len(samples))
    )


def is_idle(samples: Samples | Floats, period: float) -> bool:
    """Whether two cycles or more hold no waveform: only toggling, or noise that never repeats."""
    cycle = round(period)
    if only_toggles(samples):
        return True
    # Two cycles of noise differ by 1.41 times what each holds.
    return len(samples) >= 2 * cycle and bool(
        (samples[cycle:] - samples[:-cycle]).std() > 1.2 * samples.std()
        and np.diff(samples).std() > 0.5 * samples.std()
    )
