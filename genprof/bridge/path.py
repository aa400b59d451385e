"""The bridge through all the snapshots, as a chain of couplings."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from genprof.arrays import Floats, Ints
from genprof.bridge.coupling import Coupling
from genprof.errors import GenprofWarning, InputError

MAX_POINTS = 50_000
# Beyond this, a double cannot hold a potential to even three decimals.
MAX_COST_OVER_EPSILON = 1e13


@dataclass(frozen=True, eq=False)
class Bridge:
    """The optimal plan over paths. It is Markov: `couplings[s]` leads from snapshot `s` to `s + 1`."""

    weights: tuple[Floats, ...]
    couplings: tuple[Coupling, ...]

    @property
    def iterations(self) -> int:
        """Of the slowest pair."""
        return max(coupling.iterations for coupling in self.couplings)

    @property
    def marginal_error(self) -> float:
        """The largest L1 distance between a marginal and the weights that were asked for."""
        return max(coupling.marginal_error for coupling in self.couplings)

    @property
    def converged(self) -> bool:
        return all(coupling.converged for coupling in self.couplings)

    @property
    def diagnostics(self) -> dict[str, float]:
        return {
            "solver_iterations": float(self.iterations),
            "solver_marginal_error": self.marginal_error,
            "solver_converged": float(self.converged),
        }

    def marginal(self, snapshot: int) -> Floats:
        """The unimarginal projection, computed from the plan."""
        index = range(len(self.weights))[snapshot]
        return self.couplings[index - 1].marginals()[1] if index else self.couplings[0].marginals()[0]

    def joint(self, first: int, second: int) -> Floats:
        """The bimarginal projection on any two snapshots, (points of `first`, points of `second`)."""
        first, second = (range(len(self.weights))[snapshot] for snapshot in (first, second))
        if first > second:
            return self.joint(second, first).T
        if first == second:
            return np.diag(self.marginal(first))
        joint = self.couplings[first].plan()
        for coupling in self.couplings[first + 1 : second]:
            joint = joint @ coupling.transition()
        return joint

    def sample_paths(self, count: int, rng: np.random.Generator) -> Ints:
        """Random paths, (count, snapshots): the index of the point that each visits in each cloud."""
        steps = [rng.choice(len(self.weights[0]), count, p=self.weights[0])]
        for coupling in self.couplings:
            steps.append(coupling.sample_successors(coupling.source[steps[-1]], rng))
        return np.column_stack(steps)


def solve_bridge(
    clouds: Iterable[ArrayLike],
    weights: Iterable[ArrayLike] | None = None,
    *,
    epsilon: float = 0.1,
    tolerance: float = 1e-12,
    max_iterations: int = 10_000,
) -> Bridge:
    """Minimise <C + epsilon log M, M> over plans M with the given marginals, C being the sum of squared steps.

    `clouds` are two or more arrays (points, coordinates), of any sizes. `weights` default to equal, and are scaled to
    sum to 1. As every marginal is fixed, the problem splits exactly into one Sinkhorn problem for each neighbouring
    pair. Each stops when an iteration moves its scalings by at most `tolerance` in the Hilbert metric. This is
    Algorithm 2 of Bondar et al., "Generative Profiling for Soft Real-Time Systems".

    >>> solve_bridge([[[0.0], [1.0]], [[1.0], [0.0]]], epsilon=0.01).joint(0, 1).round(6).tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    from genprof.bridge.sinkhorn import PairSolver

    if not (0 < epsilon < np.inf and tolerance >= 0 and max_iterations >= 1):
        raise InputError(
            f"epsilon ({epsilon}) must be above 0, tolerance ({tolerance}) 0 or more, "
            f"and max_iterations ({max_iterations}) 1 or more."
        )
    points = _checked_clouds(clouds, epsilon)
    masses = _checked_weights(weights, points)
    solver = PairSolver(epsilon, tolerance, max_iterations)
    pairs = zip(pairwise(points), pairwise(masses), strict=True)
    bridge = Bridge(masses, tuple(solver.solve(*ends, *end_weights) for ends, end_weights in pairs))
    if not bridge.converged:
        warnings.warn(
            f"the bridge did not converge in {max_iterations:,} iterations: its marginals are off by "
            f"{bridge.marginal_error:.1e}. Raise epsilon, tolerance or max_iterations.",
            GenprofWarning,
            stacklevel=2,
        )
    return bridge


def _checked_clouds(clouds: Iterable[ArrayLike], epsilon: float) -> list[Floats]:
    arrays = [np.asarray(cloud, dtype=float) for cloud in clouds]
    points = [array[:, None] if array.ndim == 1 else array for array in arrays]
    if len(points) < 2:
        raise InputError(f"a bridge needs two snapshots or more, not {len(points)}.")
    for index, cloud in enumerate(points):
        if cloud.ndim != 2 or not cloud.size or cloud.shape[1] != points[0].shape[1] or not np.isfinite(cloud).all():
            raise InputError(f"snapshot {index}: must be one or more rows of finite numbers, as wide as the others.")
        if len(cloud) > MAX_POINTS:
            raise InputError(f"snapshot {index}: has {len(cloud):,} points, over the limit of {MAX_POINTS:,}. Thin it.")
    for index, pair in enumerate(pairwise(points)):
        widest = np.ptp(np.concatenate(pair).T.copy(), axis=1).max()
        if widest > np.sqrt(MAX_COST_OVER_EPSILON * epsilon):
            raise InputError(
                f"snapshots {index} and {index + 1}: points {widest:.3g} apart cost over {MAX_COST_OVER_EPSILON:g} "
                "times epsilon, the limit. Scale the points down, or raise epsilon."
            )
    return points


def _checked_weights(weights: Iterable[ArrayLike] | None, clouds: Sequence[Floats]) -> tuple[Floats, ...]:
    if weights is None:
        return tuple(np.full(len(cloud), 1 / len(cloud)) for cloud in clouds)
    masses = [np.asarray(row, dtype=float) for row in weights]
    if len(masses) != len(clouds):
        raise InputError(f"there are {len(clouds)} snapshots but {len(masses)} sets of weights. Give one for each.")
    for index, (mass, cloud) in enumerate(zip(masses, clouds, strict=True)):
        if mass.shape != (len(cloud),) or not (mass >= 0).all() or not 0 < mass.sum() < np.inf:
            raise InputError(f"snapshot {index}: needs {len(cloud)} finite weights, none negative and not all 0.")
    return tuple(mass / mass.sum() for mass in masses)
