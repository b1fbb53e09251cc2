"""From labelled facts to a calibrated model."""

import re
from collections.abc import Iterable
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from benchmarks.cause_model.example import Example
from pqspark.diagnosis.cause.facts import measure
from pqspark.diagnosis.cause.model import Model, as_row
from pqspark.diagnosis.cause.surroundings import surround

# What belongs to one phase, has a unit, or describes the site and not the event.
_NO_INPUT = re.compile(r"^_|_[abc](_deg)?$|_hz$|_angle_deg$|^thd_(before|after)|^third_harmonic")

# Small trees with random limits on few facts each: no one fact decides, which holds up best on
# sources that the model has not seen.
_TREES = {
    "num_leaves": 16,
    "learning_rate": 0.12,
    "feature_fraction": 0.25,
    "extra_trees": True,
    "min_data_in_leaf": 12,
    "lambda_l2": 3,
    "max_bin": 63,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_ROUNDS = 160


def labelled_facts(examples: Iterable[Example]) -> pd.DataFrame:
    """A row of facts for each event. Columns that begin with an underscore say what it is."""
    rows = []
    for example in examples:
        about = {
            "_source": example.source,
            "_family": example.family,
            "_upstream": example.upstream,
        }
        for signals, episode, cause in example.episodes():
            if around := surround(signals, episode):
                rows.append(about | {"_cause": cause} | measure(around))
    return pd.DataFrame(rows)


def fit(table: pd.DataFrame) -> Model:
    """Fit on three quarters of the families to learn how far to trust the scores, then on all."""
    names = sorted(name for name in table if not _NO_INPUT.search(name))
    causes = sorted(table._cause.unique())
    inputs = np.array([as_row(row, names) for row in table[names].to_dict("records")])
    labels, apart = table._cause.map(causes.index).to_numpy(), (table._family % 4 == 0).to_numpy()
    several = {"objective": "multiclass", "num_class": len(causes)}
    scores = _boost(inputs[~apart], labels[~apart], several).predict(inputs[apart], raw_score=True)
    trust = _trust(scores, labels[apart], table._source[apart])

    placed = (
        table._upstream.notna() & (table.currents > 0) & (table._cause != "unknown")
    ).to_numpy()
    direction = _boost(inputs[placed], table._upstream[placed].astype(int), {"objective": "binary"})
    trees, nodes, values = [], [], []
    for number, tree in enumerate(_boost(inputs, labels, several).dump_model()["tree_info"]):
        trees.append((_flatten(tree["tree_structure"], trust, nodes, values), number % len(causes)))
    for tree in direction.dump_model()["tree_info"]:
        trees.append((_flatten(tree["tree_structure"], trust, nodes, values), len(causes)))
    return Model(
        names, causes, np.array(trees, "i4"), np.array(nodes, "i4"), np.array(values, "f4")
    )


def _boost(inputs: np.ndarray, labels: Any, objective: dict[str, Any]) -> lightgbm.Booster:
    return lightgbm.train(_TREES | objective, lightgbm.Dataset(inputs, labels), _ROUNDS)


def _trust(scores: np.ndarray, labels: np.ndarray, sources: pd.Series) -> float:
    """The factor on the scores that makes them likeliest, with every source counting alike.

    It never sharpens them: data from elsewhere is harder than any that is here.
    """

    def surprise(factor: float) -> float:
        each = -log_softmax(factor * scores, axis=1)[np.arange(len(labels)), labels]
        return float(pd.Series(each).groupby(sources.to_numpy()).mean().mean())

    return float(minimize_scalar(surprise, bounds=(0.2, 1.0), method="bounded").x)


def _flatten(node: dict[str, Any], trust: float, nodes: list[Any], values: list[float]) -> int:
    index = len(nodes)
    nodes.append((-1, 0, 0))
    values.append(node["threshold"] if "threshold" in node else trust * node["leaf_value"])
    if "threshold" in node:
        children = [
            _flatten(node[f"{side}_child"], trust, nodes, values) for side in ("left", "right")
        ]
        nodes[index] = (node["split_feature"], *children)
    return index
