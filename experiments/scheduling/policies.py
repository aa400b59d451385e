"""The policies, as tables from which the simulator and the host controller both decide."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from experiments.scheduling import dna
from experiments.scheduling.power import busy_watts
from experiments.scheduling.prices import least_costs
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from genprof.arrays import Floats, Ints

TABLES_VERSION = 1
# Rates become whole numbers up to this, so that sums and ties are the same in every implementation.
RATE_STEPS = 1_000_000
# Priced DNA plans as if jobs took this much longer still: no profile shows the cost of switching, or a worse overlap.
RESERVE = 0.05


@dataclass(frozen=True, eq=False)
class AllocationTables:
    """Benchmark `i` has the phases `first_phases[i]:first_phases[i + 1]`, which end at `ends` instructions.

    With so many spare units of each shared axis, a phase runs at `rates[phase, row, column]` in the context
    `choices[phase, row, column]`, a row of `resources.contexts()`.
    """

    resources: Resources
    benchmarks: tuple[str, ...]
    first_phases: Ints
    ends: Floats
    rates: Ints
    choices: Ints
    idle_context: int

    def decide(self, phases: Sequence[int]) -> list[int]:
        """Each core's context, given each core's phase or `dna.IDLE`."""
        scratch, decision = np.zeros((3, len(phases)), np.int64), np.zeros(len(phases), np.int64)
        dna.decide(self.rates, self.choices, self.idle_context, np.array(phases, np.int64), scratch, decision)
        return decision.tolist()

    def to_json(self) -> dict[str, Any]:
        """The JSON values that `workers.agent.allocator.Allocator` takes."""
        spans = zip(self.benchmarks, self.first_phases[:-1].tolist(), self.first_phases[1:].tolist(), strict=True)
        return {
            "version": TABLES_VERSION,
            "cores": self.resources.cores,
            "axes": list(self.resources.grid.axes),
            "divided": [axis.name for axis in self.resources.divided],
            "contexts": self.resources.contexts().tolist(),
            "idle_context": self.idle_context,
            "programs": {
                name: {"first_phase": first, "boundaries": self.ends[first : stop - 1].tolist()}
                for name, first, stop in spans
            },
            "spare": [size - 1 for size in self.rates.shape[1:]],
            "rates": self.rates.reshape(len(self.rates), -1).tolist(),
            "choices": self.choices.reshape(len(self.choices), -1).tolist(),
        }


def even_tables(resources: Resources, benchmarks: Sequence[str]) -> AllocationTables:
    """Every core, busy or not, has an equal share at the highest frequency."""
    context = int(resources.numbers()[resources.shared[0].even, resources.shared[1].even, -1])
    count = len(benchmarks)
    rates, choices = np.ones((count, 1, 1), np.int64), np.full((count, 1, 1), context)
    return AllocationTables(resources, tuple(benchmarks), np.arange(count + 1), np.ones(count), rates, choices, context)


class DnaPolicies:
    """The three kinds of DNA for a set of benchmarks. All divide by the rates at the highest frequency.

    Only priced DNA needs `allowances` (see `margin.allowances`) and `watts`, a busy core's power at each frequency.
    """

    def __init__(
        self,
        resources: Resources,
        maps: Mapping[str, RateMap],
        allowances: Mapping[str, Floats] | None = None,
        watts: Floats | None = None,
    ) -> None:
        self.resources, self.benchmarks, self._maps = resources, tuple(maps), maps
        self._rates = np.concatenate([rate_map.rates for rate_map in maps.values()])
        self._allowances = allowances or {}
        self.watts = busy_watts(resources.frequencies) if watts is None else watts
        self._thrifty_choices: dict[float, Ints] = {}

    @cached_property
    def static(self) -> AllocationTables:
        resources, fastest = self.resources, self._rates[..., -1]
        numbers = resources.numbers()[..., -1]
        # One maximum finds the best rate within a budget and its context. Of equal rates it takes the larger context.
        radix = int(numbers.max()) + 1
        ranked = np.rint(fastest * (RATE_STEPS / fastest.max())).astype(np.int64) * radix + numbers
        for dimension, axis in enumerate(resources.shared, 1):
            affordable = np.searchsorted(axis.costs, np.arange(axis.spare + 1), side="right") - 1
            ranked = np.maximum.accumulate(ranked, axis=dimension).take(affordable, axis=dimension)
        ends = [rate_map.ends for rate_map in self._maps.values()]
        first_phases = np.cumsum([0, *map(len, ends)])
        rates, choices = np.divmod(ranked, radix)
        idle = int(numbers[0, 0])
        return AllocationTables(resources, self.benchmarks, first_phases, np.concatenate(ends), rates, choices, idle)

    def dvfs(self, epsilon: float) -> AllocationTables:
        """Each choice at the lowest frequency that the highest beats by at most a factor of 1 + `epsilon`."""
        fast_enough = self._rates[..., -1:] <= (1 + epsilon) * self._rates
        return replace(self.static, choices=self._choices_at(fast_enough.argmax(axis=-1)), idle_context=0)

    def priced(self, taskset: Taskset, margin: float) -> AllocationTables:
        """Static DNA on rate x cost, at the prices at which the taskset's work costs the most.

        Each choice has the frequency that takes the least energy, of those that slow it by at most 1 + `margin`.
        """
        static, levels = self.static, len(self.resources.frequencies)
        programs = [self.benchmarks.index(task.benchmark) for task in taskset.tasks]
        jobs_a_second = np.bincount(programs, [1 / task.period for task in taskset.tasks], len(self.benchmarks))
        instructions = np.concatenate([np.diff(rate_map.ends, prepend=0) for rate_map in self._maps.values()])
        work = instructions * np.repeat(jobs_a_second, np.diff(static.first_phases))
        costs = self._instruction_costs[(self._instruction_costs * work).sum(axis=1).argmax()]
        worth = self._best_rates * costs[:, None, None]
        rates = np.rint(worth * (RATE_STEPS / worth.max())).astype(np.int64)
        if margin not in self._thrifty_choices:
            self._thrifty_choices[margin] = self._choices_at(self._thriftiest(margin)) if margin else static.choices
        choices = self._thrifty_choices[margin]
        # On a host a job starts before its allocation is applied, so an idle core waits at a frequency that suits it.
        idle = int((choices[static.first_phases[programs]] % levels).max())
        return replace(static, rates=rates, choices=choices, idle_context=idle)

    @cached_property
    def cautious_truth(self) -> Truth:
        """How jobs advance if the profiles are as wrong as their allowances say, and slower by the reserve."""
        exact = np.ones(math.prod(self.resources.shape))
        stretches = {name: self._allowances.get(name, exact) * (1 + RESERVE) for name in self.benchmarks}
        return Truth.believed(self._maps, stretches)

    @cached_property
    def _instruction_costs(self) -> Floats:
        return least_costs(1 / self._rates[..., -1].reshape(len(self._rates), -1), self.resources)

    @cached_property
    def _best_rates(self) -> Floats:
        """`static.rates` before rounding."""
        rates = self._rates.reshape(len(self._rates), -1)[self._phase_rows, self.static.choices]
        return np.maximum.accumulate(np.maximum.accumulate(rates, axis=1), axis=2)

    @property
    def _phase_rows(self) -> Ints:
        return np.arange(len(self._rates))[:, None, None]

    def _thriftiest(self, margin: float) -> Ints:
        fast_enough = self._rates[..., -1:] <= (1 + margin) * self._rates
        return np.where(fast_enough, self.watts / self._rates, np.inf).argmin(axis=-1)

    def _choices_at(self, frequencies: Ints) -> Ints:
        """Static DNA's choices, given the index of a frequency for each phase and pair of levels."""
        levels = len(self.resources.frequencies)
        shares = self.static.choices // levels
        return shares * levels + frequencies.reshape(len(frequencies), -1)[self._phase_rows, shares]
