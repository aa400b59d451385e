"""Algorithm 1 of Bondar et al., "Generative Profiling for Soft Real-Time Systems". See docs/paper-method.md."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from genprof import arguments
from genprof.arrays import Floats
from genprof.bridge import solve_bridge
from genprof.errors import GenprofWarning, InputError
from genprof.grid import Context, as_context
from genprof.methods.base import Model
from genprof.methods.measured_range import axis_spans, warn_if_outside
from genprof.methods.paper.ending import ended_profile, expected_extent
from genprof.methods.paper.kernel_widths import choose_likely_width, choose_mean_width
from genprof.methods.paper.readouts import Plans, Readouts
from genprof.methods.paper.snapshots import run_states, scaled_cloud
from genprof.profiles import DEFAULT_INTERVAL, Profile, ProfileSet, require_counters
from genprof.seeds import random_stream

SNAPSHOT_STEP = 0.05
MAX_RUNS = 20_000
MAX_SNAPSHOTS = 50_000
# Contexts squared times snapshots. The model holds 8 bytes for each.
MAX_CONTEXT_PAIR_SNAPSHOTS = 100_000_000
# Runs squared times snapshots. The fit takes time in proportion to this.
MAX_RUN_PAIR_SNAPSHOTS = 200_000_000_000
MAX_STATES = 50_000_000
MIN_EPSILON = 0.001
# An offset, in kernel widths, at which a context has no weight.
_OUT_OF_REACH = 1e30


class PaperModel(Model):
    """A Schrödinger bridge through snapshots in wall time, conditioned on the context by a Gaussian kernel."""

    method = "paper"

    @classmethod
    def fit(
        cls,
        measured: ProfileSet,
        *,
        interval: float = DEFAULT_INTERVAL,
        snapshot_step: float = SNAPSHOT_STEP,
        epsilon: float = 0.1,
        tolerance: float = 1e-12,
        max_iterations: int = 10_000,
        bandwidth: float | None = None,
    ) -> Self:
        """The defaults are the paper's. `bandwidth` is a share of each axis's range; None cross-validates it."""
        require_counters(measured, "method 'paper'")
        groups = measured.by_context()
        # A program that ends within one step would otherwise be seen only at its start.
        steps = max(round(snapshot_step / interval), 1) if np.median(measured.durations) >= snapshot_step else 1
        if snapshot_step != SNAPSHOT_STEP and not math.isclose(steps * interval, snapshot_step):
            warnings.warn(
                f"snapshots are {steps * interval:g} s apart, not {snapshot_step:g} s: snapshot_step is in seconds, "
                f"and must be a whole number of intervals ({interval:g} s) and shorter than most runs.",
                GenprofWarning,
                stacklevel=3,
            )
        gaps = _gaps_until(measured.durations.max(), interval, steps)
        _check_size(measured, len(groups), gaps + 1)

        times = np.arange(gaps + 1, dtype=float) * (steps * interval)
        states = np.stack([run_states(run, times, interval) for runs in groups.values() for run in runs], axis=1)
        contexts = np.array(list(groups), dtype=float)
        sizes = np.array([len(runs) for runs in groups.values()])
        run_contexts = np.repeat(contexts, sizes, axis=0)
        clouds = (scaled_cloud(snapshot, run_contexts) for snapshot in states)
        bridge = solve_bridge(clouds, epsilon=epsilon, tolerance=tolerance, max_iterations=max_iterations)

        durations = [[run.duration for run in runs] for runs in groups.values()]
        arrays = {
            "contexts": contexts,
            "first_run": np.cumsum([0, *sizes]),
            "states": states,
            "source_potentials": np.array([coupling.source_potential for coupling in bridge.couplings]),
            "target_potentials": np.array([coupling.target_potential for coupling in bridge.couplings]),
            "work": np.array([np.mean([run.counts[:, 0].sum() for run in runs]) for runs in groups.values()]),
            "shortest": np.array(list(map(min, durations))),
            "longest": np.array(list(map(max, durations))),
        }
        arrays |= Plans.unpack(arrays, epsilon).heaviest_atoms()
        settings = {
            "intervals_per_snapshot": steps,
            "epsilon": epsilon,
            "tolerance": tolerance,
            "max_iterations": max_iterations,
            "bandwidth": bandwidth,
            "mean_bandwidth": bandwidth,
        }
        diagnostics = {**bridge.diagnostics, "snapshots": float(len(states)), "snapshot_points": float(len(measured))}
        model = cls(measured.axes, measured.counters, interval, settings, diagnostics, arrays)
        if bandwidth is None:
            positions, by_context = contexts / axis_spans(contexts), list(groups.values())
            settings["bandwidth"] = choose_likely_width(positions, by_context, model._left_out, interval, steps)
            mean_states = np.add.reduceat(states, arrays["first_run"][:-1], axis=1) / sizes[:, None]
            settings["mean_bandwidth"] = choose_mean_width(positions, mean_states.swapaxes(0, 1))
        return model

    @classmethod
    def check_options(cls, options: Mapping[str, Any]) -> None:
        super().check_options(options)
        step, epsilon, bandwidth = options["snapshot_step"], options["epsilon"], options["bandwidth"]
        if step <= 0:
            raise InputError(f"snapshot_step is {step:g}, but must be above 0 seconds. The paper's is 0.05.")
        if epsilon < MIN_EPSILON:
            raise InputError(f"epsilon is {epsilon:g}, but must be {MIN_EPSILON} or more. The paper's is 0.1.")
        if bandwidth is not None and bandwidth < 1e-6:
            raise InputError(f"bandwidth is {bandwidth:g}, but is a share of each axis's range, 1e-6 or more. Try 0.1.")
        arguments.number("tolerance", options["tolerance"], least=0)
        arguments.whole_number("max_iterations", options["max_iterations"], least=1)

    @cached_property
    def _readouts(self) -> Readouts:
        return Readouts(self.arrays, self.settings["epsilon"], self.settings["intervals_per_snapshot"])

    def _generate(self, contexts: Floats, readout: str, samples: int, seed: int) -> ProfileSet:
        warn_if_outside(self.method, self.axes, self.arrays["contexts"], contexts)
        read = self._readouts.mean if readout == "mean" else self._readouts.likely
        width = self.settings["bandwidth" if readout == "likely" else "mean_bandwidth"]
        runs = []
        for context in map(as_context, contexts.tolist()):
            offsets = self._offsets(context, width)
            for run in range(samples):
                if readout == "sample":
                    read = partial(self._readouts.sample, rng=random_stream(seed, self.method, context, run))
                runs.append((context, run, self._profile(offsets, read)))
        return ProfileSet.from_runs(self.axes, self.counters, runs)

    def _left_out(self, index: int, width: float) -> Profile:
        """The likely profile of a measured context without its own runs. One context hardly moves the bridge."""
        offsets = self._offsets(self.arrays["contexts"][index], width)
        offsets[:, index] = _OUT_OF_REACH
        return self._profile(offsets, self._readouts.likely)

    @cached_property
    def _per_range(self) -> Floats:
        """An axis measured at one level says nothing about which runs are nearer."""
        measured = self.arrays["contexts"]
        return (np.ptp(measured, axis=0) > 0) / axis_spans(measured)

    def _offsets(self, context: Context, width: float) -> Floats:
        return ((self.arrays["contexts"] - context) * (self._per_range / (width * math.sqrt(2)))).T.copy()

    def _profile(self, offsets: Floats, read: Callable[[Floats, int], Floats]) -> Profile:
        extents = self.arrays["work"], self.arrays["shortest"], self.arrays["longest"]
        work, shortest, longest = expected_extent(offsets, *extents)
        states = read(offsets, _gaps_until(longest, self.interval, self.settings["intervals_per_snapshot"]))
        return ended_profile(states, self.interval, work, shortest, longest)


def _gaps_until(seconds: float, interval: float, steps: int) -> int:
    return max(math.ceil((seconds / interval - 1e-5) / steps), 1)


def _check_size(measured: ProfileSet, contexts: int, snapshots: int) -> None:
    runs = len(measured)
    limits = [
        ("runs", runs, MAX_RUNS, "fewer runs"),
        ("snapshots", snapshots, MAX_SNAPSHOTS, "a longer interval"),
        ("contexts² x snapshots", contexts**2 * snapshots, MAX_CONTEXT_PAIR_SNAPSHOTS, "fewer contexts"),
        ("runs² x snapshots", runs**2 * snapshots, MAX_RUN_PAIR_SNAPSHOTS, "fewer runs"),
        ("runs x snapshots x counters", runs * snapshots * len(measured.counters), MAX_STATES, "fewer runs"),
    ]
    for what, size, limit, remedy in limits:
        if size > limit:
            raise InputError(
                f"method 'paper' has a limit of {limit:,} {what}, and this is {size:,}. "
                f"Use {remedy}, or method 'progress'."
            )
