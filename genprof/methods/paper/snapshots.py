"""The clouds of method `paper`: the state of every run, every 50 ms of wall time."""

import numpy as np

from genprof.arrays import Floats
from genprof.profiles import Profile

SCALED_RANGE = 0.1
# The very last interval of a real run is often nearly empty, and holding that would make profiles trail off.
_HELD_SHARE = 0.1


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
