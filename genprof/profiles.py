"""Execution profiles: counts per sampling interval, for one run and for many."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.grid import Context, as_context

DEFAULT_INTERVAL = 0.01


def interval_ends(duration: float, interval: float) -> Floats:
    """The ends of even intervals that cover `duration`. The last may be short, but never a mere rounding error."""
    whole = max(int(np.ceil(duration / interval - 1e-4)) - 1, 0)
    return np.append(np.round(np.arange(1, whole + 1) * interval, 12), duration)


@dataclass(frozen=True, eq=False)
class Profile:
    """One run. `time` (n,) holds the end of each interval in seconds, `counts` (n, counters) what fell within it."""

    time: Floats
    counts: Floats

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    def cumulative_at(self, times: Floats) -> Floats:
        """The counts from the start up to each of `times`, at a steady rate within each interval."""
        knots = np.append(0.0, self.time)
        return np.column_stack([np.interp(times, knots, np.append(0.0, np.cumsum(c))) for c in self.counts.T])

    def resample(self, interval: float = DEFAULT_INTERVAL) -> "Profile":
        """The same run in even intervals, with the same totals and duration."""
        ends = interval_ends(self.duration, interval)
        return Profile(ends, np.maximum(np.diff(self.cumulative_at(ends), axis=0, prepend=0.0), 0.0))


@dataclass(frozen=True, eq=False)
class ProfileSet:
    """Runs of one benchmark, end to end in flat arrays.

    Run `i` has the context `contexts[i]`, the number `runs[i]`, and rows `offsets[i]:offsets[i + 1]` of `time` and
    `counts`. The first counter measures progress.
    """

    axes: tuple[str, ...]
    counters: tuple[str, ...]
    contexts: Floats
    runs: Ints
    offsets: Ints
    time: Floats
    counts: Floats

    @classmethod
    def from_runs(
        cls, axes: Sequence[str], counters: Sequence[str], runs: Iterable[tuple[Iterable[float], int, Profile]]
    ) -> Self:
        """Collect (context, run number, profile) triples, in the order given."""
        triples = list(runs)
        profiles = [profile for _, _, profile in triples]
        return cls(
            tuple(axes),
            tuple(counters),
            np.array([as_context(context) for context, _, _ in triples], float).reshape(len(triples), len(axes)),
            np.array([run for _, run, _ in triples], np.int64),
            np.cumsum([0, *(len(profile.time) for profile in profiles)], dtype=np.int64),
            np.concatenate([np.empty(0), *(profile.time for profile in profiles)]),
            np.concatenate([np.empty((0, len(counters))), *(profile.counts for profile in profiles)]),
        )

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[tuple[Context, int, Profile]]:
        for index, (context, run) in enumerate(zip(self.contexts.tolist(), self.runs.tolist(), strict=True)):
            yield as_context(context), run, self.profile(index)

    @property
    def durations(self) -> Floats:
        return self.time[self.offsets[1:] - 1]

    def profile(self, index: int) -> Profile:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        return Profile(self.time[rows], self.counts[rows])

    def by_context(self) -> dict[Context, list[Profile]]:
        """The runs of each context, sorted by context and then by run number."""
        groups: dict[Context, list[Profile]] = {}
        for context, _, profile in sorted(self, key=lambda triple: triple[:2]):
            groups.setdefault(context, []).append(profile)
        return groups

    def select(self, contexts: Iterable[Iterable[float]]) -> Self:
        """Only the runs of these contexts."""
        wanted = set(map(as_context, contexts))
        return self.from_runs(self.axes, self.counters, (triple for triple in self if triple[0] in wanted))

    def with_counters(self, counters: Sequence[str]) -> Self:
        """The same runs with only these counters, in this order."""
        columns = [self.counters.index(counter) for counter in counters]
        return replace(self, counters=tuple(counters), counts=np.ascontiguousarray(self.counts[:, columns]))
