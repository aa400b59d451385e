"""A band around a profile: doubt about how high each rate is, and about when it comes."""

import numpy as np

from genprof.arrays import Floats
from genprof.methods.progress.snapshots import counts_between
from genprof.profiles import Profile, interval_ends


def band_around(steps: Floats, levels: Floats, stretch: float, interval: float) -> tuple[Profile, Profile]:
    """The lower and upper edge, in the intervals of the profile that `steps` make.

    Rates may be off by the shares `levels` (counters, snapshots), and the clock by the log ratio `stretch`.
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
    return Profile(ends, np.maximum(likely - below, 0.0)), Profile(ends, likely + above)
