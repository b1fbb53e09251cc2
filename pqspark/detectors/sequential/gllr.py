"""A generalised local likelihood ratio, ODIT's baseline.

The idea is Li and Wang's (arXiv:1412.2773). The formulas are derived here, in
docs/methods/sequential.md, and have not been compared with theirs.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pqspark.detectors.base import Positive
from pqspark.detectors.sequential.base import SequentialDetector
from pqspark.detectors.sequential.cusum import Alarm, first_alarm
from pqspark.detectors.sequential.watch import Watch
from pqspark.signal.arrays import Floats
from pqspark.signal.compiled import compiled

_LEAST_NOISE_PU = 0.004  # The supply's own wandering over a watch is no disturbance.
_NOISE_SHARE = 0.15  # Of the threshold: what noise alone gives the statistic.
_BLOCK = 16  # Samples over which coloured noise is taken to be correlated.


@dataclass(frozen=True)
class Gllr(SequentialDetector):
    """Flag distortion that departs from noise toward any first-order autoregression."""

    name: ClassVar[str] = "gllr"

    threshold: Positive = 70.0  # h
    least_change: Positive = 0.5  # b

    def statistic(self, watch: Watch) -> Floats:
        y = watch.distortion.astype(np.float64)
        y /= max(float(np.std(y[: watch.lead])), _LEAST_NOISE_PU)
        # Correlated noise, as of a meter below 64 samples a cycle, repeats its evidence.
        correlation = max(float(np.mean(y[1 : watch.lead] * y[: watch.lead - 1])), 0.0)
        ratio = local_ratio(efficient_scores(y, watch.lead), self.least_change)
        return ratio / (1 + 2 * correlation)

    def alarm(self, watch: Watch) -> Alarm | None:
        statistic = self.statistic(watch)
        alarm = first_alarm(statistic, self.threshold)
        if alarm is None:
            return None
        # A norm is seldom zero even in noise, so the last zero would be too early an onset.
        low = np.flatnonzero(statistic[: alarm.decision] <= _NOISE_SHARE * self.threshold)
        return alarm._replace(onset=int(low[-1]) + 1) if len(low) else alarm


def efficient_scores(y: Floats, lead: int) -> Floats:
    """The log-likelihood's gradient in the correlation, variance and mean, at each watched sample.

    `y` is in units of its noise. If that is white, each has variance 1. It need not be, so the
    first `lead` samples give the means, and any larger variance.
    """
    scores = np.stack([y * np.concatenate([[0.0], y[:-1]]), y * y / np.sqrt(2), y])
    clean = scores[:, :lead].reshape(3, -1, _BLOCK).mean(axis=2)
    spread = np.maximum(clean.std(axis=1) * np.sqrt(_BLOCK), 1.0)
    return (scores[:, lead:].T - clean.mean(axis=1)) / spread


@compiled
def local_ratio(scores: Floats, least_change: float) -> Floats:
    """b‖Σz‖ − N b² / 2, over the N samples since it was last zero.

    That is the most that a change θ of size b makes of θ·Σz − N‖θ‖² / 2, the log-likelihood ratio
    to second order.
    """
    statistic, sums, count = np.empty(len(scores)), np.zeros(scores.shape[1]), 0
    for row in range(len(scores)):
        count += 1
        square = 0.0
        for column in range(len(sums)):
            sums[column] += scores[row, column]
            square += sums[column] ** 2
        statistic[row] = max(least_change * np.sqrt(square) - count * least_change**2 / 2, 0.0)
        if statistic[row] == 0:
            sums[:], count = 0.0, 0
    return statistic
