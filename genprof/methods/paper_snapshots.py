"""The clouds of method `paper`: the state of every run, every 50 ms of wall time."""

import numpy as np

from genprof.arrays import Floats
from genprof.profiles import Profile

SCALED_RANGE = 0.1
# The very last interval of a real run is often nearly empty, and holding that would make profiles trail off.
_HELD_SHARE = 0.1
# In units of the usual distance between neighbouring measured contexts.
_BANDWIDTH_CANDIDATES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)


def run_states(run: Profile, times: Floats, interval: float) -> Floats:
    """The counts in the interval that starts at each of `times`. A finished run holds the rates of its last tenth."""
    widths = np.where(times < run.duration - 1e-9, interval, max(interval, _HELD_SHARE * run.duration))
    widths = np.minimum(widths, run.duration)
    starts = np.minimum(times, run.duration - widths)
    before, after = run.cumulative_at(np.concatenate([starts, starts + widths])).reshape(2, len(times), -1)
    return np.maximum(after - before, 0.0) * (interval / widths)[:, None]


def scaled_cloud(states: Floats, contexts: Floats) -> Floats:
    """One snapshot's states beside their contexts, each component scaled to [0, 0.1]. A constant one becomes 0."""
    components = np.concatenate([states.T, contexts.T]).copy()
    components -= components.min(axis=1, keepdims=True)
    spans = components.max(axis=1, keepdims=True)
    return (components * (SCALED_RANGE / np.where(spans > 0, spans, 1.0))).T.copy()


def choose_bandwidth(positions: Floats, mean_states: Floats) -> float:
    """The bandwidth at which the other contexts best predict each context's snapshots, by their kernel-weighted mean.

    `positions` (contexts, axes) are in units of each axis's measured range, as is the result. `mean_states` is
    (contexts, snapshots, counters).
    """
    if len(positions) == 1:
        return 1.0
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in positions.T) + np.diag([np.inf] * len(positions))
    closest = squares.min(axis=1, keepdims=True)
    spacing = float(np.median(np.sqrt(closest)))
    peaks = mean_states.max(axis=(0, 1))
    states = (mean_states / np.where(peaks > 0, peaks, 1.0)).reshape(len(positions), -1)

    def error(bandwidth: float) -> float:
        weights = np.exp((closest - squares) / (2 * bandwidth**2))
        predicted = (weights / weights.sum(axis=1, keepdims=True)) @ states
        # Rounded, so that a tie goes to the narrowest whatever the BLAS.
        return round(float(np.abs(predicted - states).mean()), 10)

    return min((factor * spacing for factor in _BANDWIDTH_CANDIDATES), key=error)
