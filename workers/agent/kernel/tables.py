"""Allocation tables, in the arrays that the kernel module copies."""

from __future__ import annotations

import math
from array import array
from itertools import chain
from typing import Any, NamedTuple, Sequence

from workers.agent.faults import Fault

TABLES_VERSION = 1


class Setting(NamedTuple):
    """A context in the hardware's units. 0 leaves that resource alone."""

    budget: int = 0
    ways: int = 0
    kilohertz: int = 0


class PackedTables:
    """`tables` come from `AllocationTables.to_json`, and `settings` has one entry for each of their contexts.

    `progress_unit` is the progress that one event of the counter stands for.
    """

    def __init__(
        self,
        tables: dict[str, Any],
        settings: Sequence[Setting],
        progress_unit: float = 1.0,
        cache_ways: int = 0,
        fewest_ways: int = 0,
    ) -> None:
        if tables["version"] != TABLES_VERSION:
            raise Fault(f"allocation tables of version {tables['version']}; this agent reads {TABLES_VERSION}")
        programs = sorted(tables["programs"].items(), key=lambda item: item[1]["first_phase"])
        self.programs = {name: number for number, (name, _) in enumerate(programs)}
        self.cache_ways, self.fewest_ways = cache_ways, fewest_ways
        self.spare_rows, self.spare_columns = tables["spare"]
        self.idle_context: int = tables["idle_context"]
        self.first_phases = array("I", [*(program["first_phase"] for _, program in programs), len(tables["rates"])])
        self.ends = array("Q")
        for _, program in programs:
            # A count is whole, so it reaches a boundary exactly when it reaches the boundary rounded up.
            self.ends.extend([*(math.ceil(end / progress_unit) for end in program["boundaries"]), 0])
        self.rates = array("I", chain.from_iterable(tables["rates"]))
        self.choices = array("I", chain.from_iterable(tables["choices"]))
        self.contexts = array("Q")
        for budget, ways, kilohertz in settings:
            self.contexts.append(budget)
            self.contexts.frombytes(array("I", [ways, kilohertz]).tobytes())

    def fields(self) -> list[int]:
        """The fields of `struct genprof_dna` from `cache_ways` on. The addresses hold for as long as this object."""
        programs, phases, contexts = len(self.first_phases) - 1, len(self.ends), len(self.contexts) // 2
        cells = phases * (self.spare_rows + 1) * (self.spare_columns + 1)
        # The module is told no length but these, so it would read past the end of a shorter array.
        if not len(self.rates) == len(self.choices) == cells:
            raise Fault("the allocation tables do not have a rate and a choice for each phase and share")
        sizes = [self.cache_ways, self.fewest_ways, self.spare_rows, self.spare_columns, programs, phases, contexts]
        arrays = (self.first_phases, self.ends, self.rates, self.choices, self.contexts)
        return [*sizes, self.idle_context, *(each.buffer_info()[0] for each in arrays)]
