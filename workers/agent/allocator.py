"""DNA on a host: from what each core runs to each core's cache, bandwidth and frequency.

This is the twin of `experiments.scheduling.dna`, which explains the method. A property test holds the two to the
same decisions. The tables come from `AllocationTables.to_json`.

For speed, a pair's rates are packed side by side into two long integers, in lanes of 32 bits. One addition then gives
the total rate of every split, and one more finds those that beat the present one.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import combinations
from struct import Struct
from typing import Any, List, Sequence, Tuple

TABLES_VERSION = 1
SWEEPS = 2
EFFORT = 3
IDLE = -1
_LANE_BITS = 32
_LANE_MASK, _TOP_BIT = (1 << _LANE_BITS) - 1, 1 << (_LANE_BITS - 1)

# For each number of columns, a phase's rates row by row: first to last, and last to first.
_View = List[Tuple[bytes, bytes]]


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
        sizes = {height * width for height in range(1, self._rows + 2) for width in range(1, self._columns + 2)}
        ones = {size: ((1 << _LANE_BITS * size) - 1) // _LANE_MASK for size in sizes}
        self._lanes = {size: (each, each * _TOP_BIT, Struct(f"<{size}I")) for size, each in ones.items()}
        self._pairs = [
            sorted(combinations(range(busy), 2), key=lambda pair: pair[0] ^ pair[1])
            for busy in range(tables["cores"] + 1)
        ]

    def _narrowed(self, rates: list[int]) -> _View:
        starts, view = range(0, len(rates), self._columns + 1), []
        for columns in range(self._columns + 1):
            flat = [rate for start in starts for rate in rates[start : start + columns + 1]]
            layout = Struct(f"<{len(flat)}I")
            view.append((layout.pack(*flat), layout.pack(*reversed(flat))))
        return view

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

    def _divide(self, views: list[_View]) -> tuple[list[int], list[int]]:
        count = len(views)
        rows = [(self._rows + slot) // count for slot in range(count)]
        columns = [(self._columns + slot) // count for slot in range(count)]
        pairs = self._pairs[count]
        settled, effort = 0, EFFORT * (self._rows + 1) * (self._columns + 1)
        for step, (one, other) in enumerate(pairs * SWEEPS):
            height, width = rows[one] + rows[other] + 1, columns[one] + columns[other] + 1
            size = height * width
            effort -= size
            if effort < 0 and step >= len(pairs):
                break
            sums = int.from_bytes(views[one][width - 1][0][: 4 * size], "little")
            sums += int.from_bytes(views[other][width - 1][1][-4 * size :], "little")
            present = (sums >> _LANE_BITS * (rows[one] * width + columns[one])) & _LANE_MASK
            ones, top_bits, layout = self._lanes[size]
            # Adding this carries into the top bit of exactly those lanes that hold more than the present split.
            if (sums + (_TOP_BIT - 1 - present) * ones) & top_bits:
                totals = layout.unpack(sums.to_bytes(4 * size, "little"))
                rows[one], columns[one] = divmod(totals.index(max(totals)), width)
                rows[other], columns[other] = height - 1 - rows[one], width - 1 - columns[one]
                settled = 0
            settled += 1
            if settled == len(pairs):
                break
        return rows, columns
