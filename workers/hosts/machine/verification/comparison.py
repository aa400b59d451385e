"""Telling a difference between two settings from noise, with no assumption about the noise's distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

# The median absolute deviation of a normal distribution, in standard deviations.
_MAD_OF_NORMAL = 0.6745


@dataclass(frozen=True)
class Ratio:
    """How many times one setting's values are the other's. The bounds are 0 and infinity if there are too few."""

    estimate: float
    lower: float
    upper: float
    # The larger of the two settings' relative spreads.
    noise: float

    def is_within(self, margin: float) -> bool:
        return self.lower > 1 / (1 + margin) and self.upper < 1 + margin

    def is_beyond(self, margin: float) -> bool:
        return self.lower > 1 + margin or self.upper < 1 / (1 + margin)

    def __str__(self) -> str:
        bounds = f"between {self.lower:.2f} and {self.upper:.2f}" if self.lower else "too few repeats for bounds"
        return f"{self.estimate:.2f} times ({bounds})"


def ratio(values: Sequence[float], others: Sequence[float], risk: float) -> Ratio:
    """Hodges and Lehmann's estimate for positive values. The true ratio is outside the bounds with at most `risk`."""
    ratios = np.sort(np.divide.outer(values, others), axis=None)
    rank = _outer_ranks(len(values), len(others), risk)
    lower, upper = (ratios[rank - 1], ratios[-rank]) if rank else (0, math.inf)
    return Ratio(math.exp(np.median(np.log(ratios))), float(lower), float(upper), max(spread(values), spread(others)))


def spread(values: Sequence[float]) -> float:
    """The relative standard deviation, estimated so that a few outliers do not move it."""
    middle = float(np.median(values))
    return float(np.median(np.abs(np.subtract(values, middle)))) / _MAD_OF_NORMAL / middle if middle else 0.0


def fewest_pairs(risk: float) -> int:
    """The repeats of each setting from which `ratio` has bounds."""
    return next(count for count in range(1, 100) if _outer_ranks(count, count, risk))


def first_goes_first(pair: int) -> bool:
    """The Thue-Morse order, in which neither a drift nor a regular disturbance favours one setting."""
    return pair.bit_count() % 2 == 0


@cache
def _outer_ranks(count: int, other: int, risk: float) -> int:
    """The number of values of Mann and Whitney's U, from 0 up, whose chances sum to at most half the risk."""
    # The orderings with each U are the coefficients of a Gaussian binomial, built one factor at a time.
    orderings = [1] + [0] * (count * other)
    for factor in range(1, count + 1):
        for u in range(len(orderings) - 1, other + factor - 1, -1):
            orderings[u] -= orderings[u - other - factor]
        for u in range(factor, len(orderings)):
            orderings[u] += orderings[u - factor]
    chances = np.cumsum(np.array(orderings, float)) / math.comb(count + other, count)
    return int(np.sum(chances <= risk / 2))
