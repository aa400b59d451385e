"""A second opinion on execution time: the sum of the times of a few kinds of phase, each with its own cliff."""

from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats
from genprof.methods.progress.runtime import RuntimeSurface
from genprof.methods.progress.shape import cluster

KINDS = 4
# Fewer contexts cannot tell the kinds apart. With more, the surface of the total finds each knee by itself.
CONTEXTS = range(12, 51)


def fit_phase_times(points: Floats, seconds: Floats) -> list[RuntimeSurface]:
    """A surface for each kind of time step in `seconds` (contexts, snapshots); none where they would not help."""
    if len(points) not in CONTEXTS:
        return []
    seconds = np.maximum(seconds, 1e-6 * seconds.mean())
    kinds = cluster(np.log(seconds) - np.log(seconds).mean(axis=0), KINDS)
    return [RuntimeSurface.fit(points, np.log(seconds[:, kinds == kind].sum(axis=1))) for kind in np.unique(kinds)]


def blended(log_times: Floats, phases: Sequence[RuntimeSurface], points: Floats) -> Floats:
    """Halfway between the predicted `log_times` and the sum of the phases."""
    if not phases:
        return log_times
    return (log_times + np.log(sum(np.exp(phase.predict(points)) for phase in phases))) / 2
