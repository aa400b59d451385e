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

# The mean leaves out pairs whose atoms weigh less than this share of the heaviest.
_NEGLIGIBLE = 1e-7
_LOOSE_PROPOSALS = 100
_ROUNDING = 1e-9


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
def _row_penalties(out: Floats, offsets_by_axis: Floats, first: int, fraction: float) -> None:
    """Of the pairs that start at `first`. The offsets are in units of sqrt(2) bandwidths from the wanted context."""
    for second in range(len(out)):
        out[second] = 0.0
    for axis in range(len(offsets_by_axis)):
        start = (1 - fraction) * offsets_by_axis[axis, first]
        for second in range(len(out)):
            out[second] += (start + fraction * offsets_by_axis[axis, second]) ** 2


@njit(cache=True, nogil=True)
def _penalties(out: Floats, offsets_by_axis: Floats, fraction: float) -> None:
    contexts = offsets_by_axis.shape[1]
    for first in range(contexts):
        _row_penalties(out[first * contexts : (first + 1) * contexts], offsets_by_axis, first, fraction)


@njit(cache=True, nogil=True)
def _floor(lightest: Floats, penalties: Floats) -> float:
    """A conditional log weight that some atom reaches at every snapshot."""
    floor = -np.inf
    for pair in range(len(penalties)):
        floor = max(floor, lightest[pair] - penalties[pair])
    return floor


@njit(cache=True, nogil=True)
def _any_reach(heaviest: Floats, penalties: Floats, floor: float) -> bool:
    count = 0
    for pair in range(len(penalties)):
        count += heaviest[pair] - penalties[pair] >= floor
    return count > 0


@njit(cache=True, nogil=True)
def likely_runs(
    offsets_by_axis: Floats,
    box: Floats,
    nearest: int,
    gaps: int,
    steps: int,
    atom_runs: np.ndarray,
    log_weights: np.ndarray,
    lightest: Floats,
    heaviest: Floats,
    ceiling: float,
) -> Ints:
    """The runs of the heaviest atom of each conditional distribution, (steps, gaps, 2).

    Only pairs that can reach the floor are followed through the gaps. Starting the floor at the `nearest` measured
    context rules out nearly all, most of them by `box` (axes, 2), the range of the offsets, and by `ceiling`, the
    largest log weight.
    """
    contexts = offsets_by_axis.shape[1]
    runs, winners = np.empty((steps, gaps, 2), np.int64), np.zeros(gaps, np.int64)
    best, penalties = np.empty(gaps), np.empty(contexts)
    for step in range(steps):
        fraction = step / steps
        _row_penalties(penalties, offsets_by_axis, nearest, fraction)
        floor = _floor(lightest[nearest * contexts :], penalties)
        best[:] = -np.inf
        for first in range(contexts):
            least_penalty = 0.0
            for axis in range(len(box)):
                start = (1 - fraction) * offsets_by_axis[axis, first]
                least_penalty += max(start + fraction * box[axis, 0], -start - fraction * box[axis, 1], 0.0) ** 2
            if ceiling - least_penalty < floor - _ROUNDING * (1 + abs(floor)):
                continue
            _row_penalties(penalties, offsets_by_axis, first, fraction)
            if not _any_reach(heaviest[first * contexts :], penalties, floor):
                continue
            for second in range(contexts):
                pair, penalty = first * contexts + second, penalties[second]
                if heaviest[pair] - penalty >= floor:
                    floor = max(floor, lightest[pair] - penalty)
                    for gap in range(gaps):
                        weight = log_weights[pair, gap] - penalty
                        winners[gap] = pair if weight > best[gap] else winners[gap]
                        best[gap] = max(weight, best[gap])
        for gap in range(gaps):
            runs[step, gap, 0], runs[step, gap, 1] = atom_runs[gap, winners[gap], 0], atom_runs[gap, winners[gap], 1]
    return runs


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
        _penalties(exponents, offsets_by_axis, step / steps)
        floor = _floor(lightest, exponents)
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


@njit(cache=True, nogil=True)
def interpolate_runs(states: Floats, runs: Ints) -> Floats:
    """The states of the atoms `runs` (steps, gaps, 2), in the order of time."""
    steps, gaps, _ = runs.shape
    out = np.empty((gaps * steps, states.shape[2]))
    for gap in range(gaps):
        for step in range(steps):
            i, j = runs[step, gap, 0], runs[step, gap, 1]
            for counter in range(states.shape[2]):
                before, after = states[gap, i, counter], states[gap + 1, j, counter]
                out[gap * steps + step, counter] = before + step / steps * (after - before)
    return out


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
