"""Log execution time as an average over many hypotheses, each weighted by how well it explains the measurements.

A few contexts fit many surfaces. Averaging over them, rather than choosing the best, gives error bars that are narrow
for a clean power law and wide where a knee could hide. Every pair of a knee and a ripple is solved in closed form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.methods.progress.hypotheses import Knees, Ripples
from genprof.methods.progress.runtime import MAX_EXTRAPOLATION, Estimate

# The cost grows with the cube of the contexts, and many contexts can choose one surface well.
MAX_CONTEXTS = 64
# From this many contexts on, a tuned surface is fitted too. With fewer, it follows their accidents.
MIN_TUNED = 12
RIPPLES = 192
# Knees x contexts. Few contexts leave the knee's place most open, and are cheap.
KNEE_BUDGET, MIN_KNEES, MAX_KNEES = 9000, 384, 2048
# The hypotheses that a model keeps.
MEMBERS = 128


class LeftOut(NamedTuple):
    """How each measured context looks from all the others."""

    errors: Floats
    variances: Floats
    surprises: Floats  # minus the log density of its log time


def _whiteners(ripples: Ripples, points: Floats, variances: Floats) -> Floats:
    """(ripples, points, points): the inverse Cholesky factor of each ripple's covariance."""
    noise = (ripples.noise[:, None] ** 2 + variances)[:, None] * np.eye(len(points))
    return np.linalg.inv(np.linalg.cholesky(ripples.covariance(points, points) + noise))


