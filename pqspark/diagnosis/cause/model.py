"""Boosted decision trees that weigh every cause against all of the facts.

They ship as data, in `model.npz`, which `python -m benchmarks.cause_model` writes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.compiled import compiled

MODEL_FILE = Path(__file__).with_name("model.npz")

_LARGEST = 1e6
_MISSING = -2 * _LARGEST  # Below every fact, so that a tree can ask whether one is known.


@dataclass(frozen=True)
class Model:
    """Trees whose leaves add up to a score for each cause, and a last one for `upstream`.

    Attributes:
        facts, causes: The names of its inputs and its scores.
        trees: For each tree, its first node and the score that it adds to.
        nodes: For each node, the fact that it asks (-1 in a leaf) and its two children.
        values: For each node, the limit up to which the first child follows; or a leaf's share.
    """

    facts: Sequence[str]
    causes: Sequence[str]
    trees: Integers
    nodes: Integers
    values: Floats

    def weigh(self, facts: Mapping[str, float]) -> tuple[dict[str, float], float]:
        """Each cause's probability, and that of a source which is not on the meter's feeder."""
        row = as_row(facts, self.facts)
        scores = _scores(row, self.trees, self.nodes, self.values, len(self.causes) + 1)
        odds = np.exp(scores[:-1] - scores[:-1].max())
        shares = dict(zip(self.causes, (odds / odds.sum()).tolist(), strict=True))
        return shares, float(1 + np.tanh(scores[-1] / 2)) / 2


def as_row(facts: Mapping[str, float], names: Sequence[str]) -> Floats:
    row = np.array([facts.get(name, np.nan) for name in names])
    return np.where(np.isnan(row), _MISSING, np.clip(row, -_LARGEST, _LARGEST))


@cache
def shipped_model() -> Model:
    with np.load(MODEL_FILE) as file:
        names = file["facts"].tolist(), file["causes"].tolist()
        return Model(*names, file["trees"], file["nodes"], file["values"])


@compiled
def _scores(row: Floats, trees: Integers, nodes: Integers, values: Floats, count: int) -> Floats:
    scores = np.zeros(count)
    for tree in range(len(trees)):
        node = trees[tree, 0]
        while nodes[node, 0] >= 0:
            node = nodes[node, 1 if row[nodes[node, 0]] <= values[node] else 2]
        scores[trees[tree, 1]] += values[node]
    return scores
