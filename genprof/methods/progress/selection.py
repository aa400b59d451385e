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


class Choice(NamedTuple):
    shape: ShapeSurface
    aligned: bool
    dtw: float


def choose_shape(points: Floats, training: Training, interval: float) -> Choice:
    judges = spread_over(np.argsort(training.log_times, kind="stable"), JUDGES)
    intervals = np.maximum(interval, np.exp(training.log_times[judges]) / MAX_INTERVALS)
    truths = list(map(to_profile, training.steps[judges], intervals))

    def judged(steps: Floats) -> Choice:
        shape = ShapeSurface.fit(points, training.log_times, steps)
        guesses = map(to_profile, shape.left_out(judges, steps[judges]), intervals)
        dtw = np.mean(list(map(normalized_dtw, guesses, truths))) if len(points) > 1 else 1.0
        return Choice(shape, steps is not training.steps, float(dtw))

    options = (training.steps, aligned(training.steps, training.widths))
    return min((judged(steps) for steps in options if steps is not None), key=lambda choice: choice.dtw)
