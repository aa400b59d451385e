"""What the cores share, and the contexts that one of them can be given."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.errors import InputError, did_you_mean
from genprof.grid import Grid, format_level

USUAL_DIVIDED = ("cache", "bandwidth")
USUAL_FREQUENCY = "frequency"
MAX_UNITS = 64


@dataclass(frozen=True)
class SharedAxis:
    """A divided axis. Every core keeps `levels[0]`; `levels[i]` costs `costs[i]` of the `spare` units."""

    name: str
    total: float
    levels: tuple[float, ...]
    costs: tuple[int, ...]
    spare: int
    # The index of the highest level that every core can have at once.
    even: int

    @classmethod
    def among(cls, cores: int, name: str, levels: Sequence[float], total: float) -> Self:
        exact = [Fraction(format_level(level)) for level in levels]
        spare = Fraction(format_level(total)) - cores * exact[0]
        if exact[0] < 0:
            raise InputError(f"axis {name!r} has a level below zero, so cores cannot share it. Leave it out of divide.")
        if spare < 0:
            raise InputError(
                f"{cores} cores need {format_level(cores * levels[0])} of {name!r} at its lowest level, and there is "
                f"only {format_level(total)}. Use fewer cores, start the axis lower, or give the real amount in totals."
            )
        extras = [level - exact[0] for level in exact if level - exact[0] <= spare]
        scale = math.lcm(*(extra.denominator for extra in extras))
        unit = Fraction(math.gcd(*(int(extra * scale) for extra in extras)), scale) or spare + 1
        spare = min(spare, cores * extras[-1])
        if spare // unit > MAX_UNITS:
            # Costs round up, so coarser units never give out more than there is.
            unit = spare / MAX_UNITS
        costs = tuple(math.ceil(extra / unit) for extra in extras)
        even = sum(cores * extra <= spare for extra in extras) - 1
        return cls(name, total, tuple(levels[: len(extras)]), costs, int(spare // unit), even)


# Stands in for a missing divided axis, so that the allocator always sees two.
_NOTHING = SharedAxis("", 0.0, (0.0,), (0,), 0, 0)


@dataclass(frozen=True)
class Resources:
    """A grid as `cores` cores share it. Axes that are neither divided nor the frequency stay at their maximum."""

    grid: Grid
    cores: int
    shared: tuple[SharedAxis, SharedAxis]
    frequency_axis: str | None

    @classmethod
    def of(
        cls,
        grid: Grid,
        cores: int,
        divide: Sequence[str] | None = None,
        frequency_axis: str | None = None,
        totals: Mapping[str, float] | None = None,
    ) -> Self:
        """None chooses the usual axes where the grid has them; `frequency_axis=""` keeps the frequency fixed."""
        if divide is None:
            divide = [axis for axis in USUAL_DIVIDED if axis in grid.axes and axis != frequency_axis]
        if frequency_axis is None:
            frequency_axis = USUAL_FREQUENCY if USUAL_FREQUENCY in set(grid.axes) - set(divide) else ""
        named = [*divide, frequency_axis] if frequency_axis else list(divide)
        for axis in named:
            if axis not in grid.axes:
                raise InputError(f"the grid has no axis {axis!r}. {did_you_mean(axis, grid.axes)}")
        if len(set(named)) < len(named) or len(divide) > 2:
            raise InputError("divide takes up to two different axes, and frequency_axis another. Name each axis once.")
        if not named:
            raise InputError(
                f"there is nothing to allocate. Say which of {', '.join(grid.axes)} the cores share, with "
                "divide = [...], or which is their speed, with frequency_axis."
            )
        levels, totals = dict(zip(grid.axes, grid.levels, strict=True)), totals or {}
        for axis in totals.keys() - set(divide):
            raise InputError(f"totals names {axis!r}, which is not divided. Add it to divide, or drop it.")
        if frequency_axis and levels[frequency_axis][0] <= 0:
            raise InputError(f"axis {frequency_axis!r} is no frequency unless it is above zero. Start it higher.")
        shared = [SharedAxis.among(cores, axis, levels[axis], totals.get(axis, levels[axis][-1])) for axis in divide]
        first, second = (*shared, _NOTHING, _NOTHING)[:2]
        return cls(grid, cores, (first, second), frequency_axis or None)

    @property
    def divided(self) -> tuple[SharedAxis, ...]:
        return tuple(axis for axis in self.shared if axis.name)

    @property
    def frequencies(self) -> tuple[float, ...]:
        return self.grid.levels[self.grid.axes.index(self.frequency_axis)] if self.frequency_axis else (1.0,)

    @property
    def shape(self) -> tuple[int, int, int]:
        """How many levels of the two shared axes and of the frequency a core can have."""
        return len(self.shared[0].levels), len(self.shared[1].levels), len(self.frequencies)

    def numbers(self) -> Ints:
        """The row of `contexts()` for each combination of levels, as an array of `shape`."""
        return np.arange(math.prod(self.shape)).reshape(self.shape)

    def contexts(self) -> Floats:
        """Every context that a core can be given, one a row."""
        first, second = self.shared
        rows = np.tile(np.array(self.grid.maximum), (math.prod(self.shape), 1))
        varied = np.array(list(itertools.product(first.levels, second.levels, self.frequencies)))
        for axis, levels in zip((first.name, second.name, self.frequency_axis), varied.T, strict=True):
            if axis:
                rows[:, self.grid.axes.index(axis)] = levels
        return rows
