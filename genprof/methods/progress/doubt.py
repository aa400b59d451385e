"""What is still unknown about execution time over a set of contexts, and how much each further run would teach."""

from dataclasses import dataclass

import numpy as np

from genprof.arrays import Floats
from genprof.grid import Grid
from genprof.methods.progress.ensemble import Ensemble, Posterior
from genprof.methods.progress.process import distances, matern
from genprof.methods.progress.repeats import Repeats
from genprof.methods.progress.runtime import RuntimeSurface
from genprof.methods.progress.scale import Scale
from genprof.methods.progress.training import spread_over

# From this many contexts on, the tuned surface guides the plan, because its warps can close in on any cliff.
MIN_GUIDING = 9
MAX_KNOWN = 500


@dataclass
class Doubt:
    """The covariance of one benchmark's errors in log time, and the variance of one measurement."""

    covariance: Floats
    noise: float

    def gains(self, targets: int, noises: Floats | None = None) -> Floats:
        """How much measuring each point would shrink the summed standard deviations of the first `targets` points."""
        unknown = np.maximum(np.diag(self.covariance), 0.0)
        before = unknown[:targets] + self.noise
        after = before[:, None] - self.covariance[:targets] ** 2 / (
            unknown + (self.noise if noises is None else noises)
        )
        return np.sqrt(before).sum() - np.sqrt(np.maximum(after, 0.0)).sum(axis=0)

    def observe(self, point: int, noise: float | None = None) -> None:
        column = self.covariance[point] / np.sqrt(max(self.covariance[point, point], 0.0) + (noise or self.noise))
        self.covariance -= np.outer(column, column)


def _prior_doubt(grid: Grid, contexts: Floats, known: Floats) -> Doubt:
    """Before there is data: a smooth response that varies most where resources are scarce."""
    points = Scale(np.array(grid.minimum), np.array(grid.maximum))(np.vstack([contexts, known]))
    covariance = matern(1.3 * distances(points, points))
    for axis in points.T:
        covariance += matern(2.7 * np.abs(axis[:, None] - axis)) / 2
    amplitude = 0.5 * np.exp(-3 * points.sum(axis=1) / max(points.shape[1], 2))
    covariance *= np.outer(amplitude, amplitude)
    count, noise = len(contexts), 1e-5
    across = covariance[count:, :count]
    explained = across.T @ np.linalg.solve(covariance[count:, count:] + noise * np.eye(len(known)), across)
    return Doubt(covariance[:count, :count] - explained, noise)


def can_guide(grid: Grid, repeats: Repeats) -> bool:
    """Whether enough is measured to learn from, on every axis."""
    varied = np.array(grid.shape) > 1
    explored = repeats.scale.high > repeats.scale.low
    return bool(len(repeats.contexts) >= 2 * varied.sum() + 2 and explored[varied].all())


def doubt_about(grid: Grid, contexts: Floats, repeats: Repeats | None, coming: Floats) -> Doubt:
    """What the runs so far leave unknown at `contexts`, supposing that the contexts `coming` are measured too."""
    if repeats is None:
        return _prior_doubt(grid, contexts, coming)
    everywhere = np.vstack([contexts, coming])
    if not can_guide(grid, repeats):
        doubt = _prior_doubt(grid, everywhere, spread_over(repeats.contexts, MAX_KNOWN))
    elif len(repeats.contexts) < MIN_GUIDING:
        ensemble = Ensemble.of(
            Posterior(repeats.points, repeats.log_times, repeats.mean_variances, repeats.scale.spans)
        )
        noise = ensemble.noise_variance + float(repeats.mean_variances.mean())
        doubt = Doubt(ensemble.joint_variance(repeats.scale(everywhere)), noise)
    else:
        surface = RuntimeSurface.fit(repeats.points, repeats.log_times, repeats.least_noise)
        doubt = Doubt(surface.joint_variance(repeats.scale(everywhere)), surface.noise_variance)
    for point in range(len(contexts), len(everywhere)):
        doubt.observe(point)
    return Doubt(doubt.covariance[: len(contexts), : len(contexts)].copy(), doubt.noise)
