"""Priced DNA: the same search as DNA's, on what the instructions are worth to a taskset."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from experiments.scheduling.allocation_tables import RATE_STEPS, AllocationTables, fastest_tables
from experiments.scheduling.prices import least_costs
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from genprof.arrays import Floats, Ints

# It plans as if jobs took this much longer still: no profile shows the cost of switching, or a worse overlap of jobs.
RESERVE = 0.05


class PricedDna:
    """`allowances` are from `margin.allowances`, and `watts` is a busy core's power at each frequency."""

    def __init__(
        self, resources: Resources, maps: Mapping[str, RateMap], allowances: Mapping[str, Floats], watts: Floats
    ) -> None:
        self._resources, self._allowances, self._watts = resources, allowances, watts
        self._maps = {name: rate_map.with_equal_lengths() for name, rate_map in maps.items()}
        self._fastest = fastest_tables(resources, self._maps)
        self._rates = np.concatenate([rate_map.rates for rate_map in self._maps.values()])
        phases = len(self._rates)
        self._phase_rows = np.arange(phases)[:, None, None]
        self._instructions = np.concatenate([np.diff(rate_map.ends, prepend=0) for rate_map in self._maps.values()])
        self._instruction_costs = least_costs(1 / self._rates[..., -1].reshape(phases, -1), resources)
        # The rates of `_fastest` before rounding, which must not fall as units are added either.
        chosen = self._rates.reshape(phases, -1)[self._phase_rows, self._fastest.choices]
        self._best_rates = np.maximum.accumulate(np.maximum.accumulate(chosen, axis=1), axis=2)
        self._choices_by_margin: dict[float, Ints] = {0.0: self._fastest.choices}

    def tables(self, taskset: Taskset, margin: float) -> AllocationTables:
        """Rate x cost, at the prices at which the taskset's work costs the most.

        Each choice has the frequency that takes the least energy, of those that slow it by at most 1 + `margin`.
        """
        fastest = self._fastest
        programs = [fastest.benchmarks.index(task.benchmark) for task in taskset.tasks]
        jobs_a_second = np.bincount(programs, [1 / task.period for task in taskset.tasks], len(fastest.benchmarks))
        work = self._instructions * np.repeat(jobs_a_second, np.diff(fastest.first_phases))
        costs = self._instruction_costs[(self._instruction_costs * work).sum(axis=1).argmax()]
        worth = self._best_rates * costs[:, None, None]
        rates = np.rint(worth * (RATE_STEPS / worth.max())).astype(np.int64)
        if margin not in self._choices_by_margin:
            self._choices_by_margin[margin] = self._thriftiest(margin)
        choices = self._choices_by_margin[margin]
        # On a host a job starts before its allocation is applied, so an idle core waits at a frequency that suits it.
        idle = int((choices[fastest.first_phases[programs]] % len(self._resources.frequencies)).max())
        return replace(fastest, rates=rates, choices=choices, idle_context=idle)

    @cached_property
    def cautious_truth(self) -> Truth:
        """How jobs advance if the profiles are as wrong as their allowances say, and slower by the reserve."""
        exact = np.ones(math.prod(self._resources.shape))
        stretches = {name: self._allowances.get(name, exact) * (1 + RESERVE) for name in self._maps}
        return Truth.believed(self._maps, stretches)

    def _thriftiest(self, margin: float) -> Ints:
        fast_enough = self._rates[..., -1:] <= (1 + margin) * self._rates
        frequencies = np.where(fast_enough, self._watts / self._rates, np.inf).argmin(axis=-1)
        levels = len(self._resources.frequencies)
        shares = self._fastest.choices // levels
        return shares * levels + frequencies.reshape(len(frequencies), -1)[self._phase_rows, shares]