class Posterior:
    """Every pair of a ripple and a knee, fitted to measured `log_times` whose noise has the given `variances`."""

    def __init__(self, points: Floats, log_times: Floats, variances: Floats, spans: Floats) -> None:
        self.points, self.log_times, self.variances = points, log_times, variances
        self.targets = log_times - log_times.mean()
        slopes = np.linalg.lstsq(points - points.mean(axis=0), self.targets, rcond=None)[0]
        slower, spans = np.where(slopes > 0.05, 1.0, -1.0), np.maximum(spans, 0.5)
        self.ripples = Ripples.draw(RIPPLES, slower, spans)
        self.knees = Knees.draw(int(np.clip(KNEE_BUDGET // len(points), MIN_KNEES, MAX_KNEES)), slower, spans)
        bends = self.knees.at(points).T
        self.bends = bends - bends.mean(axis=0)
        self.whiteners = _whiteners(self.ripples, points, variances)
        white_bends, white_targets = self.whiteners @ self.bends, self.whiteners @ self.targets
        # From here on, arrays are (ripples, knees). A knee's height is a linear parameter whose prior mean is 1.
        prior = self.ripples.height_spread[:, None] ** -2
        self.precisions = prior + np.einsum("rpk,rpk->rk", white_bends, white_bends)
        self.heights = (prior + (white_targets[:, None] @ white_bends)[:, 0]) / self.precisions
        misfit = (white_targets**2).sum(axis=1, keepdims=True) + prior - self.heights**2 * self.precisions
        volume = np.log(np.einsum("rpp->rp", self.whiteners)).sum(axis=1, keepdims=True)
        self.log_weights = volume - (misfit + np.log(self.precisions / prior)) / 2
        self.log_weights -= self.log_weights.max()

    def left_out(self) -> LeftOut:
        """Exact leave-one-out: the hypotheses are weighted anew without each context."""
        inverses, total = self.whiteners.swapaxes(1, 2) @ self.whiteners, np.exp(self.log_weights).sum()
        results = np.empty((3, len(self.points)))
        for index in range(len(self.points)):
            row = inverses[:, index]
            pull = row @ self.bends
            precision = np.maximum(row[:, index, None] - pull**2 / self.precisions, 1e-6)
            error = ((row @ self.targets)[:, None] - pull * self.heights) / precision
            log_weights = self.log_weights + error**2 * precision / 2
            # Without the lower limit, exp spends most of its time on numbers that round to zero.
            weights = np.exp(np.maximum(log_weights - log_weights.max(), -60)) / np.sqrt(precision)
            surprise = log_weights.max() + np.log(weights.sum() / total * np.sqrt(2 * np.pi))
            weights /= weights.sum()
            mean = np.vdot(weights, error)
            results[:, index] = mean, np.vdot(weights, 1 / precision + (error - mean) ** 2), surprise
        return LeftOut(*results)


class _Solved(NamedTuple):
    ripples: Ripples
    knees: Knees
    whiteners: Floats  # (ripples, points, points)
    bend_means: Floats  # (members, 1)
    white_bends: Floats  # (members, points)
    white_residuals: Floats  # (members, points)
    weights: Floats  # (ripples, points), summed over the members of each ripple


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The hypotheses that carry the weight. Each member has its own knee, and members may share a ripple."""

    points: Floats
    log_times: Floats
    variances: Floats
    ripple_scalars: Floats
    ripple_vectors: Floats
    knees: Floats  # (members, axes + 3)
    ripple_of: Ints
    heights: Floats
    precisions: Floats
    shares: Floats

    @classmethod
    def of(cls, posterior: Posterior, belief: float = 1.0) -> Self:
        """With a `belief` below 1, hypotheses that fit less well keep more of the weight."""
        ranks = np.exp(belief * posterior.log_weights).cumsum()
        drawn = np.searchsorted(ranks, (np.arange(MEMBERS) + 0.5) / MEMBERS * ranks[-1])
        members, copies = np.unique(drawn, return_counts=True)
        ripple, knee = np.unravel_index(members, posterior.log_weights.shape)
        used, ripple_of = np.unique(ripple, return_inverse=True)
        return cls(
            posterior.points,
            posterior.log_times,
            posterior.variances,
            np.array(posterior.ripples[:3])[:, used],
            np.array(posterior.ripples[3:])[:, used],
            np.column_stack(posterior.knees)[knee],
            ripple_of,
            posterior.heights[ripple, knee],
            posterior.precisions[ripple, knee],
            copies / MEMBERS,
        )

    @cached_property
    def _solved(self) -> _Solved:
        ripples = Ripples(*self.ripple_scalars, *self.ripple_vectors)
        knees = Knees(self.knees[:, :-3], *self.knees[:, -3:].T)
        whiteners, bends = _whiteners(ripples, self.points, self.variances), knees.at(self.points)
        own, means = whiteners[self.ripple_of], bends.mean(axis=1, keepdims=True)
        white_bends = np.einsum("mij,mj->mi", own, bends - means)
        residuals = own @ (self.log_times - self.log_times.mean()) - self.heights[:, None] * white_bends
        weights = np.zeros(whiteners.shape[:2])
        np.add.at(weights, self.ripple_of, self.shares[:, None] * np.einsum("mij,mi->mj", own, residuals))
        return _Solved(ripples, knees, whiteners, means, white_bends, residuals, weights)

    @property
    def noise_variance(self) -> float:
        """How far a context strays from the surface, however often it is run."""
        return float(self.shares @ self._solved.ripples.noise[self.ripple_of] ** 2)

    def predict(self, points: Floats) -> Floats:
        solved = self._solved
        ripples = (solved.ripples.covariance(points, self.points) * solved.weights[:, None]).sum(axis=2)
        knees = (self.shares * self.heights)[:, None] * (solved.knees.at(points) - solved.bend_means)
        # Added row by row, so that a point's bits do not depend on how many points there are.
        values = self.log_times.mean() + sum(ripples) + sum(knees)
        reach = np.log(MAX_EXTRAPOLATION)
        return np.clip(values, self.log_times.min() - reach, self.log_times.max() + reach)

    def _doubts(self, points: Floats) -> tuple[Floats, Floats]:
        """What the measurements explain of each ripple, and two further errors of each member at each point.

        The first is its distance from the prediction, and the second the doubt about the height of its knee.
        """
        solved = self._solved
        explained = solved.whiteners @ solved.ripples.covariance(self.points, points)
        own, bends = explained[self.ripple_of], solved.knees.at(points) - solved.bend_means
        means = self.heights[:, None] * bends + (solved.white_residuals[:, None] @ own)[:, 0]
        of_height = (bends - (solved.white_bends[:, None] @ own)[:, 0]) / np.sqrt(self.precisions)[:, None]
        return explained, np.array([means - self.shares @ means, of_height])

    def estimate(self, points: Floats) -> Estimate:
        """The prediction, and the variance about it of a context's mean over very many runs."""
        ripples, (explained, errors) = self._solved.ripples, self._doubts(points)
        unknown = np.maximum(ripples.variance(points) - (explained**2).sum(axis=1), 0.0) + ripples.noise[:, None] ** 2
        # Standard deviations are averaged, because a few wild members would rule a mean of variances.
        spread = self.shares @ np.sqrt(unknown[self.ripple_of] + (errors**2).sum(axis=0))
        return Estimate(self.predict(points), spread**2)

    def joint_variance(self, points: Floats) -> Floats:
        """The covariance of the surface's errors at `points`, without noise."""
        explained, errors = self._doubts(points)
        rows = (errors * np.sqrt(self.shares)[:, None]).reshape(-1, len(points))
        total = rows.T @ rows
        for index, share in enumerate(np.bincount(self.ripple_of, self.shares)):
            ripple = Ripples(*(field[[index]] for field in self._solved.ripples))
            total += share * (ripple.covariance(points, points)[0] - explained[index].T @ explained[index])
        return total
