"""The interpolated distributions of method `paper`, conditioned on a context and read out in three ways."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.bridge.compiled import padded
from genprof.methods import paper_loops
from genprof.methods.paper_snapshots import scaled_cloud

# Below this epsilon the weights span more than single precision can hold.
_SINGLE_PRECISION_EPSILON = 0.02


@dataclass(frozen=True, eq=False)
class Plans:
    """The bridge in the terms of `paper_loops`: `points` (snapshots, runs, coordinates), `f` and `g` (gaps, runs)."""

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
            paper_loops.heaviest_atoms(*self.of_gap(gap), log_weights[gap], runs[gap])
        return {"atom_log_weights": log_weights.T.copy(), "atom_runs": runs}


class Readouts:
    """Each readout gives the states (gaps * steps, counters) at the start of every interval of the first `gaps` gaps.

    `offsets` (axes, contexts) lead from the wanted context to the measured ones, in units of sqrt(2) bandwidths.
    """

    def __init__(self, arrays: dict[str, np.ndarray], epsilon: float, steps: int) -> None:
        self._arrays, self._epsilon, self._steps = arrays, epsilon, steps
        self._log_weights = arrays["atom_log_weights"]
        self._lightest = self._log_weights.min(axis=1).astype(float)
        self._heaviest = self._log_weights.max(axis=1).astype(float)
        self._fractions = (np.arange(steps) / steps)[:, None, None]
        sizes = np.diff(arrays["first_run"])
        self._atoms = np.outer(sizes, sizes).ravel().astype(float)

    def likely(self, offsets: Floats, gaps: int) -> Floats:
        pairs = paper_loops.likely_pairs(offsets, gaps, self._steps, self._log_weights, self._lightest, self._heaviest)
        return self._between_runs(self._arrays["atom_runs"][np.arange(gaps), pairs])

    def sample(self, offsets: Floats, gaps: int, rng: np.random.Generator) -> Floats:
        plans = self._plans
        bridge = (plans.points, plans.f, plans.g, plans.first_run)
        bounds = (self._atoms, self._log_weights, self._heaviest)
        return self._between_runs(paper_loops.sampled_runs(offsets, gaps, self._steps, *bridge, *bounds, rng))

    def mean(self, offsets: Floats, gaps: int) -> Floats:
        counters = self._arrays["states"].shape[2]
        out = np.zeros((self._steps, gaps * (1 + 2 * counters)), self._pair_sums.dtype)
        paper_loops.conditional_sums(out, offsets, self._pair_sums, self._lightest, self._heaviest)
        weight, before, after = np.split(out.reshape(self._steps, gaps, -1).astype(float), [1, 1 + counters], axis=2)
        return self._between(before / weight, after / weight)

    def _between_runs(self, runs: np.ndarray) -> Floats:
        states, gaps = self._arrays["states"], np.arange(runs.shape[1])
        return self._between(states[gaps, runs[..., 0]], states[gaps + 1, runs[..., 1]])

    def _between(self, before: Floats, after: Floats) -> Floats:
        """From the two ends of each atom, (steps, gaps, counters), to states in the order of time."""
        states = before + self._fractions * (after - before)
        return states.swapaxes(0, 1).reshape(-1, states.shape[2])

    @cached_property
    def _plans(self) -> Plans:
        return Plans.unpack(self._arrays, self._epsilon)

    @cached_property
    def _pair_sums(self) -> np.ndarray:
        """Several times the size of the model, so computed when the mean is first asked for and never saved."""
        states = self._arrays["states"]
        pairs, gaps = self._log_weights.shape
        precision = np.float32 if self._epsilon >= _SINGLE_PRECISION_EPSILON else np.float64
        sums = np.empty((pairs, gaps, 1 + 2 * states.shape[2]), precision)
        relative = np.exp(-self._heaviest)[:, None]
        for gap in range(gaps):
            sums[:, gap] = paper_loops.pair_sums(*self._plans.of_gap(gap), states[gap], states[gap + 1]) * relative
        return sums.reshape(pairs, -1)
