"""Contexts as points of the unit cube."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from genprof.arrays import Floats

# Trends are followed this many measured ranges past either end, and held level from there on.
REACH = 1.0


@dataclass(frozen=True, eq=False)
class Scale:
    """Logarithmic axes, because doubling a resource matters about equally anywhere. Constant axes are dropped."""

    low: Floats
    high: Floats

    @classmethod
    def spanning(cls, contexts: Floats) -> Self:
        return cls(contexts.min(axis=0), contexts.max(axis=0))

    def __call__(self, contexts: Floats) -> Floats:
        varies = self.high > self.low
        low, span = self.low[varies], (self.high - self.low)[varies]
        # An axis that reaches zero or below has no logarithm of its own, so it is moved up.
        origin = np.where(low > 0, low, span / 4)
        ratios = np.maximum(1 + (np.ascontiguousarray(contexts[:, varies]) - low) / origin, 1e-12)
        return np.clip(np.log(ratios) / np.log1p(span / origin), -REACH, 1 + REACH)
