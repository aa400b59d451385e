"""What a program needs: its execution times over a grid, the axes that matter, and what meets a deadline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from genprof.arrays import Floats
from genprof.grid import Grid
from genprof.methods.base import Model

# An axis has stopped mattering where the levels from there up differ in execution time by no more than this.
NEGLIGIBLE = 0.05
# Any steady slope is negligible over a short enough stretch, so the stretch must be this share of the axis's range.
_LEAST_FLAT_SHARE = 0.2
_CONTEXTS_AT_ONCE = 256


def estimate_times(model: Model, contexts: Floats) -> pd.DataFrame:
    """A row a context: its generated time, its 90 % interval and its expected error. NaN where the method has none."""
    times = np.full((len(contexts), 4), np.nan)
    for start in range(0, len(contexts), _CONTEXTS_AT_ONCE):
        rows = slice(start, start + _CONTEXTS_AT_ONCE)
        times[rows, 0] = model.generate(contexts[rows]).durations
        if model.has_error_bars:
            times[rows, 1:3] = model.runtime_quantiles(contexts[rows], [0.05, 0.95])
            times[rows, 3] = model.expected_error(contexts[rows])
    return pd.DataFrame(times, columns=["seconds", "seconds_q05", "seconds_q95", "expected_error"])


def least_contexts(grid: Grid, sufficient: np.ndarray) -> np.ndarray:
    """Which of `grid.contexts()` are `sufficient` while no smaller one is. Smaller means no higher on any axis."""
    at_or_below = sufficient.reshape(grid.shape)
    for axis in range(len(grid.axes)):
        at_or_below = np.logical_or.accumulate(at_or_below, axis=axis)
    has_smaller = np.zeros(grid.shape, bool)
    for axis in range(len(grid.axes)):
        np.moveaxis(has_smaller, axis, 0)[1:] |= np.moveaxis(at_or_below, axis, 0)[:-1]
    return sufficient & ~has_smaller.ravel()


@dataclass(frozen=True)
class AxisEffect:
    """What one axis does to the execution time, with the other axes at their highest levels, and at any levels.

    A `ratio` is the time at the slowest level over that at the fastest. `enough` is the level from which the axis no
    longer matters, or None if it matters up to its highest. `fastest` is None if the highest level is about as fast.
    """

    axis: str
    fastest: float | None
    ratio: float
    enough: float | None
    ratio_anywhere: float
    enough_anywhere: float | None


def axis_effects(grid: Grid, seconds: Floats) -> list[AxisEffect]:
    """For each axis with several levels, from the times of `grid.contexts()`. The one that can matter most is first."""
    effects = []
    for index, (axis, levels) in enumerate(zip(grid.axes, grid.levels, strict=True)):
        if len(levels) == 1:
            continue
        # A row for each combination of the other axes, of which the last has them all at their highest.
        lines = np.moveaxis(seconds.reshape(grid.shape), index, -1).reshape(-1, len(levels))
        downwards = lines[:, ::-1]
        ratios = (np.maximum.accumulate(downwards, axis=1) / np.minimum.accumulate(downwards, axis=1))[:, ::-1]
        at_highest, anywhere = ratios[-1], ratios.max(axis=0)
        effects.append(
            AxisEffect(
                axis,
                fastest=levels[lines[-1].argmin()] if lines[-1, -1] > (1 + NEGLIGIBLE) * lines[-1].min() else None,
                ratio=float(at_highest[0]),
                enough=_enough(levels, at_highest),
                ratio_anywhere=float(anywhere[0]),
                enough_anywhere=_enough(levels, anywhere),
            )
        )
    return sorted(effects, key=lambda effect: -effect.ratio_anywhere)


def _enough(levels: tuple[float, ...], ratios: Floats) -> float | None:
    """`ratios` holds, for each level, the slowest time over the fastest among the levels from there up."""
    level = levels[np.argmax(ratios <= 1 + NEGLIGIBLE)]
    return level if levels[-1] - level >= _LEAST_FLAT_SHARE * (levels[-1] - levels[0]) else None
