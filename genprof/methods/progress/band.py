"""A band around a profile: doubt about how high each rate is, and about when it comes."""

import numpy as np

from genprof.arrays import Floats
from genprof.methods.progress.repeats import closeness
from genprof.methods.progress.snapshots import counts_between
from genprof.profiles import Profile, interval_ends

# A counter is nearly idle in a step that counts less than this share of its mean step.
NEARLY_IDLE = 0.01


def resting_steps(steps: Floats, point: Floats, measured: Floats, shares: Floats, chance: float) -> np.ndarray:
    """(counters, snapshots): whether the counter may well count nothing in that step of a run at `point`.

    `shares` (measured, counters, snapshots) tells how many of the runs at each measured point counted nothing.
    """
    # Weights that fall slowly, because a few runs say little of a rare event.
    seen = np.tensordot(closeness(point[None], measured, 0.4)[0].astype(np.float32), shares, 1)
    return (seen >= chance) | (steps[1:] < NEARLY_IDLE * steps[1:].mean(axis=1, keepdims=True)) & (seen > 0)


def band_around(
    steps: Floats, levels: Floats, stretch: float, interval: float, resting: np.ndarray | None
) -> tuple[Profile, Profile]:
    """The lower and upper edge, in the intervals of the profile that `steps` make.

    Rates may be off by the shares `levels` (counters, snapshots), and the clock by the log ratio `stretch`. The
    lower edge is zero in every interval that holds a `resting` step.
    """
    ends = interval_ends(float(steps[0].sum()), interval)
    counters = len(levels)
    counts = counts_between(np.vstack([steps, steps[1:] * levels, steps[1:] * levels / (1 + levels)]), ends)
    likely, higher, lower = counts[:, :counters], counts[:, counters:-counters], counts[:, -counters:]
    # The same rates, earlier or later. The halves catch a short phase that the whole shift would jump over.
    factors = np.exp(min(stretch, 1.0) * np.array([-1, -0.5, 0.5, 1]))
    shifted = np.array([counts_between(steps, ends * factor) / factor for factor in factors]) - likely
    above = np.hypot(higher, np.maximum(shifted.max(axis=0), 0.0))
    below = np.hypot(lower, np.minimum(shifted.min(axis=0), 0.0))
    if resting is not None:
        below = np.where(counts_between(np.vstack([steps[0], resting]), ends) > 1e-6, likely, below)
    return Profile(ends, np.maximum(likely - below, 0.0)), Profile(ends, likely + above)
