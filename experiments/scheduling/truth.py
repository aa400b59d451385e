"""How jobs really advance in the simulator, whatever the allocator believes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.resources import Resources
from genprof.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Truth:
    """Piecewise linear curves of `seconds` against `instructions`, end to end.

    Benchmark `b` in row `c` of `resources.contexts()` has the points `offsets[b, c]:offsets[b, c + 1]`. Every job of
    it retires `lengths[b]` instructions: each context's curve is stretched to that, and keeps its duration.
    """

    benchmarks: tuple[str, ...]
    lengths: Floats
    offsets: Ints
    instructions: Floats
    seconds: Floats

    @classmethod
    def of(cls, tables: Mapping[str, PhaseTable], resources: Resources) -> Self:
        lengths, offsets, instructions, seconds = [], [], [], []
        points = 0
        for whole in tables.values():
            table = whole.select(resources.contexts())
            fractions, times = zip(*table.curves(), strict=True)
            lengths.append(np.median(table.lengths))
            offsets.append(np.cumsum([points, *map(len, times)]))
            instructions.append(np.concatenate(fractions) * lengths[-1])
            seconds.append(np.concatenate(times))
            points = offsets[-1][-1]
        return cls(
            tuple(tables), np.array(lengths), np.array(offsets), np.concatenate(instructions), np.concatenate(seconds)
        )
