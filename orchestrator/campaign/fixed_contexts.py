"""Training contexts that are known before anything is measured: a lattice, or the user's own list."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from genprof.errors import InputError, did_you_mean
from genprof.grid import Context, Grid, as_context, describe_context

# Ordering takes time in proportion to the square of this. Later contexts keep the grid's order.
_MOST_ORDERED = 2000


def lattice(levels: Sequence[Sequence[float]], most: int) -> list[Context]:
    """Every combination of some evenly spaced `levels` of each axis, ends included: at most `most` contexts."""
    counts = _levels_per_axis([len(each) for each in levels], most)
    chosen = [
        [each[round(position)] for position in np.linspace(0, len(each) - 1, count)]
        for each, count in zip(levels, counts, strict=True)
    ]
    return _coarse_to_fine([as_context(context) for context in itertools.product(*chosen)])


def _levels_per_axis(sizes: list[int], most: int) -> list[int]:
    counts = [min(size, 2) for size in sizes]
    if math.prod(counts) > most:
        raise InputError(
            f"a lattice needs both ends of every axis, which makes {math.prod(counts):,} contexts, and only {most:,} "
            'can be trained on. Raise measure.contexts, or set planning = "spread".'
        )
    while growing := [
        axis
        for axis, count in enumerate(counts)
        if count < sizes[axis] and math.prod(counts) // count * (count + 1) <= most
    ]:
        counts[min(growing, key=lambda axis: (counts[axis], -sizes[axis]))] += 1
    return counts


def _coarse_to_fine(contexts: list[Context]) -> list[Context]:
    """Each next context is the farthest from those before, so that the first N are a fair smaller training set."""
    points = np.array(contexts)
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    order: dict[Context, None] = {}
    gaps = np.full(len(points), np.inf)
    for _ in range(min(len(points), _MOST_ORDERED)):
        farthest = int(np.argmax(gaps.round(9)))
        order[contexts[farthest]] = None
        gaps = np.minimum(gaps, np.linalg.norm(points - points[farthest], axis=1))
    return list(order | dict.fromkeys(contexts))


def listed_contexts(grid: Grid, entries: Sequence[Any]) -> list[Context]:
    """The contexts of `measure.training`, in the order written and each once."""
    contexts: dict[Context, None] = {}
    for number, entry in enumerate(entries, 1):
        try:
            contexts |= dict.fromkeys(_contexts_of(grid, entry))
        except InputError as error:
            raise error.within(f"measure.training[{number}]") from None
    return list(contexts)


def _contexts_of(grid: Grid, entry: Any) -> list[Context]:
    if isinstance(entry, list) and len(entry) == len(grid.axes):
        entry = dict(zip(grid.axes, entry, strict=True))
    if not isinstance(entry, dict) or any(isinstance(levels, dict) for levels in entry.values()):
        example = ", ".join(f"{axis} = {level:g}" for axis, level in zip(grid.axes, grid.minimum, strict=True))
        raise InputError(f"is no context. Give a level of each axis, as in {{ {example} }}.")
    if unknown := [name for name in entry if name not in grid.axes]:
        raise InputError(f"the grid has no axis {unknown[0]!r}. {did_you_mean(unknown[0], grid.axes)}")
    if missing := [axis for axis in grid.axes if axis not in entry]:
        raise InputError(f"has no level of {missing[0]!r}. Add one.")
    part = Grid.parse({axis: entry[axis] for axis in grid.axes})
    for axis, wanted, offered in zip(grid.axes, part.levels, grid.levels, strict=True):
        if strays := set(wanted) - set(offered):
            raise InputError(f"{describe_context([axis], [min(strays)])} is not on the grid. Correct it, or [grid].")
    return _coarse_to_fine([as_context(row) for row in part.contexts().tolist()])
