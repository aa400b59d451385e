"""The `progress` method: its parts put together, and its statements of uncertainty."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from genprof.arrays import Floats
from genprof.errors import InputError
from genprof.grid import as_context
from genprof.methods.base import Model
from genprof.methods.progress.band import band_around
from genprof.methods.progress.calibration import Calibration
from genprof.methods.progress.extrapolation import blind_spread, warn_of_extrapolation
from genprof.methods.progress.limits import check
from genprof.methods.progress.phase_times import blended, fit_phase_times
from genprof.methods.progress.runtime import VIEWS, RuntimeSurface
from genprof.methods.progress.scale import Scale
from genprof.methods.progress.selection import choose_shape
from genprof.methods.progress.shape import ShapeSurface
from genprof.methods.progress.snapshots import to_profile
from genprof.methods.progress.training import Training, spread_over, warn_of_several_paths, without_idle_runs
from genprof.methods.progress.variation import MAX_RUNS, NEIGHBOURHOOD, Variation
from genprof.metrics import check_interval
from genprof.profiles import DEFAULT_INTERVAL, ProfileSet
from genprof.seeds import random_stream

BATCH = 64


def _stored(**parts: Any) -> dict[str, np.ndarray]:
    return {f"{name}_{field.name}": getattr(part, field.name) for name, part in parts.items() for field in fields(part)}


def _fractions(name: str, values: ArrayLike) -> Floats:
    fractions = np.atleast_1d(np.asarray(values, dtype=float))
    if fractions.ndim != 1 or not ((fractions > 0) & (fractions < 1)).all():
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.9: there is no safe bound to give.")
    return fractions


class ProgressModel(Model):
    """Predicts the time and the counts between snapshots of equal progress, and says how sure it is.

    Its quantiles and bands are statistical estimates, never a safe worst-case execution time.
    """

    method = "progress"
    has_error_bars = True

    @classmethod
    def fit(cls, measured: ProfileSet, *, interval: float = DEFAULT_INTERVAL) -> Self:
        check_interval(interval)
        check(measured)
        measured = without_idle_runs(measured)
        warn_of_several_paths(measured)
        training = Training.of(measured)
        scale = Scale.spanning(training.contexts)
        points = scale(training.contexts)
        # One thread is quicker on matrices this small, and the model's bits then do not depend on the core count.
        with threadpool_limits(1):
            runtime = RuntimeSurface.fit(points, training.log_times)
            calibration = Calibration.of(runtime)
            phases = fit_phase_times(points, training.steps[:, 0])
            shape, aligned, dtw = choose_shape(points, training, interval)
            deviations, owners = training.deviations, training.owners
            if not len(owners):
                # Without repeated runs, what the surface takes for noise is all that is known of variation.
                owners = spread_over(np.argsort(training.log_times, kind="stable"), MAX_RUNS)
                deviations = shape.noise_residuals(owners)
            variation, solver = Variation.fit(deviations, training.steps[owners, 0])
        settings = {
            "snapshots": training.steps.shape[2],
            "phase_kinds": len(phases),
            "aligned": aligned,
            "epsilon": float(variation.epsilon),
            "shares": dict(zip(VIEWS, runtime.shares.tolist(), strict=True)),
            "calibration": asdict(calibration),
        }
        arrays = _stored(scale=scale, runtime=runtime, shape=shape, variation=variation)
        arrays |= _stored(**{f"phase{kind}": surface for kind, surface in enumerate(phases)})
        arrays |= {"run_counts": training.run_counts, "run_variances": training.run_variances}
        diagnostics = {"cv_runtime_error": calibration.runtime_error, "cv_dtw": dtw, **solver}
        return cls(measured.axes, measured.counters, interval, settings, diagnostics, arrays)

    def _part(self, name: str, kind: Any) -> Any:
        return kind(*(self.arrays[f"{name}_{field.name}"] for field in fields(kind)))

    @cached_property
    def _scale(self) -> Scale:
        return self._part("scale", Scale)

    @cached_property
    def _runtime(self) -> RuntimeSurface:
        return self._part("runtime", RuntimeSurface)

    @cached_property
    def _phases(self) -> list[RuntimeSurface]:
        return [self._part(f"phase{kind}", RuntimeSurface) for kind in range(self.settings["phase_kinds"])]

    @cached_property
    def _shape(self) -> ShapeSurface:
        return self._part("shape", ShapeSurface)

    @cached_property
    def _variation(self) -> Variation:
        return self._part("variation", Variation)

    @property
    def _calibration(self) -> Calibration:
        return Calibration(**self.settings["calibration"])

    def _generate(self, contexts: Floats, readout: str, samples: int, seed: int) -> ProfileSet:
        warn_of_extrapolation(self.axes, self._scale, self._runtime.points, contexts)
        runs = (
            (context, number, to_profile(steps, self.interval))
            for start in range(0, len(contexts), BATCH)
            for context, number, steps in self._read_out(contexts[start : start + BATCH], readout, samples, seed)
        )
        return ProfileSet.from_runs(self.axes, self.counters, runs)

    def _read_out(
        self, contexts: Floats, readout: str, samples: int, seed: int
    ) -> Iterator[tuple[Floats, int, Floats]]:
        """The context, number and steps of each run."""
        points = self._scale(contexts)
        log_times = blended(self._runtime.predict(points), self._phases, points)
        predictions = zip(contexts, self._shape.predict(points, log_times), strict=True)
        if readout != "sample":
            # The surfaces are fitted to means over runs, and errors are symmetric: "likely" and "mean" coincide.
            yield from ((context, 0, steps) for context, steps in predictions)
            return
        rngs = [random_stream(seed, self.method, as_context(context)) for context in contexts]
        for (context, steps), paths in zip(predictions, self._variation.sample(log_times, rngs, samples), strict=True):
            for number, path in enumerate(paths):
                yield context, number, steps * np.exp(self._variation.along(path))

    def _spreads(self, contexts: Floats) -> tuple[Floats, Floats, Floats]:
        """For each context: log time, the calibrated spread of its error, and the further spread of single runs."""
        results = np.empty((3, len(contexts)))
        counts, variances = self.arrays["run_counts"], self.arrays["run_variances"]
        scale, runtime = self._scale, self._runtime
        for start in range(0, len(contexts), 8 * BATCH):
            rows = slice(start, start + 8 * BATCH)
            points = scale(contexts[rows])
            log_time, variance = runtime.estimate(points)
            log_time = blended(log_time, self._phases, points)
            nearness = np.exp(-(((log_time[:, None] - runtime.log_times) / NEIGHBOURHOOD) ** 2) / 2) + 0.01
            repeats = nearness * (counts - 1)
            weighted = repeats * variances / np.maximum(repeats.sum(axis=1, keepdims=True), 1e-9)
            of_mean, of_run = (weighted / counts).sum(axis=1), weighted.sum(axis=1)
            # A surface can thread a few noisy means by luck, but the repeats show how noisy they are.
            spread = np.maximum(self._calibration.spread(variance), np.sqrt(of_mean))
            spread = np.hypot(spread, blind_spread(scale, runtime.points, contexts[rows]))
            results[:, rows] = log_time, spread, np.sqrt(of_run - of_mean)
        return results[0], results[1], results[2]

    def expected_error(self, contexts: ArrayLike) -> Floats:
        """(n,) the expected relative error of each generated execution time, against the mean of measured runs."""
        # The mean magnitude of Student's t with four degrees of freedom is its scale.
        return self._spreads(self._checked(contexts))[1]

    def runtime_quantiles(self, contexts: ArrayLike, quantiles: ArrayLike) -> Floats:
        """(n, q) seconds: quantiles of the execution time of one run, from model error and run-to-run variation."""
        rows, fractions = self._checked(contexts), _fractions("quantiles", quantiles)
        warn_of_extrapolation(self.axes, self._scale, self._runtime.points, rows)
        log_time, spread, run_spread = self._spreads(rows)
        return np.exp(log_time[:, None] + self._calibration.log_quantiles(spread, run_spread, fractions))

    def band(self, contexts: ArrayLike, coverage: float = 0.9) -> tuple[ProfileSet, ProfileSet]:
        """Lower and upper counts in the intervals of `generate(contexts)`. Each holds one run's with `coverage`."""
        rows, upper_quantile = self._checked(contexts), (1 + _fractions("coverage", coverage)[:1]) / 2
        warn_of_extrapolation(self.axes, self._scale, self._runtime.points, rows)
        log_times, *spreads = self._spreads(rows)
        stretches = self._calibration.log_quantiles(spreads[0], spreads[1], upper_quantile)[:, 0]
        # Without repeated runs, their variation is part of the errors on left-out contexts.
        between_runs = self._variation.rate_variances if self.arrays["run_counts"].max() > 1 else 0.0
        edges = []
        for start in range(0, len(rows), BATCH):
            batch = slice(start, start + BATCH)
            points = self._scale(rows[batch])
            variances = self._shape.rate_variances(points, log_times[batch]) + between_runs
            levels = ndtri(upper_quantile) * np.sqrt(variances + spreads[0][batch, None, None] ** 2)
            for steps, level, stretch in zip(
                self._shape.predict(points, log_times[batch]), levels, stretches[batch], strict=True
            ):
                edges.append(band_around(steps, level, stretch, self.interval))
        lower, upper = (
            ProfileSet.from_runs(
                self.axes, self.counters, ((row, 0, pair[side]) for row, pair in zip(rows, edges, strict=True))
            )
            for side in (0, 1)
        )
        return lower, upper
