"""Line up phases that equal progress leaves a little apart, as when totals differ: averaging would flatten them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from genprof.arrays import Floats

# A phase moves by at most this share of the snapshots, and by no more than MAX_SHIFT of them.
REACH, MAX_SHIFT = 0.06, 48
# Moving by one snapshot must save this much misfit, in standard deviations of the pace.
MOVE_COST = 0.4
ROUNDS = 3
# Contexts x snapshots x shifts. Past it, runs stay as they are.
MAX_CELLS = 40_000_000


def _shifts(patterns: Floats, reference: Floats, reach: int) -> Floats:
    """For each pattern and snapshot, where to look for the reference's: the cheapest path of shifts from 0 to 0."""
    contexts, snapshots = patterns.shape
    padded, width = np.pad(patterns, ((0, 0), (reach, reach)), mode="edge"), 2 * reach + 1
    cost = np.tile(MOVE_COST * np.abs(np.arange(width) - reach), (contexts, 1))
    moves, moved = np.empty((snapshots, contexts, width), np.int8), np.full((contexts, width + 2), np.inf)
    for snapshot in range(snapshots):
        moved[:, 1:-1] = cost + MOVE_COST
        from_below, from_above = moved[:, :-2], moved[:, 2:]
        best = np.minimum(from_below, from_above)
        moves[snapshot] = (best < cost) * np.where(from_below < from_above, -1, 1)
        cost = np.minimum(best, cost) + np.abs(padded[:, snapshot : snapshot + width] - reference[snapshot])
    position = (cost + MOVE_COST * np.abs(np.arange(width) - reach)).argmin(axis=1)
    shifts = np.empty((contexts, snapshots))
    for snapshot in reversed(range(snapshots)):
        shifts[:, snapshot] = position - reach
        position = position + moves[snapshot, np.arange(contexts), position]
    return shifts


def _shifted(rows: Floats, shifts: Floats) -> Floats:
    places = np.arange(rows.shape[1])
    return np.array([np.interp(places + shift, places, row) for row, shift in zip(rows, shifts, strict=True)])


def aligned(steps: Floats, widths: Floats) -> Floats | None:
    """`steps` (contexts, channels, snapshots) with each phase where it lies on average; None if that is too dear.

    `widths` is the progress of each step. Rates and the counters' totals are kept.
    """
    contexts, channels, snapshots = steps.shape
    reach = min(int(np.ceil(REACH * snapshots)), MAX_SHIFT)
    if contexts < 3 or contexts * snapshots * (2 * reach + 1) > MAX_CELLS:
        return None
    per_progress = steps / np.maximum(widths, 1e-15)
    # Contexts differ in speed and in contrast, so only the pattern of the pace is compared.
    patterns = np.log(per_progress[:, 0] + 1e-30)
    patterns -= uniform_filter1d(patterns, max(snapshots // 3, 1), axis=1)
    patterns /= np.hypot(patterns.std(axis=1, keepdims=True), 0.03)
    reference = patterns[np.abs(patterns - np.median(patterns, axis=0)).sum(axis=1).argmin()]
    for _ in range(ROUNDS):
        shifts = _shifts(patterns, reference, reach)
        shifts = uniform_filter1d(shifts - shifts.mean(axis=0), 3, axis=1)
        reference = np.median(_shifted(patterns, shifts), axis=0)
    moved = np.stack([_shifted(per_progress[:, channel], shifts) for channel in range(channels)], axis=1) * widths
    moved[:, 1:] *= steps[:, 1:].sum(axis=2, keepdims=True) / np.maximum(moved[:, 1:].sum(axis=2, keepdims=True), 1e-30)
    return moved
