"""DNA on a host: from what each core runs to each core's cache, bandwidth and frequency.

`experiments.scheduling.dna` explains the method, and a property test holds the two to the same decisions. The tables
come from `AllocationTables.to_json`.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import combinations
from typing import Any, Sequence

TABLES_VERSION = 1
SWEEPS = 2
# After the first sweep, the search ends once it has tried this many splits for each entry of a phase's table.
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
        # Both by phase, then by spare units of the first divided axis (rows) and of the second (columns).
        self._rates = [self._in_rows(rates) for rates in tables["rates"]]
        self._choices = [self._in_rows(choices) for choices in tables["choices"]]

    def _in_rows(self, flat: list[int]) -> list[list[int]]:
        width = self._columns + 1
        return [flat[start : start + width] for start in range(0, len(flat), width)]

    def phase(self, benchmark: str, progress: float) -> int:
        """The phase of a job whose progress counter has reached `progress`. The last phase never ends."""
        program = self._programs[benchmark]
        return program["first_phase"] + bisect_right(program["boundaries"], progress)

    def decide(self, phases: Sequence[int]) -> list[int]:
        """Each core's context, given each core's phase or `IDLE`."""
        busy = [core for core, phase in enumerate(phases) if phase != IDLE]
        rows, columns = self._divide([self._rates[phases[core]] for core in busy])
        decision = [self.idle_context] * len(phases)
        for core, row, column in zip(busy, rows, columns):
            decision[core] = self._choices[phases[core]][row][column]
        return decision

    def _divide(self, rates: list[list[list[int]]]) -> tuple[list[int], list[int]]:
        """From an even split, each pair of cores in turn pools its units and takes the best way to split them."""
        count = len(rates)
        rows = [(self._rows + slot) // count for slot in range(count)]
        columns = [(self._columns + slot) // count for slot in range(count)]
        pairs = sorted(combinations(range(count), 2), key=lambda pair: pair[0] ^ pair[1])
        settled, effort = 0, EFFORT * (self._rows + 1) * (self._columns + 1)
        for step, (one, other) in enumerate(pairs * SWEEPS):
            height, width = rows[one] + rows[other], columns[one] + columns[other]
            effort -= (height + 1) * (width + 1)
            if effort < 0 and step >= len(pairs):
                break
            best = rates[one][rows[one]][columns[one]] + rates[other][rows[other]][columns[other]]
            for row in range(height + 1):
                first, second = rates[one][row], rates[other][height - row]
                for column in range(width + 1):
                    total = first[column] + second[width - column]
                    if total > best:
                        best, settled = total, 0
                        rows[one], columns[one] = row, column
            rows[other], columns[other] = height - rows[one], width - columns[one]
            settled += 1
            if settled == len(pairs):
                break
        return rows, columns
