"""Where a fault was, and what protection did about it.

A window measures each stage of a fault without line data. The stitch turns stages into distances
and sequences, so line data that comes later needs no sample read again.
"""

from pqspark.diagnosis.location.distance import distance_km, locate_faults
from pqspark.diagnosis.location.sequences import fault_sequences, select_stages
from pqspark.diagnosis.location.stages import find_closings, measure_faults

__all__ = [
    "distance_km",
    "fault_sequences",
    "find_closings",
    "locate_faults",
    "measure_faults",
    "select_stages",
]
