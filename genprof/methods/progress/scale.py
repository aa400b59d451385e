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

    @property
    def _origins(self) -> Floats:
        # An axis that reaches zero or below has no logarithm of its own, so it is moved up.
        return np.where(self.low > 0, self.low, (self.high - self.low) / 4)[self.high > self.low]

    @property
    def spans(self) -> Floats:
        """The log of each axis's highest level over its lowest."""
        return np.log1p((self.high - self.low)[self.high > self.low] / self._origins)

    def __call__(self, contexts: Floats) -> Floats:
        varies = self.high > self.low
        ratios = np.maximum(1 + (np.ascontiguousarray(contexts[:, varies]) - self.low[varies]) / self._origins, 1e-12)
        return np.clip(np.log(ratios) / self.spans, -REACH, 1 + REACH)
