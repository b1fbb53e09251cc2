"""Whether a finding's clues are getting worse, beyond what their scatter explains."""

from collections.abc import Iterable
from itertools import pairwise
from statistics import median

from scipy.stats import kendalltau

_GROWTH = 1.25
_QUICKENING = 1.8
_CHANCE = 0.02  # Of so orderly a series with no trend, either way.
_FEWEST = 5  # Even a perfect order of fewer values is likelier than that.


def trend_of(series: Iterable[list[float]], times: list[int]) -> str:
    """From the clues' sizes and the gaps between their times. Anything that worsens decides."""
    changes = [_change(values, _GROWTH) for values in series if len(values) >= _FEWEST]
    gaps = [float(later - earlier) for earlier, later in pairwise(times)]
    if len(gaps) >= _FEWEST:
        changes.append(-_change(gaps, _QUICKENING))
    if not changes:
        return "unknown"
    return "worsening" if max(changes) > 0 else "improving" if min(changes) < 0 else "steady"


def _change(values: list[float], ratio: float) -> int:
    """1 or -1 if the two halves differ by a ratio, and the Mann-Kendall test agrees."""
    half = len(values) // 2
    early, late = median(values[:half]), median(values[-half:])
    sign = int(late > ratio * early) - int(early > ratio * late)
    if not sign:
        return 0
    order = kendalltau(range(len(values)), values)
    return sign if sign * order.statistic > 0 and order.pvalue <= _CHANCE else 0
