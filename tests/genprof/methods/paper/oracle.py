"""The paper's equations as they are written, with no thought for speed, and sharing no code with the product."""

from functools import reduce
from itertools import pairwise

import numpy as np


def squared_distances(first, second):
    return ((first[:, None, :] - second[None, :, :]) ** 2).sum(axis=2)


def project(tensor, *kept):
    return tensor.sum(axis=tuple(axis for axis in range(tensor.ndim) if axis not in kept))


def full_tensor_plan(clouds, weights, epsilon):
    """Algorithm 2 on the whole tensor, from a random start. The weights must be positive."""
    cost = np.zeros([len(cloud) for cloud in clouds])
    for index, (first, second) in enumerate(pairwise(clouds)):
        shape = [1] * len(clouds)
        shape[index : index + 2] = len(first), len(second)
        cost = cost + squared_distances(first, second).reshape(shape)
    kernel = np.exp(-cost / epsilon)
    rng = np.random.default_rng(0)
    scalings = [rng.uniform(0.01, 1, len(cloud)) for cloud in clouds]
    for _ in range(10_000):
        errors = []
        for index, weight in enumerate(weights):
            ratio = weight / project(kernel * reduce(np.multiply.outer, scalings), index)
            scalings[index] = scalings[index] * ratio
            errors.append(np.log(ratio.max() / ratio.min()))
        if max(errors) <= 1e-13:
            return kernel * reduce(np.multiply.outer, scalings)
    raise AssertionError("the oracle did not converge")


def state(counts, row):
    """The counts of an interval or, once the run has finished, their mean over its last tenth."""
    tenths = np.repeat(counts, 10, axis=0)
    return counts[row] if row < len(counts) else tenths[-max(len(counts), 10) :].mean(axis=0)


class LiteralAlgorithm:
    """Algorithm 1 for a few short runs, each given as (context, counts in whole intervals)."""

    def __init__(self, runs, snapshots, steps, epsilon, bandwidth):
        self.steps, self.bandwidth = steps, bandwidth
        self.contexts = np.array([context for context, _ in runs], float)
        self.states = [np.array([state(counts, s * steps) for _, counts in runs]) for s in range(snapshots)]
        clouds = []
        for states in self.states:
            eta = np.hstack([states, self.contexts])
            clouds.append(0.1 * (eta - eta.min(axis=0)) / np.ptp(eta, axis=0))
        self.plan = full_tensor_plan(clouds, [np.full(len(runs), 1 / len(runs))] * snapshots, epsilon)

    def conditional(self, context, row):
        """The states and the probabilities of the atoms at the start of interval `row`."""
        gap, step = divmod(row, self.steps)
        share, joint = step / self.steps, project(self.plan, gap, gap + 1)
        states, weights = [], []
        for i, j in np.ndindex(joint.shape):
            between = (1 - share) * self.contexts[i] + share * self.contexts[j]
            distance = np.linalg.norm((between - context) / np.ptp(self.contexts, axis=0))
            states.append((1 - share) * self.states[gap][i] + share * self.states[gap + 1][j])
            weights.append(joint[i, j] * np.exp(-(distance**2) / (2 * self.bandwidth**2)))
        return np.array(states), np.array(weights) / sum(weights)
