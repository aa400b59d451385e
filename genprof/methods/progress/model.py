"""The `progress` method."""

from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from genprof.arrays import Floats
from genprof.methods.base import Model
from genprof.profiles import DEFAULT_INTERVAL, Profile, ProfileSet
from genprof.seeds import random_stream

EDGES = np.linspace(0, 1, 201)


def _snapshots(run: Profile) -> Floats:
    totals = np.vstack([np.zeros(run.counts.shape[1] + 1), np.column_stack([run.time, run.counts.cumsum(axis=0)])])
    steps = np.diff([np.interp(EDGES * totals[-1, 1], totals[:, 1], column) for column in totals.T]).T
    return np.log(steps + 1e-9)


def _blend(contexts: Floats, values: Floats, context: Floats) -> Floats:
    distance = np.linalg.norm((contexts - context) / (np.ptp(contexts, axis=0) + 1e-9), axis=1)
    weights = (distance + 1e-6) ** -4
    return np.exp(np.tensordot(weights / weights.sum(), values, 1))


class ProgressModel(Model):
    """Blends the measured contexts at equal progress."""

    method = "progress"

    @classmethod
    def fit(cls, measured: ProfileSet, *, interval: float = DEFAULT_INTERVAL) -> Self:
        groups = measured.by_context()
        contexts = np.array(list(groups))
        values = np.array([np.mean([_snapshots(run) for run in runs], axis=0) for runs in groups.values()])
        errors = [
            _blend(np.delete(contexts, i, 0), np.delete(values[..., 0], i, 0), contexts[i]).sum()
            / np.exp(values[i, :, 0]).sum()
            - 1
            for i in range(len(contexts) if len(contexts) > 1 else 0)
        ]
        diagnostics = {"cv_runtime_error": float(np.abs(errors or [1.0]).mean())}
        return cls(measured.axes, measured.counters, interval, {}, diagnostics, {"contexts": contexts, "log": values})

    def _run(self, context: Floats, stretch: float = 1.0) -> Profile:
        steps = _blend(self.arrays["contexts"], self.arrays["log"], context)
        return Profile(steps[:, 0].cumsum() * stretch, steps[:, 1:]).resample(self.interval)

    def _generate(self, contexts: Floats, readout: str, samples: int, seed: int) -> ProfileSet:
        spread = self.diagnostics["cv_runtime_error"] if readout == "sample" else 0.0
        runs = (
            (context, run, self._run(context, random_stream(seed, context, run).lognormal(0, spread)))
            for context in contexts
            for run in range(samples)
        )
        return ProfileSet.from_runs(self.axes, self.counters, runs)

    def expected_error(self, contexts: ArrayLike) -> Floats:
        return np.full(len(self._checked(contexts)), self.diagnostics["cv_runtime_error"])

    def runtime_quantiles(self, contexts: ArrayLike, quantiles: ArrayLike) -> Floats:
        scores = [NormalDist().inv_cdf(q) for q in np.atleast_1d(np.asarray(quantiles, float))]
        return self.generate(contexts).durations[:, None] * np.exp(np.outer(self.expected_error(contexts), scores))

    def band(self, context: ArrayLike, coverage: float = 0.9) -> tuple[Profile, Profile]:
        run = self.generate(context).profile(0)
        factor = np.exp(NormalDist().inv_cdf(0.5 + coverage / 2) * self.diagnostics["cv_runtime_error"])
        return Profile(run.time, run.counts / factor), Profile(run.time, run.counts * factor)
