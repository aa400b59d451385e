"""What repeated runs add to the simulator: jobs that vary, and a truth that the empirical profiles have not seen."""

from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple, Self

import numpy as np

from experiments.scheduling.resources import Resources
from experiments.scheduling.storage import pack, unpack
from genprof.arrays import Floats, Ints
from genprof.profiles import ProfileSet

Half = Literal["truth", "profiles"]


class RunTimes(NamedTuple):
    """The part of a `ProfileSet` that is needed here, which is far less to send to a worker."""

    contexts: Floats
    runs: Ints
    durations: Floats

    @classmethod
    def of(cls, runs: ProfileSet) -> Self:
        return cls(runs.contexts, runs.runs, runs.durations)


@dataclass(frozen=True, eq=False)
class Variation:
    """How long single runs take, as multiples of their context's mean.

    Row `c` of `resources.contexts()` has the `stretches[first[c] : first[c] + count[c]]`, from fastest to slowest.
    `repeated[c]` says whether they are its own.
    """

    stretches: Floats
    first: Ints
    count: Ints
    repeated: np.ndarray

    @classmethod
    def fixed(cls, stretches: Floats) -> Self:
        """Every run of a context takes the same multiple."""
        return cls(
            stretches, np.arange(len(stretches)), np.ones(len(stretches), np.int64), np.zeros(len(stretches), bool)
        )

    @classmethod
    def of(cls, runs: ProfileSet | RunTimes, resources: Resources, half: Half | None = None) -> Self:
        """From all of `runs`, or from one half of them. A context without repeats varies like the nearest with some."""
        from scipy.spatial import KDTree

        durations, wanted = runs.durations, resources.contexts()
        repeated = [rows for rows in _rows_by_context(runs) if len(rows) > 1]
        if not repeated:
            return cls.fixed(np.ones(len(wanted)))
        # One run shows no variation, so a half of one run takes the spread from both.
        groups = [own if len(own := _half(rows, half)) > 1 else rows for rows in repeated]
        stretches = np.concatenate([np.sort(durations[rows] / durations[rows].mean()) for rows in groups])
        counts = np.array([len(rows) for rows in groups])
        spans = np.subtract(resources.grid.maximum, resources.grid.minimum)
        spans = np.where(spans > 0, spans, 1)
        distances, nearest = KDTree(runs.contexts[[rows[0] for rows in groups]] / spans).query(wanted / spans)
        return cls(stretches, (np.cumsum(counts) - counts)[nearest], counts[nearest], distances < 1e-9)

    @property
    def fastest(self) -> Floats:
        return self.stretches[self.first]

    @property
    def slowest(self) -> Floats:
        return self.stretches[self.first + self.count - 1]

    def to_bytes(self) -> bytes:
        return pack(vars(self))

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        return cls(**unpack(content, "variation of the runs"))


def half_of(runs: ProfileSet, half: Half) -> ProfileSet:
    """The runs of a context go to the truth and to the profiles in turn. A context's only run is in both halves."""
    kept = {row for rows in _rows_by_context(runs) for row in _half(rows, half) or rows}
    return ProfileSet.from_runs(runs.axes, runs.counters, (run for row, run in enumerate(runs) if row in kept))


def _half(rows: list[int], half: Half | None) -> list[int]:
    # In turn, so that a host's drift over the runs falls on both halves alike.
    return {None: rows, "truth": rows[::2], "profiles": rows[1::2]}[half]


def _rows_by_context(runs: ProfileSet | RunTimes) -> list[list[int]]:
    contexts, numbers = runs.contexts.tolist(), runs.runs.tolist()
    ordered = sorted(range(len(numbers)), key=lambda row: (contexts[row], numbers[row]))
    return [list(rows) for _, rows in groupby(ordered, key=contexts.__getitem__)]
