"""Random choices that have names, so that a caller can fix some and read them all."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np


class Choices(dict[str, Any]):
    """Each choice depends on the seed and its own name alone, and is made once."""

    def __init__(self, seed: int, **fixed: Any) -> None:
        super().__init__(fixed)
        self.seed = seed

    def random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def uniform(self, name: str, low: float, high: float) -> float:
        return self.setdefault(name, float(self.random(name).uniform(low, high)))

    def spread(self, name: str, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        drawn = self.random(name).uniform(math.log(low), math.log(high))
        return self.setdefault(name, math.exp(drawn))

    def chance(self, name: str, share: float) -> bool:
        return self.setdefault(name, bool(self.random(name).random() < share))

    def among(self, name: str, weights: Mapping[Any, float]) -> Any:
        shares = np.array(list(weights.values()), float)
        index = self.random(name).choice(len(shares), p=shares / shares.sum())
        return self.setdefault(name, list(weights)[index])

    def each_phase(self, name: str, low: float, high: float) -> list[float]:
        return self.setdefault(name, self.random(name).uniform(low, high, 3).tolist())
