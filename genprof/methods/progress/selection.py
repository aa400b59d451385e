"""Choose by leave-one-out DTW whether the shape is learned from aligned phases or from plain progress."""

from typing import NamedTuple

import numpy as np

from genprof.arrays import Floats
from genprof.methods.progress.alignment import aligned
from genprof.methods.progress.shape import ShapeSurface
from genprof.methods.progress.snapshots import to_profile
from genprof.methods.progress.training import Training, spread_over
from genprof.metrics import normalized_dtw

JUDGES = 32
# DTW is quadratic, so longer runs are judged in longer intervals.
MAX_INTERVALS = 600
# Alignment also erases real shifts of a phase's edges, so it must win by this many standard errors.
CLEAR_WIN = 4


class Choice(NamedTuple):
    shape: ShapeSurface
    aligned: bool
    dtw: float


def choose_shape(points: Floats, training: Training, interval: float) -> Choice:
    judges = spread_over(np.argsort(training.log_times, kind="stable"), JUDGES)
    intervals = np.maximum(interval, np.exp(training.log_times[judges]) / MAX_INTERVALS)
    truths = list(map(to_profile, training.steps[judges], intervals))

    def judged(steps: Floats) -> tuple[ShapeSurface, Floats]:
        shape = ShapeSurface.fit(points, training.log_times, steps, training.steps)
        guesses = map(to_profile, shape.left_out(judges, steps[judges]), intervals)
        # Against a context that counts nothing, the normalised distance is infinite.
        return shape, np.minimum(list(map(normalized_dtw, guesses, truths)), 1.0)

    plain, plain_errors = judged(training.steps)
    moved = aligned(training.steps, training.widths)
    if moved is not None:
        shape, errors = judged(moved)
        gains = plain_errors - errors
        if gains.mean() > CLEAR_WIN * gains.std() / np.sqrt(len(gains)):
            return Choice(shape, True, float(errors.mean()))
    return Choice(plain, False, float(plain_errors.mean()) if len(points) > 1 else 1.0)
