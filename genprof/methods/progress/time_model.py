"""Execution time and its error bars: the ensemble for few contexts, tuned surfaces for many, and both in between."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from genprof.arrays import Floats
from genprof.methods.progress.calibration import Calibration
from genprof.methods.progress.ensemble import MAX_CONTEXTS, MIN_TUNED, Ensemble, LeftOut, Posterior
from genprof.methods.progress.extrapolation import blind_spread
from genprof.methods.progress.phase_times import blended
from genprof.methods.progress.repeats import Repeats
from genprof.methods.progress.runtime import TAIL, RuntimeSurface
from genprof.methods.progress.scale import Scale
from genprof.methods.progress.suspects import surface_left_out

# No hypothesis is exactly true, and one can fit a few contexts by luck. Error bars believe the fit only this much.
CAUTION = 0.7
# A surface that was tuned to a few dozen contexts is too sure of itself, so it has at most this say in the error bars.
MOST_SURFACE_VARIANCE = 0.65
# The mean magnitude of a normal error, over its standard deviation. That of the t distribution used here is its scale.
MEAN_MAGNITUDE = 0.8
# The expected error is stated against a mean of this many runs, or of as many as were measured if that is more.
REFERENCE_RUNS = 5
BATCH = 256


class Spreads(NamedTuple):
    """For each context: its log time, and the sizes of the errors about it."""

    log_time: Floats
    model: Floats  # the scale of the model's own error
    run: Floats  # the standard deviation that a single run adds
    expected_error: Floats


@dataclass(frozen=True, eq=False)
class TimeModel:
    repeats: Repeats
    ensemble: Ensemble | None
    cautious: Ensemble | None  # for the error bars
    surface: RuntimeSurface | None
    surface_share: float
    calibration: Calibration
    phases: tuple[RuntimeSurface, ...] = ()

    @classmethod
    def fit(cls, repeats: Repeats) -> tuple[Self, LeftOut]:
        """The model, without the times of its phases, and how each context looks from the others."""
        points, log_times = repeats.points, repeats.log_times
        if not 1 < len(points) <= MAX_CONTEXTS:
            alone = RuntimeSurface.fit(points, log_times, repeats.least_noise)
            calibration = Calibration.of(alone, repeats.least_noise)
            return cls(repeats, None, None, alone, 1.0, calibration), surface_left_out(alone)
        posterior = Posterior(points, log_times, repeats.mean_variances, repeats.scale.spans)
        left_out, surface, share = posterior.left_out(), None, 0.0
        if len(points) >= MIN_TUNED:
            surface = RuntimeSurface.fit(points, log_times, repeats.least_noise)
            # Each counts by how sure it is of left-out contexts: the ensemble on a power law, the surface on a cliff.
            share = float(1 / (1 + np.exp(np.log(surface.left_out_variances / left_out.variances).mean())))
        calibration = Calibration(MEAN_MAGNITUDE, 0.0, TAIL, float(np.abs(np.expm1(-left_out.errors)).mean()))
        return cls(
            repeats, Ensemble.of(posterior), Ensemble.of(posterior, CAUTION), surface, share, calibration
        ), left_out

    @property
    def scale(self) -> Scale:
        return self.repeats.scale

    @property
    def points(self) -> Floats:
        return self.repeats.points

    @property
    def has_repeats(self) -> bool:
        return bool(self.repeats.counts.max() > 1)

    def predict(self, points: Floats) -> Floats:
        """Log times."""
        total = np.zeros(len(points))
        if self.ensemble:
            total += (1 - self.surface_share) * self.ensemble.predict(points)
        if self.surface:
            total += self.surface_share * blended(self.surface.predict(points), self.phases, points)
        return total

    def _variance(self, points: Floats, predicted: Floats) -> Floats:
        """Of the prediction's error against a context's mean over very many runs, before calibration."""
        parts, share = [], self.surface_share
        if self.cautious:
            share = min(share, MOST_SURFACE_VARIANCE)
            parts.append((1 - share, *self.cautious.estimate(points)))
        if self.surface:
            log_time, variance = self.surface.estimate(points)
            # The surface does not tell the noise of the measured means from its own error. Some of its noise always
            # counts as error, and more of it where there are few contexts to judge by.
            most = 0.75 if self.ensemble else 0.95
            noise = min(self.repeats.mean_variances.mean(), most * self.surface.noise_variance)
            parts.append((share, log_time, variance - noise))
        return np.sum([share * (variance + (own - predicted) ** 2) for share, own, variance in parts], axis=0)

    def _spreads(self, contexts: Floats) -> Spreads:
        repeats = self.repeats
        points = repeats.scale(contexts)
        log_time = self.predict(points)
        blind = blind_spread(repeats.scale, repeats.points, contexts)
        model = np.hypot(self.calibration.spread(self._variance(points, log_time)), blind)
        run = np.sqrt(repeats.run_variances(points, log_time))
        of_mean = MEAN_MAGNITUDE * run / np.sqrt(max(repeats.counts.mean(), REFERENCE_RUNS))
        return Spreads(log_time, model, run, np.hypot(model, of_mean))

    def spreads(self, contexts: Floats) -> Spreads:
        batches = [self._spreads(contexts[start : start + BATCH]) for start in range(0, len(contexts), BATCH)]
        return Spreads(*np.hstack([np.empty((4, 0)), *map(np.array, batches)]))

    @cached_property
    def fitted(self) -> Floats:
        """The log times predicted for the measured contexts."""
        points = self.repeats.points
        return np.hstack([self.predict(points[start : start + BATCH]) for start in range(0, len(points), BATCH)])

    def _measured_quantiles(self, contexts: Floats, log_times: Floats, quantiles: Floats) -> Floats:
        points = self.repeats.scale(contexts)
        offsets = np.empty((len(contexts), len(quantiles)))
        for start in range(0, len(contexts), BATCH):
            rows = slice(start, start + BATCH)
            offsets[rows] = self.repeats.measured_quantiles(points[rows], log_times[rows], self.fitted, quantiles)
        return offsets

    def log_quantiles(self, contexts: Floats, spreads: Spreads, quantiles: Floats) -> Floats:
        """(contexts, quantiles): offsets of one run's log time from the prediction."""
        if not self.repeats.several_speeds:
            return self.calibration.log_quantiles(spreads.model, spreads.run, quantiles)
        of_model = self.calibration.log_quantiles(spreads.model, np.zeros(len(contexts)), quantiles)
        return of_model + self._measured_quantiles(contexts, spreads.log_time, quantiles)

    def sample(self, context: Floats, log_time: float, fractions: Floats) -> Floats:
        """The log times of random runs of one context, from uniform `fractions`. The model's error is not in them."""
        rows, log_times = context[None], np.array([log_time])
        if self.repeats.several_speeds:
            return log_time + self._measured_quantiles(rows, log_times, fractions)[0]
        variance = self.repeats.run_variances(self.repeats.scale(rows), log_times)[0]
        if not self.has_repeats and len(self.points) > 1:
            # Without repeats, what the surface takes for noise is all that is known of variation.
            variance = next(part for part in (self.ensemble, self.surface) if part).noise_variance
        return log_time + np.sqrt(variance) * ndtri(fractions)
