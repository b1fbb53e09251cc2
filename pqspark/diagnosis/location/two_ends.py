"""A fault's place from both ends of its line, whose clocks need not agree."""

import math
from typing import NamedTuple

import numpy as np

from pqspark.diagnosis.location.waves import TO_SEQUENCES, Phasors
from pqspark.tables.archive import Meter
from pqspark.tables.faults import FaultStage
from pqspark.times import DAY

_GAIN_ERROR = 0.02  # between the two ends' transformers
_LINE_ERROR = 0.03  # of the line's length, from its constants and its sag
_WIDEST_SHARE = 0.25  # of the line, either way

#: Two records are of one fault if they agree on its voltage to this share of the healthy one.
_LARGEST_MISMATCH = 0.05


class Place(NamedTuple):
    km: float
    spread_km: float


class _End(NamedTuple):
    """One end's voltage and current, each as a pair."""

    before: Phasors  # positive sequence
    during: Phasors  # positive sequence
    driven: Phasors  # what the fault alone drives: the negative sequence, or the positive's change

    @classmethod
    def of(cls, stage: FaultStage) -> "_End":
        phases = np.array(stage.phasors).view(np.complex128).reshape(2, 2, 3)
        before, during = phases @ TO_SEQUENCES.T
        _, one, other = np.abs(before[0]) + np.abs(during[0])
        positive, negative = (1, 2) if one >= other else (2, 1)  # The phases may turn a, c, b.
        driven = (during - before)[:, positive if stage.fault_type == "abc" else negative]
        return cls(before[:, positive], during[:, positive], driven)


def from_both_ends(stage: FaultStage, remote: list[FaultStage], meter: Meter) -> Place | None:
    """The place by the remote stage, within a day, that agrees best; None if none agrees."""
    if not (stage.phasors and remote and meter.line_km and meter.x1_ohm_per_km):
        return None
    line = complex(meter.r1_ohm_per_km or 0, meter.x1_ohm_per_km) * meter.line_km
    near, found = _End.of(stage), []
    for other in remote:
        apart = abs(other.start_time - stage.start_time)
        alike = (other.fault_type or "").rstrip("g") == (stage.fault_type or "").rstrip("g")
        if other.phasors and alike and apart <= DAY:
            found += [(*each, apart) for each in _solutions(near, _End.of(other), line)]
    if not found:
        return None
    _, share, spread, _ = min(found, key=lambda each: (each[0], each[3]))
    return Place(share * meter.line_km, spread * meter.line_km)


def _solutions(near: _End, far: _End, line: complex) -> list[tuple[float, float, float]]:
    """The mismatch, share of the line and spread of each place that both ends agree on.

    Seen from either end the fault's voltage has the same size, whatever the angle between the
    clocks: |Vn - m Z In| = |Vf - (1 - m) Z If|, a quadratic in m.
    """
    a, b = near.driven[0], -line * near.driven[1]
    c, d = far.driven[0] - line * far.driven[1], line * far.driven[1]
    square, constant = abs(b) ** 2 - abs(d) ** 2, abs(a) ** 2 - abs(c) ** 2
    linear = 2 * (a * b.conjugate() - c * d.conjugate()).real
    healthy = max(abs(near.before[0]), abs(near.during[0]), abs(far.during[0]))
    solutions = []
    for root in np.roots([square, linear, constant]):
        share = float(root.real)
        voltage, steepness = a + b * share, abs(2 * square * share + linear)
        if root.imag or not (voltage and steepness):
            continue
        spread = math.hypot(_GAIN_ERROR * 2 * abs(voltage) ** 2 / steepness, _LINE_ERROR)
        # The angle between the clocks follows, and must bring the positive sequence together too.
        turn = voltage / (c + d * share)
        here = near.during[0] - share * line * near.during[1]
        there = far.during[0] - (1 - share) * line * far.during[1]
        mismatch = abs(here - there * turn) / healthy
        on_line = -spread <= share <= 1 + spread
        if on_line and spread <= _WIDEST_SHARE and mismatch <= _LARGEST_MISMATCH:
            solutions.append((float(mismatch), share, spread))
    return solutions
