"""The detectors: one file for each published method, registered in its family's `FAMILY`."""

from pqspark.detectors import abnormality, sequential, steps
from pqspark.detectors.base import Detector
from pqspark.detectors.oscillation import Oscillation
from pqspark.detectors.voltage_variation import VoltageVariation

_ALL: list[type[Detector]] = [
    VoltageVariation,
    *steps.FAMILY,
    *abnormality.FAMILY,
    *sequential.FAMILY,
    Oscillation,
]

DETECTORS = {detector.name: detector for detector in _ALL}
