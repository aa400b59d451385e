"""The interpolated distributions of method `paper`, conditioned on a context and read out in three ways."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.bridge.compiled import padded
from genprof.methods.paper.atoms import heaviest_atoms, interpolate_runs
from genprof.methods.paper.likely import likely_runs
from genprof.methods.paper.mean import ConditionalSums, pair_sums
from genprof.methods.paper.sample import sampled_runs
from genprof.methods.paper.snapshots import scaled_cloud

# At small epsilon a pair's log weight varies by more than this over time, too much for sums in single precision.
_SINGLE_PRECISION_RANGE = 10.0


@dataclass(frozen=True, eq=False)
class Plans:
    """The bridge in the terms of `atoms.py`: `points` (snapshots, runs, coordinates), `f` and `g` (gaps, runs)."""

    points: Floats
    f: Floats
    g: Floats
    first_run: Ints

    @classmethod
    def unpack(cls, arrays: dict[str, np.ndarray], epsilon: float) -> "Plans":
        first_run = arrays["first_run"]
        contexts = np.repeat(arrays["contexts"], np.diff(first_run), axis=0)
        points = np.array([padded(scaled_cloud(states, contexts)) for states in arrays["states"]])
        points *= np.sqrt(2 / epsilon)
        own = np.log(first_run[-1]) - np.einsum("srd,srd->sr", points, points) / 2
        return cls(points, arrays["source_potentials"] + own[:-1], arrays["target_potentials"] + own[1:], first_run)

    def of_gap(self, gap: int) -> tuple[Floats, Floats, Floats, Floats, Ints]:
        return self.points[gap], self.points[gap + 1].T.copy(), self.f[gap], self.g[gap], self.first_run

    def heaviest_atoms(self) -> dict[str, np.ndarray]:
        """The log weight and the two runs of the heaviest atom, for each pair of contexts and each gap."""
        pairs, gaps = (len(self.first_run) - 1) ** 2, len(self.f)
        log_weights, runs = np.empty((gaps, pairs), np.float32), np.empty((gaps, pairs, 2), np.uint16)
        for gap in range(gaps):
            heaviest_atoms(*self.of_gap(gap), log_weights[gap], runs[gap])
        return {"atom_log_weights": log_weights.T.copy(), "atom_runs": runs}


class Readouts:
    """Each readout gives the states (gaps * steps, counters) at the start of every interval of the first `gaps` gaps.

    `offsets` (axes, contexts) lead from the wanted context to the measured ones, in units of sqrt(2) kernel widths.
    """

    def __init__(self, arrays: dict[str, np.ndarray], epsilon: float, steps: int) -> None:
        self._arrays, self._epsilon, self._steps = arrays, epsilon, steps
        self._log_weights = arrays["atom_log_weights"]
        self._lightest = self._log_weights.min(axis=1).astype(float)
        self._heaviest = self._log_weights.max(axis=1).astype(float)
        self._ceiling = float(self._heaviest.max())
        self._fractions = (np.arange(steps) / steps)[:, None, None]
        sizes = np.diff(arrays["first_run"])
        self._atoms = np.outer(sizes, sizes).ravel().astype(float)

    def likely(self, offsets: Floats, gaps: int) -> Floats:
        atoms = (self._arrays["atom_runs"], self._log_weights, self._lightest, self._heaviest, self._ceiling)
        runs = likely_runs(offsets, gaps, self._steps, *atoms)
        return interpolate_runs(self._arrays["states"], runs)

    def sample(self, offsets: Floats, gaps: int, rng: np.random.Generator) -> Floats:
        plans = self._plans
        bridge = (plans.points, plans.f, plans.g, plans.first_run)
        bounds = (self._atoms, self._log_weights, self._heaviest)
        runs = sampled_runs(offsets, gaps, self._steps, *bridge, *bounds, rng)
        return interpolate_runs(self._arrays["states"], runs)

    def mean(self, offsets: Floats, gaps: int) -> Floats:
        counters = self._arrays["states"].shape[2]
        sums = self._conditional_sums.at(offsets, gaps * (1 + 2 * counters))
        weight, before, after = np.split(sums.reshape(self._steps, gaps, -1), [1, 1 + counters], axis=2)
        states = (before + self._fractions * (after - before)) / weight
        return states.swapaxes(0, 1).reshape(-1, counters)

    @cached_property
    def _plans(self) -> Plans:
        return Plans.unpack(self._arrays, self._epsilon)

    @cached_property
    def _conditional_sums(self) -> ConditionalSums:
        """Several times the size of the model, so computed when the mean is first asked for and never saved."""
        states = self._arrays["states"]
        pairs, gaps = self._log_weights.shape
        precision = np.float32 if (self._heaviest - self._lightest).max() <= _SINGLE_PRECISION_RANGE else np.float64
        sums = np.empty((pairs, gaps, 1 + 2 * states.shape[2]), precision)
        relative = np.exp(-self._heaviest)[:, None]
        for gap in range(gaps):
            sums[:, gap] = pair_sums(*self._plans.of_gap(gap), states[gap], states[gap + 1]) * relative
        rows = sums.reshape(pairs, -1)
        return ConditionalSums(self._arrays["contexts"], self._steps, rows, self._lightest, self._heaviest)
