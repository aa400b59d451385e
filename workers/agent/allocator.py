"""DNA on a host: from what each core runs to each core's cache, bandwidth and frequency.

This is the twin of `experiments.scheduling.dna`, which explains the method. A property test holds the two to the
same decisions. The tables come from `AllocationTables.to_json`.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import combinations
from operator import add
from typing import Any, Sequence

TABLES_VERSION = 1
SWEEPS = 2
EFFORT = 3
IDLE = -1


class Allocator:
    """Decides from the cores' phases alone: it keeps nothing between calls.

    `contexts[i]` holds one level for each of `axes`. `decide` answers with indices into it.
    """

    def __init__(self, tables: dict[str, Any]) -> None:
        if tables["version"] != TABLES_VERSION:
            raise ValueError(f"allocation tables of version {tables['version']}; this agent reads {TABLES_VERSION}")
        self.axes: list[str] = tables["axes"]
        self.divided: list[str] = tables["divided"]
        self.contexts: list[list[float]] = tables["contexts"]
        self.idle_context: int = tables["idle_context"]
        self._programs: dict[str, dict[str, Any]] = tables["programs"]
        self._rows, self._columns = tables["spare"]
        self._choices: list[list[int]] = tables["choices"]
        self._views = [self._narrowed(rates) for rates in tables["rates"]]
        self._pairs = [
            sorted(combinations(range(busy), 2), key=lambda pair: pair[0] ^ pair[1])
            for busy in range(tables["cores"] + 1)
        ]

    def _narrowed(self, rates: list[int]) -> list[list[float]]:
        """A phase's rates, flattened once for each number of columns, so that an exchange is a single `map`."""
        # Python adds floats faster than integers, and sums this small are exact.
        exact = [float(rate) for rate in rates]
        starts = range(0, len(exact), self._columns + 1)
        return [
            [rate for start in starts for rate in exact[start : start + columns + 1]]
            for columns in range(self._columns + 1)
        ]

    def phase(self, benchmark: str, progress: float) -> int:
        """The phase of a job whose progress counter has reached `progress`. The last phase never ends."""
        program = self._programs[benchmark]
        return program["first_phase"] + bisect_right(program["boundaries"], progress)

    def decide(self, phases: Sequence[int]) -> list[int]:
        """Each core's context, given each core's phase or `IDLE`."""
        busy = [core for core, phase in enumerate(phases) if phase != IDLE]
        rows, columns = self._divide([self._views[phases[core]] for core in busy])
        decision = [self.idle_context] * len(phases)
        for slot, core in enumerate(busy):
            decision[core] = self._choices[phases[core]][rows[slot] * (self._columns + 1) + columns[slot]]
        return decision

    def _divide(self, views: list[list[list[float]]]) -> tuple[list[int], list[int]]:
        count = len(views)
        rows = [(self._rows + slot) // count for slot in range(count)]
        columns = [(self._columns + slot) // count for slot in range(count)]
        pairs = self._pairs[count]
        settled, effort = 0, EFFORT * (self._rows + 1) * (self._columns + 1)
        for step, (one, other) in enumerate(pairs * SWEEPS):
            height, width = rows[one] + rows[other] + 1, columns[one] + columns[other] + 1
            effort -= height * width
            if effort < 0 and step >= len(pairs):
                break
            sums = list(map(add, views[one][width - 1], views[other][width - 1][height * width - 1 :: -1]))
            best = max(sums)
            if best > sums[rows[one] * width + columns[one]]:
                rows[one], columns[one] = divmod(sums.index(best), width)
                rows[other], columns[other] = height - 1 - rows[one], width - 1 - columns[one]
                settled = 0
            settled += 1
            if settled == len(pairs):
                break
        return rows, columns
