"""What execution time may look like before anything is measured: a fixed, evenly spread sample of hypotheses.

Log time is a power law in each axis, plus a *knee* past which a resource binds, plus a smooth *ripple* and noise.
"""

from itertools import count, islice
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtri

from genprof.arrays import Floats
from genprof.methods.progress.process import matern

STEP_SHARE = 0.1


def _even_fractions(draws: int, columns: int) -> Floats:
    """(columns, draws) in (0, 1). Multiples of irrational numbers leave fewer gaps than random ones do."""
    primes = (number for number in count(2) if all(number % divisor for divisor in range(2, number)))
    return np.outer(np.sqrt(list(islice(primes, columns))), np.arange(1, draws + 1)) % 1


def _between(fractions: Floats, low: float, high: float) -> Floats:
    return low * (high / low) ** fractions


def _one_of(fractions: Floats, chances: dict[float, float]) -> Floats:
    return np.array(list(chances))[np.searchsorted(np.cumsum(list(chances.values()))[:-1], fractions)]


def _along(weights: Floats, points: Floats) -> Floats:
    """(hypotheses, points). Unlike BLAS, this gives each point the same bits whatever points come with it."""
    return sum((np.outer(one, axis - 0.5) for one, axis in zip(weights.T, points.T, strict=True)), np.zeros(1))


class Knees(NamedTuple):
    """Soft corners in log time. Past one of height 1, time is inversely proportional to a resource."""

    direction: Floats  # (knees, axes)
    offset: Floats
    sharpness: Floats  # 1 is Amdahl's law, 100 a roofline
    is_step: Floats  # 1 where time jumps to a new level instead, as when the data no longer fits in the cache

    @classmethod
    def draw(cls, draws: int, slower: Floats, spans: Floats) -> Self:
        """`slower` is 1 for an axis along which time grows, or else -1. `spans` are the axes' log ranges."""
        axes = len(spans)
        place, sharp, first, kind, second, mix, form = _even_fractions(draws, 7)
        one = (first * axes).astype(int)
        other = (one + 1 + (second * (axes - 1)).astype(int)) % axes
        # A knee lies across one axis, at a fixed ratio of two (core against memory clock), or at their product.
        part = np.where(kind > 0.8, 0.8 * ndtri(mix), _one_of(kind, {-1.0: 0.27, 1.0: 0.1, 0.0: 0.63})) * (axes > 1)
        is_step = form > 1 - STEP_SHARE
        direction = (np.eye(axes)[one] + (part * ~is_step)[:, None] * np.eye(axes)[other]) * slower * spans
        # Some knees lie past the end of the grid, which leaves a plain power law.
        offset = (2 * place - 1) * 0.62 * np.abs(direction).sum(axis=1)
        return cls(direction * (form > 0.1)[:, None], offset, _between(sharp, 1, 100), is_step * 1.0)

    def at(self, points: Floats) -> Floats:
        sharpness = self.sharpness[:, None]
        past = sharpness * (_along(self.direction, points) - self.offset[:, None])
        return np.where(self.is_step[:, None], expit(3 * past), np.logaddexp(0, past) / sharpness)


class Ripples(NamedTuple):
    """Gaussian processes for everything but the knee."""

    size: Floats
    noise: Floats  # how far one context strays from the smooth surface, however often it is run
    height_spread: Floats  # how far the knee's height may be from 1
    slope_spread: Floats  # (ripples, axes): how steep the power law may be
    length: Floats  # (ripples, axes)
    tilt: Floats  # (ripples, axes): how much larger the ripple is where the program is slow

    @classmethod
    def draw(cls, draws: int, slower: Floats, spans: Floats) -> Self:
        fractions = _even_fractions(draws, 5 + 2 * len(spans))
        size, noise, steep, height, tilted = fractions[:5]
        length, tilt = fractions[5::2].T, fractions[6::2].T
        return cls(
            _between(size, 0.003, 0.6),
            np.exp(np.interp(noise, [0, 0.95, 1], np.log([0.0007, 0.035, 0.2]))),
            _one_of(height, {0.1: 0.35, 0.35: 0.35, 1.3: 0.3}),
            np.outer(_one_of(steep, {0.02: 0.2, 0.08: 0.3, 0.7: 0.42, 2.5: 0.08}), spans),
            _between(length, 0.3, 3.0),
            5 * np.maximum(1.5 * tilted - 0.5, 0)[:, None] * tilt * slower,
        )

    def _sizes(self, points: Floats) -> Floats:
        return self.size[:, None] * np.exp(_along(self.tilt, points))

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """(ripples, left, right), without noise."""
        squares, trend = np.zeros((len(self.size), len(left), len(right))), np.ones(1)
        for one, other, length, spread in zip(left.T, right.T, self.length.T, self.slope_spread.T, strict=True):
            squares += np.multiply.outer(length**-2, (one[:, None] - other) ** 2)
            trend = trend + np.multiply.outer(spread**2, np.outer(one - 0.5, other - 0.5))
        return trend + matern(np.sqrt(squares)) * self._sizes(left)[:, :, None] * self._sizes(right)[:, None]

    def variance(self, points: Floats) -> Floats:
        """(ripples, points): the diagonal of `covariance`."""
        return 1 + self.slope_spread**2 @ (points.T - 0.5) ** 2 + self._sizes(points) ** 2
