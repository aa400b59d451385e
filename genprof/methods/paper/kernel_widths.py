"""The kernel widths of method `paper`, which the paper leaves open: cross-validated on the training contexts.

With a narrow kernel the nearest context always wins, and the bridge's weights have no effect, so the likely profile
needs a wide one. That would blur the mean, which therefore has a width of its own. `positions` (contexts, axes) and the
widths are in units of each axis's measured range.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from genprof.arrays import Floats
from genprof.metrics import mean_profile, normalized_dtw
from genprof.profiles import Profile
from genprof.seeds import random_stream

# In units of the usual distance between neighbouring measured contexts.
_CANDIDATES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_MAX_LEFT_OUT = 32
# DTW takes time in the square of the length, so longer profiles are thinned.
_MAX_INTERVALS = 500


def choose_likely_width(
    positions: Floats,
    runs: Sequence[Sequence[Profile]],
    predict: Callable[[int, float], Profile],
    interval: float,
    steps: int,
) -> float:
    """The narrowest width whose DTW on left-out contexts is within one standard error of the least.

    `runs` are those of each context. `predict(context, width)` gives a context's profile from the others' runs.
    """
    if len(positions) == 1:
        return 1.0
    candidates = _candidates(_squared_distances(positions))
    scores = []
    for context in random_stream(0, "bandwidth").permutation(len(positions))[:_MAX_LEFT_OUT]:
        truth = mean_profile(runs[context], interval)
        if truth.counts.any():
            scores.append([_thinned_dtw(predict(context, width), truth, steps) for width in candidates])
    if not scores:
        return float(candidates[0])
    errors = np.array(scores)
    excess = errors - errors[:, errors.mean(axis=0).argmin(), None]
    return float(candidates[np.argmax(excess.mean(axis=0) <= excess.std(axis=0) / math.sqrt(len(excess)))])


def choose_mean_width(positions: Floats, mean_states: Floats) -> float:
    """The width at which the kernel mean of the other contexts best predicts each context's `mean_states`.

    Those are (contexts, snapshots, counters). At a snapshot the plan drops out of the mean, so no bridge is needed.
    """
    if len(positions) == 1:
        return 1.0
    squares = _squared_distances(positions)
    peaks = mean_states.max(axis=(0, 1))
    states = (mean_states / np.where(peaks > 0, peaks, 1.0)).reshape(len(positions), -1)

    def error(width: float) -> float:
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * width**2))
        predicted = (weights / weights.sum(axis=1, keepdims=True)) @ states
        # Rounded, so that a tie goes to the narrowest whatever the BLAS.
        return round(float(np.abs(predicted - states).mean()), 10)

    return float(min(_candidates(squares).tolist(), key=error))


def _squared_distances(positions: Floats) -> Floats:
    """A context is infinitely far from itself, which leaves it out."""
    return sum((np.subtract.outer(axis, axis) ** 2 for axis in positions.T), np.diag([np.inf] * len(positions)))


def _candidates(squares: Floats) -> Floats:
    return float(np.median(np.sqrt(squares.min(axis=1)))) * np.array(_CANDIDATES)


def _thinned_dtw(guess: Profile, truth: Profile, steps: int) -> float:
    stride = math.ceil(max(len(guess.time), len(truth.time)) / _MAX_INTERVALS)
    # A stride in step with the snapshots would miss what happens between them.
    while math.gcd(stride, steps) > 1:
        stride += 1
    # The peak of `truth` sets the scale, so it must be among the rows kept.
    first = int(np.linalg.norm(truth.counts, axis=1).argmax()) % stride
    return normalized_dtw(
        Profile(guess.time[::stride], guess.counts[::stride]),
        Profile(truth.time[first::stride], truth.counts[first::stride]),
    )
