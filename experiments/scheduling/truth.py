"""How jobs really advance in the simulator, whatever the allocator believes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.variation import Variation
from genprof.arrays import Floats, Ints


class _Curves(NamedTuple):
    """One benchmark's curves, end to end. `sizes` holds the number of points in each context."""

    length: float
    sizes: Sequence[int]
    instructions: Floats
    seconds: Floats
    variation: Variation


@dataclass(frozen=True, eq=False)
class Truth:
    """Piecewise linear curves of `seconds` against `instructions`, end to end.

    Benchmark `b` in row `c` of `resources.contexts()` has the points `offsets[b, c]:offsets[b, c + 1]`. Every job of
    it retires `lengths[b]` instructions: each context's curve is scaled to that, and keeps its duration. A job takes
    that duration times one of the `run_counts[b, c]` values of `stretches` that start at `first_runs[b, c]`.
    """

    benchmarks: tuple[str, ...]
    lengths: Floats
    offsets: Ints
    instructions: Floats
    seconds: Floats
    stretches: Floats
    first_runs: Ints
    run_counts: Ints

    def __deepcopy__(self, memo: object) -> Self:
        """Nothing writes to a truth, and copying a large one for each Ray task would take longer than a simulation."""
        return self

    @classmethod
    def of(
        cls, tables: Mapping[str, PhaseTable], resources: Resources, variations: Mapping[str, Variation] | None = None
    ) -> Self:
        """Without `variations`, every job follows its context's curve exactly."""
        contexts, parts = resources.contexts(), []
        for name, whole in tables.items():
            table = whole.select(contexts)
            fractions, times = zip(*table.curves(), strict=True)
            length = float(np.median(table.lengths))
            variation = variations[name] if variations else Variation.fixed(np.ones(len(contexts)))
            sizes = list(map(len, times))
            parts.append(_Curves(length, sizes, np.concatenate(fractions) * length, np.concatenate(times), variation))
        return cls._joined(tables, parts)

    @classmethod
    def believed(cls, maps: Mapping[str, RateMap], stretches: Mapping[str, Floats]) -> Self:
        """What an allocator with these rates expects, with each context slowed by its entry in `stretches`."""
        parts = []
        for name, rate_map in maps.items():
            instructions = np.append(0.0, rate_map.ends)
            rates = rate_map.rates.reshape(len(rate_map.ends), -1).T
            seconds = np.pad(np.cumsum(np.diff(instructions) / rates, axis=1), ((0, 0), (1, 0)))
            sizes, variation = [len(instructions)] * len(rates), Variation.fixed(stretches[name])
            parts.append(
                _Curves(instructions[-1], sizes, np.tile(instructions, len(rates)), seconds.ravel(), variation)
            )
        return cls._joined(maps, parts)

    @classmethod
    def _joined(cls, names: Iterable[str], parts: list[_Curves]) -> Self:
        offsets, first_runs, points, runs = [], [], 0, 0
        for part in parts:
            offsets.append(np.cumsum([points, *part.sizes]))
            first_runs.append(runs + part.variation.first)
            points, runs = offsets[-1][-1], runs + len(part.variation.stretches)
        return cls(
            tuple(names),
            np.array([part.length for part in parts]),
            np.array(offsets),
            np.concatenate([part.instructions for part in parts]),
            np.concatenate([part.seconds for part in parts]),
            np.concatenate([part.variation.stretches for part in parts]),
            np.array(first_runs),
            np.array([part.variation.count for part in parts]),
        )
