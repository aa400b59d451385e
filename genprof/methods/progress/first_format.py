"""Execution times of a model from a version 1 file, which must keep giving the answers that it always gave."""

from dataclasses import dataclass

import numpy as np

from genprof.arrays import Floats
from genprof.methods.progress.calibration import Calibration
from genprof.methods.progress.extrapolation import blind_spread
from genprof.methods.progress.phase_times import blended
from genprof.methods.progress.runtime import RuntimeSurface
from genprof.methods.progress.scale import Scale
from genprof.methods.progress.time_model import Spreads
from genprof.methods.progress.variation import NEIGHBOURHOOD

BATCH = 512


@dataclass(frozen=True, eq=False)
class FirstFormatTimes:
    """Stands in for a `TimeModel`. Such a file holds the tuned surfaces alone, and only a summary of the repeats."""

    scale: Scale
    surface: RuntimeSurface
    phases: tuple[RuntimeSurface, ...]
    calibration: Calibration
    run_counts: Floats
    run_variances: Floats

    @property
    def points(self) -> Floats:
        return self.surface.points

    @property
    def has_repeats(self) -> bool:
        return bool(self.run_counts.max() > 1)

    def predict(self, points: Floats) -> Floats:
        return blended(self.surface.predict(points), self.phases, points)

    def spreads(self, contexts: Floats) -> Spreads:
        results = np.empty((4, len(contexts)))
        for start in range(0, len(contexts), BATCH):
            rows = slice(start, start + BATCH)
            points = self.scale(contexts[rows])
            log_time, variance = self.surface.estimate(points)
            log_time = blended(log_time, self.phases, points)
            nearness = np.exp(-(((log_time[:, None] - self.surface.log_times) / NEIGHBOURHOOD) ** 2) / 2) + 0.01
            repeats = nearness * (self.run_counts - 1)
            weighted = repeats * self.run_variances / np.maximum(repeats.sum(axis=1, keepdims=True), 1e-9)
            of_mean, of_run = (weighted / self.run_counts).sum(axis=1), weighted.sum(axis=1)
            spread = np.maximum(self.calibration.spread(variance), np.sqrt(of_mean))
            spread = np.hypot(spread, blind_spread(self.scale, self.points, contexts[rows]))
            results[:, rows] = log_time, spread, np.sqrt(of_run - of_mean), spread
        return Spreads(*results)

    def log_quantiles(self, contexts: Floats, spreads: Spreads, quantiles: Floats) -> Floats:
        return self.calibration.log_quantiles(spreads.model, spreads.run, quantiles)
