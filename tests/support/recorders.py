"""Random glitches, oscillations and the real events that resemble them."""

from dataclasses import replace

import numpy as np

from pqspark import Recording
from pqspark.signal.stretch import assemble
from pqspark.simulate.defects import Fault, IncipientFault, OpenTap, VtNotching
from pqspark.simulate.glitches import with_glitch
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.oscillations import PoleSlip, PowerSwing, SubsynchronousMode
from pqspark.simulate.voltage import Variation
from pqspark.simulate.waveform import Transient
from pqspark.tables.archive import GLITCH_NOTE

SIX = ("va", "vb", "vc", "ia", "ib", "ic")
LAYOUTS = [SIX, SIX, (*SIX, "in"), SIX[:3], ("va", "ia"), ("va",)]
RATES = [400, 960, 1000, 1600, 3840, 4096, 6400, 7680, 15360]


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def whole(recordings):
    (stretch,) = assemble(recordings)
    return Recording("m", int(stretch.clock.time_ns(0)), stretch.sample_rate, stretch.channels)


def random_meter(random, **fixed):
    drawn = {
        "meter_id": "m",
        "seed": int(random.integers(10**6)),
        "duration_s": random.choice([0.6, 2.0, 5.0]),
        "sample_rate": float(random.choice(RATES)),
        "channels": LAYOUTS[random.integers(len(LAYOUTS))],
        "nominal_frequency": random.choice([50.0, 60.0]),
        "frequency_offset_hz": random.uniform(-0.1, 0.1),
        "snr_db": random.uniform(40, 70),
        "adc_bits": random.choice([12, 16, 16, None]),
    }
    return SimulatedMeter(**drawn | fixed)


def glitched(recording, kind, random):
    """A glitch of one sample up to a quarter of the recording; one in four is on one channel."""
    first = int(random.uniform(0.3, 0.45) * len(recording))
    count = 1 if kind == "spike" else int(spread(random, 1, len(recording) / 4))
    names = [str(random.choice(list(recording.channels)))] if random.random() < 0.25 else None
    draw = first, count, names, random.choice([-1, 1]) * spread(random, 0.1, 3)
    return with_glitch(recording, kind, *draw), draw


def outcome(tables, strict=True):
    """What became of one disturbance: blamed on the grid, a gap, an event, split, or unseen."""
    causes = tables["events"].cause
    own = int((causes == "recorder_fault").sum())
    gap = any(note.startswith(GLITCH_NOTE) for row in tables["coverage"].notes for note in row)
    if own < len(causes) and (strict or not (own or gap)):
        return "blamed"
    return "split" if own > 1 else "event" if own else "gap" if gap else "unseen"


def real_lookalike(random):
    """A meter with a brief or abrupt event of the grid."""
    meter = random_meter(random, duration_s=1.5)
    start, cycles = random.uniform(0.4, 0.6), spread(random, 0.25, 4)
    length = cycles / meter.nominal_frequency
    choices = [
        IncipientFault(start, random.uniform(0.25, 0.5), peak_pu=spread(random, 1, 10)),
        IncipientFault(start, 0.25, dip_pu=random.uniform(0.05, 0.6)),
        OpenTap(start, cycles, dip_pu=random.uniform(0.01, 0.1)),
        OpenTap(start, 0.5),
        Fault(start, length, open_s=random.choice([0, 0.3])),
        Fault(start, 0.05, "abc", residual_pu=0.02, current_pu=40),  # It clips.
        Variation(start, spread(random, 0.01, 2), 0.0),
        Variation(start, length, 2.2),  # So does this.
        Variation(start, 5, random.uniform(0.9, 0.98), phase_jump_deg=random.uniform(-30, 30)),
        VtNotching(start),
        Transient(start, frequency_hz=min(600, meter.sample_rate / 3)),
    ]
    return replace(meter, disturbances=[choices[random.integers(len(choices))]])


def random_oscillation(random, kind):
    """A meter with a swing, a slip or a mode that grows, holds or dies away."""
    hertz = {"swing": spread(random, 0.1, 3), "slip": spread(random, 0.3, 3)}.get(kind)
    length = random.uniform(4, 12) / hertz if hertz else random.uniform(1.5, 10)
    change, largest = random.choice([-3, -1, 0, 1, 3]), spread(random, 0.02, 0.25)
    size = largest * np.exp(-max(change, 0))
    start = random.uniform(4, 5)
    if kind == "slip":
        each = PoleSlip(start, length, hertz, random.uniform(0.1, 0.5), current_pu=5)
    elif kind == "swing":
        each = PowerSwing(start, length, hertz, size, change / length, 3 * size)
    else:
        hertz = random.uniform(5, 45)
        each = SubsynchronousMode(start, length, hertz, size, change / length, 4 * size)
    rate = float(random.choice(RATES[:4]))
    return random_meter(random, duration_s=length + 12, sample_rate=rate, disturbances=[each])
