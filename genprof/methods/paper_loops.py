"""The compiled loops of method `paper`.

An atom of the interpolated distribution joins run i of one snapshot to run j of the next. Its context depends only on
the two measured contexts and on the fraction of the gap, so the loops work on *pairs* of measured contexts, numbered
first * contexts + second. Runs are sorted by context, and those of context c are first_run[c]:first_run[c + 1].

A *gap* lies between two snapshots and has `steps` intervals. A pair's *penalty* is minus the log of the Gaussian
kernel at the wanted context. An atom's *log weight* is log(plan[i, j] runs²) = f[i] + g[j] + x[i] . y[j], which is near
0 at the paper's epsilon. `log_weights` (pairs, gaps) holds that of each pair's heaviest atom, and `lightest` and
`heaviest` are its bounds over the gaps.
"""

import numpy as np
from numba import njit

from genprof.arrays import Floats, Ints
from genprof.bridge.compiled import EXACT_MATH, fill_exponents, vector_exp

# The mean leaves out pairs whose atoms weigh less than exp(-this) of the heaviest.
_NEGLIGIBLE = 16.0
_LOOSE_PROPOSALS = 100


@njit(cache=True, nogil=True)
def heaviest_atoms(
    x: Floats, y_by_axis: Floats, f: Floats, g: Floats, first_run: Ints, log_weights: np.ndarray, runs: np.ndarray
) -> None:
    """For each pair, write the log weight (pairs,) and the runs (pairs, 2) of its heaviest atom."""
    contexts = len(first_run) - 1
    row, best, best_run = np.empty(len(g)), np.empty(len(g)), np.zeros(len(g), np.int64)
    for first in range(contexts):
        best[:] = -np.inf
        for i in range(first_run[first], first_run[first + 1]):
            fill_exponents(row, x[i], f[i], y_by_axis, g)
            for j in range(len(row)):
                heavier = row[j] > best[j]
                best_run[j] = i if heavier else best_run[j]
                best[j] = row[j] if heavier else best[j]
        for second in range(contexts):
            winner, weight = first_run[second], -np.inf
            for j in range(first_run[second], first_run[second + 1]):
                winner = j if best[j] > weight else winner
                weight = max(weight, best[j])
            pair = first * contexts + second
            log_weights[pair], runs[pair, 0], runs[pair, 1] = weight, best_run[winner], winner


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def _penalties(out: Floats, offsets_by_axis: Floats, fraction: float) -> None:
    """`offsets_by_axis` leads from the wanted context to each measured one, in units of sqrt(2) bandwidths."""
    axes, contexts = offsets_by_axis.shape
    out[:] = 0.0
    for first in range(contexts):
        row = out[first * contexts : (first + 1) * contexts]
        for axis in range(axes):
            start = (1 - fraction) * offsets_by_axis[axis, first]
            for second in range(contexts):
                row[second] += (start + fraction * offsets_by_axis[axis, second]) ** 2


@njit(cache=True, nogil=True)
def _floor(lightest: Floats, penalties: Floats) -> float:
    """A conditional log weight that some atom reaches at every snapshot."""
    floor = -np.inf
    for pair in range(len(penalties)):
        floor = max(floor, lightest[pair] - penalties[pair])
    return floor


@njit(cache=True, nogil=True)
def likely_pairs(
    offsets_by_axis: Floats, gaps: int, steps: int, log_weights: np.ndarray, lightest: Floats, heaviest: Floats
) -> Ints:
    """The pair with the heaviest conditional atom, (steps, gaps). The bounds rule out all but a few pairs."""
    winners = np.zeros((steps, gaps), np.int64)
    penalties, best = np.empty(len(log_weights)), np.empty(gaps)
    for step in range(steps):
        _penalties(penalties, offsets_by_axis, step / steps)
        floor = _floor(lightest, penalties)
        best[:] = -np.inf
        for pair in range(len(penalties)):
            if heaviest[pair] - penalties[pair] >= floor:
                for gap in range(gaps):
                    weight = log_weights[pair, gap] - penalties[pair]
                    winners[step, gap] = pair if weight > best[gap] else winners[step, gap]
                    best[gap] = max(weight, best[gap])
    return winners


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
    steps, columns = out.shape
    penalties, weights = np.empty(len(sums)), np.empty(len(sums))
    rounded = np.empty(1, out.dtype)
    for step in range(steps):
        _penalties(penalties, offsets_by_axis, step / steps)
        floor = _floor(lightest, penalties)
        for pair in range(len(sums)):
            weights[pair] = heaviest[pair] - penalties[pair] - floor
        vector_exp(weights)
        for pair in range(len(sums)):
            if heaviest[pair] - penalties[pair] >= floor - _NEGLIGIBLE:
                # In the precision of `out`, the loop below takes twice as many numbers at once.
                rounded[0] = weights[pair]
                weight = rounded[0]
                for column in range(columns):
                    out[step, column] += weight * sums[pair, column]


@njit(cache=True, nogil=True)
def _proposal(bounds: Floats, penalties: Floats, atoms: Floats) -> Floats:
    """The cumulative weight of the pairs, if every atom weighed as much as its pair's bound."""
    weights = np.empty(len(bounds))
    top = _floor(bounds, penalties)
    for pair in range(len(weights)):
        weights[pair] = bounds[pair] - penalties[pair] - top
    vector_exp(weights)
    total = 0.0
    for pair in range(len(weights)):
        total += weights[pair] * atoms[pair]
        weights[pair] = total
    return weights


@njit(cache=True, nogil=True)
def _first_above(ascending: Floats, value: float) -> int:
    low, high = 0, len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@njit(cache=True, nogil=True)
def sampled_runs(
    offsets_by_axis: Floats,
    gaps: int,
    steps: int,
    points: Floats,
    f: Floats,
    g: Floats,
    first_run: Ints,
    atoms: Floats,
    log_weights: np.ndarray,
    heaviest: Floats,
    rng: np.random.Generator,
) -> Ints:
    """The runs of a random atom of each conditional distribution, (steps, gaps, 2), exactly, by rejection.

    One proposal serves all gaps. Where it keeps failing, as at small epsilon, the gap's own tighter one takes over.
    """
    contexts = len(first_run) - 1
    runs, penalties = np.empty((steps, gaps, 2), np.int64), np.empty(len(atoms))
    for step in range(steps):
        _penalties(penalties, offsets_by_axis, step / steps)
        shared = _proposal(heaviest, penalties, atoms)
        for gap in range(gaps):
            bounds, cumulative, attempts = heaviest, shared, 0
            while True:
                attempts += 1
                if attempts == _LOOSE_PROPOSALS:
                    bounds = log_weights[:, gap].astype(np.float64)
                    cumulative = _proposal(bounds, penalties, atoms)
                pair = _first_above(cumulative, rng.random() * cumulative[-1])
                first, second = divmod(pair, contexts)
                i = first_run[first] + int(rng.random() * (first_run[first + 1] - first_run[first]))
                j = first_run[second] + int(rng.random() * (first_run[second + 1] - first_run[second]))
                log_weight = f[gap, i] + g[gap, j]
                for axis in range(points.shape[2]):
                    log_weight += points[gap, i, axis] * points[gap + 1, j, axis]
                if rng.random() < np.exp(log_weight - bounds[pair]):
                    break
            runs[step, gap, 0], runs[step, gap, 1] = i, j
    return runs
