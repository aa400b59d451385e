"""Run-to-run variation, coupled from one stretch of the program to the next by a Schrödinger bridge.

Each measured run deviates from its context's mean. In each stretch it is a point: its context's speed, how late it
is so far, how slow it is just now, and how late it ends. The bridge joins these clouds into a Markov chain. A sampled
run follows the chain and takes, in each stretch, the deviations of the measured run that it visits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.bridge import draw_successors, solve_bridge
from genprof.bridge.coupling import draw_indices

MAX_RUNS = 256
STRETCHES = 16
# Tried from the loosest coupling down, which mixes the measured runs most.
EPSILONS = (25.0, 6.0, 2.5, 1.0, 0.4)
# The share of the measured spread in execution time that sampled runs must keep.
KEPT_SPREAD = 0.9
# Contexts whose execution times are within about this log ratio vary alike.
NEIGHBOURHOOD = 0.3
MAX_DEVIATION = 4.0


def _stretch_of(snapshots: int) -> Ints:
    return np.arange(snapshots) * min(STRETCHES, snapshots) // snapshots


def _lateness(seconds: Floats, log_ratios: Floats) -> Floats:
    """(runs, stretches): the time that each run loses in each stretch, as a share of its context's execution time."""
    lost = seconds / seconds.sum(axis=1, keepdims=True) * np.expm1(log_ratios)
    return np.add.reduceat(lost, np.unique(_stretch_of(lost.shape[1]), return_index=True)[1], axis=1)


def _speed_unit(epsilon: float) -> float:
    """Scales log time so that the bridge reaches over one neighbourhood of contexts, whatever its epsilon."""
    return float(np.sqrt(epsilon / 2) / NEIGHBOURHOOD)


def _clouds(lateness: Floats, speeds: Floats) -> Floats:
    """(stretches, runs, 4), with each coordinate scaled by its spread within the stretch."""
    so_far = lateness.cumsum(axis=1)
    states = np.stack([lateness, so_far, np.broadcast_to(so_far[:, -1:], so_far.shape)], axis=-1).swapaxes(0, 1)
    states = np.clip(states / (np.sqrt(np.mean(states**2, axis=1, keepdims=True)) + 1e-9), -3, 3) * [0.5, 0.5, 1.0]
    speed = np.broadcast_to(speeds[:, None], (*states.shape[:2], 1))
    return np.concatenate([speed, states], axis=-1)


@dataclass(frozen=True, eq=False)
class Variation:
    deviations: np.ndarray  # (runs, channels, snapshots) log ratios
    clouds: Floats
    potentials: Floats  # (stretches - 1, runs)
    epsilon: Floats  # a single number

    @classmethod
    def fit(cls, deviations: Floats, seconds: Floats) -> tuple[Self, dict[str, float]]:
        """Couple runs, given their deviations and their contexts' time steps. Also returns the solver's diagnostics."""
        deviations = np.clip(deviations, -MAX_DEVIATION, MAX_DEVIATION)
        lateness = _lateness(seconds, deviations[:, 0])
        for epsilon in EPSILONS:
            clouds = _clouds(lateness, np.log(seconds.sum(axis=1)) * _speed_unit(epsilon))
            bridge = solve_bridge(list(clouds), epsilon=epsilon, tolerance=1e-3)
            paths = bridge.sample_paths(4 * MAX_RUNS, np.random.default_rng(0))
            sampled = np.take_along_axis(lateness, paths, axis=0).sum(axis=1)
            if sampled.std() >= KEPT_SPREAD * lateness.sum(axis=1).std():
                break
        potentials = np.array([coupling.target_potential for coupling in bridge.couplings])
        return cls(deviations.astype(np.float32), clouds, potentials, np.array(epsilon)), bridge.diagnostics

    def sample(self, log_times: Floats, rngs: Sequence[np.random.Generator], count: int) -> Ints:
        """(contexts, count, stretches): the measured runs that each sample visits. More samples keep the earlier."""
        draws, epsilon = [rng.random((count, len(self.clouds))) for rng in rngs], float(self.epsilon)
        apart = (self.clouds[0, :, 0] - log_times[:, None] * _speed_unit(epsilon)) ** 2 / epsilon
        chances = np.exp(apart.min(axis=1, keepdims=True) - apart)
        starts = [draw_indices(row, own[:, 0]) for row, own in zip(chances, draws, strict=True)]
        path, uniforms = [np.concatenate(starts)], np.concatenate(draws)
        home = self.clouds[0, path[0], 0]
        for stretch, potential in enumerate(self.potentials):
            # The context stays what it is, so the chain may not drift to slower or faster ones.
            points = np.column_stack([home, self.clouds[stretch, path[-1], 1:]])
            target = self.clouds[stretch + 1]
            path.append(draw_successors(points, target, potential, epsilon, uniforms[:, stretch + 1]))
        return np.column_stack(path).reshape(len(log_times), count, -1)

    @cached_property
    def rate_variances(self) -> Floats:
        """(counters, snapshots): the variance of each log rate between runs."""
        return np.mean((self.deviations[:, 1:] - self.deviations[:, :1]) ** 2, axis=0, dtype=float)

    def along(self, path: Ints) -> Floats:
        """(channels, snapshots): the log ratios of one sampled run."""
        snapshots = self.deviations.shape[2]
        return self.deviations[path[_stretch_of(snapshots)], :, np.arange(snapshots)].T.astype(float)
