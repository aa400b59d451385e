"""Choose the contexts to measure."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from genprof.errors import InputError
from genprof.grid import Context, Grid, as_context
from genprof.profiles import ProfileSet


def plan(
    grid: Grid,
    count: int,
    measured: Sequence[ProfileSet] = (),
    *,
    exclude: Iterable[Iterable[float]] = (),
    candidates: ArrayLike | None = None,
    seed: int = 0,
) -> list[Context]:
    """`count` new contexts, the most useful first."""
    rows = grid.contexts() if candidates is None else np.asarray(candidates, float).reshape(-1, len(grid.axes))
    known = {as_context(row) for runs in measured for row in runs.contexts}
    barred = known | set(map(as_context, exclude))
    free = sorted(set(map(as_context, rows)) - barred)
    if not 0 <= count <= len(free):
        raise InputError(f"cannot plan {count} contexts: {len(free)} are left to measure. Ask for fewer.")
    low, span = np.array(grid.minimum), np.maximum(np.subtract(grid.maximum, grid.minimum), 1e-9)
    points = np.sqrt(np.abs(np.array(free).reshape(-1, len(low)) - low) / span)
    gaps = np.full(len(free), 1e9)
    for context in known:
        gaps = np.minimum(gaps, np.linalg.norm(points - np.sqrt(np.abs(context - low) / span), axis=1))
    corners = [free.index(corner) for corner in dict.fromkeys((grid.minimum, grid.maximum)) if corner in free]
    chosen = []
    for step in range(count):
        best = corners[step] if step < len(corners) else int(gaps.argmax())
        chosen.append(free[best])
        gaps = np.minimum(gaps, np.linalg.norm(points - points[best], axis=1))
        gaps[best] = -1
    return chosen
