"""Refuse the runs that the method cannot learn from."""

import numpy as np

from genprof.errors import InputError
from genprof.profiles import ProfileSet

MAX_CONTEXTS = 5000
MAX_COUNTERS = 64


def check(measured: ProfileSet) -> None:
    if not len(measured) or not np.diff(measured.offsets).all():
        raise InputError("method 'progress' needs at least one run, and a sample in every run. Measure some first.")
    contexts = len(np.unique(measured.contexts, axis=0))
    if contexts > MAX_CONTEXTS or len(measured.counters) > MAX_COUNTERS:
        raise InputError(
            f"{contexts:,} measured contexts with {len(measured.counters)} counters are over the limit of method"
            f" 'progress': {MAX_CONTEXTS:,} contexts and {MAX_COUNTERS} counters. Fit to a part of the table."
        )
    finite = all(np.isfinite(values).all() for values in (measured.contexts, measured.time, measured.counts))
    if not finite or (measured.counts < 0).any() or measured.durations.min() <= 0:
        raise InputError("measured runs need finite levels, counts of 0 or more and times above 0. Drop the others.")
