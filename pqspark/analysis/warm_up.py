"""Compile and cache the kernels before a job needs them: python -m pqspark.analysis.warm_up"""

import numpy as np

from pqspark.analysis.in_memory import analyze_recordings
from pqspark.formats.stored_frames import decode, encode
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Step, Variation
from pqspark.tables import WAVEFORMS


def warm_up() -> None:
    meter = SimulatedMeter(
        sample_rate=7680.0, disturbances=[Step(10.0, 0.006), Variation(20.0, 0.2, 0.5, "a")]
    )
    analyze_recordings(meter.recordings(), config={"interval": "1min"})
    frame = encode(next(next(meter.recordings()).frames()), compress=True)
    list(decode(WAVEFORMS.to_arrow([frame]), np.arange(1)))


if __name__ == "__main__":
    warm_up()
