"""The mean readout of method `paper`, in the terms of `paper_atoms`."""

import numpy as np
from numba import njit

from genprof.arrays import Floats, Ints
from genprof.bridge.compiled import EXACT_MATH, fill_exponents, vector_exp
from genprof.methods.paper_atoms import pair_penalties, weight_floor

# Pairs whose atoms weigh less than this share of the heaviest are left out.
_NEGLIGIBLE = 1e-7


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def pair_sums(
    x: Floats, y_by_axis: Floats, f: Floats, g: Floats, first_run: Ints, before: Floats, after: Floats
) -> Floats:
    """For each pair, over its atoms: the sum of weights, of weighted states `before`, and of those `after`."""
    contexts, counters = len(first_run) - 1, before.shape[1]
    sums = np.zeros((contexts * contexts, 1 + 2 * counters))
    row, arriving = np.empty(len(g)), np.empty((1 + counters, len(g)))
    for first in range(contexts):
        arriving[:] = 0.0
        for i in range(first_run[first], first_run[first + 1]):
            fill_exponents(row, x[i], f[i], y_by_axis, g)
            vector_exp(row)
            for column in range(1 + counters):
                factor = before[i, column - 1] if column else 1.0
                for j in range(len(row)):
                    arriving[column, j] += factor * row[j]
        for second in range(contexts):
            pair = first * contexts + second
            for j in range(first_run[second], first_run[second + 1]):
                sums[pair, 0] += arriving[0, j]
                for counter in range(counters):
                    sums[pair, 1 + counter] += arriving[1 + counter, j]
                    sums[pair, 1 + counters + counter] += arriving[0, j] * after[j, counter]
    return sums


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def conditional_sums(
    out: np.ndarray, offsets_by_axis: Floats, sums: np.ndarray, lightest: Floats, heaviest: Floats
) -> None:
    """Add the kernel-weighted rows of `sums` (pairs, columns) to `out` (steps, leading columns).

    Each row of `sums` is relative to its pair's `heaviest`.
    """
    (steps, columns), last = out.shape, len(sums) - 1
    exponents, weights = np.empty(len(sums)), np.zeros((steps, len(sums) + 3), out.dtype)
    for step in range(steps):
        pair_penalties(exponents, offsets_by_axis, step / steps)
        floor = weight_floor(lightest, exponents)
        for pair in range(len(sums)):
            exponents[pair] = heaviest[pair] - exponents[pair] - floor
        vector_exp(exponents)
        for pair in range(len(sums)):
            weights[step, pair] = exponents[pair] if exponents[pair] > _NEGLIGIBLE else 0.0
    # `sums` is larger than the cache, so four rows are fetched once and serve every step.
    for p in range(0, len(sums), 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        for step in range(steps):
            a, b, c, d = weights[step, p], weights[step, p + 1], weights[step, p + 2], weights[step, p + 3]
            if a + b + c + d > 0:
                for k in range(columns):
                    out[step, k] += a * sums[p, k] + b * sums[q, k] + c * sums[r, k] + d * sums[s, k]
