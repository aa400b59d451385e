"""Scale the runtime surface's error bars to the errors that it makes on left-out contexts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from genprof.arrays import Floats
from genprof.methods.progress.process import TUNING_POINTS
from genprof.methods.progress.runtime import TAIL, RuntimeSurface

# The surface's own error bars count as this many left-out contexts.
PRIOR_POINTS = 4
# The planner measures the hardest contexts, so a few left-out ones overstate the errors elsewhere. With this many
# contexts their verdict is half believed.
HALF_BELIEF = 15
# A single context cannot be left out, so its error is taken to be at least this log ratio.
UNCHECKED = 0.04
FOLDS = 4


def _left_out(surface: RuntimeSurface, least_noise: float) -> tuple[Floats, Floats]:
    """Errors and predicted variances, with the roofline and every hyperparameter chosen anew without the context."""
    count = len(surface.points)
    if count > TUNING_POINTS:
        # Among so many, one context barely moves the hyperparameters, and the closed form will do.
        return surface.left_out_errors, surface.left_out_variances
    errors, variances = np.empty(count), np.empty(count)
    fold_of = np.argsort(np.argsort(surface.log_times, kind="stable")) % FOLDS
    for fold in range(FOLDS):
        out = fold_of == fold
        without = RuntimeSurface.fit(surface.points[~out], surface.log_times[~out], least_noise)
        guess = without.estimate(surface.points[out])
        errors[out], variances[out] = surface.log_times[out] - guess.log_time, guess.variance
    return errors, variances


@dataclass(frozen=True)
class Calibration:
    """Errors in log time follow Student's t with `freedom` degrees and the scale that `spread` gives."""

    factor: float
    floor: float
    freedom: int
    runtime_error: float

    @classmethod
    def of(cls, surface: RuntimeSurface, least_noise: float) -> Self:
        if len(surface.points) == 1:
            return cls(1.0, UNCHECKED, TAIL, 1.0)
        errors, variances = _left_out(surface, least_noise)
        scores, square = errors**2 / variances, 1.0
        for _ in range(50):
            trusted = (TAIL + 1) * scores / (TAIL + scores / square)
            square = (trusted.sum() + PRIOR_POINTS) / (len(scores) + PRIOR_POINTS)
        count = len(scores)
        factor = float(np.sqrt(square)) ** (count / (count + HALF_BELIEF))
        return cls(factor, 0.0, TAIL, float(np.abs(np.expm1(-errors)).mean()))

    def spread(self, variance: Floats) -> Floats:
        return np.hypot(self.factor * np.sqrt(variance), self.floor)

    def log_quantiles(self, spread: Floats, run_spread: Floats, quantiles: Floats) -> Floats:
        """(contexts, quantiles) offsets of one run's log time, from the calibrated `spread` and that between runs."""
        model = np.outer(spread, stdtrit(self.freedom, quantiles))
        # Runs are taken as normal in the middle, with the heavier tails of a t of equal variance.
        runs = np.maximum(np.abs(ndtri(quantiles)), np.abs(stdtrit(TAIL, quantiles)) * np.sqrt(1 - 2 / TAIL))
        return np.clip(np.sign(quantiles - 0.5) * np.hypot(model, np.outer(run_spread, runs)), -30, 30)
