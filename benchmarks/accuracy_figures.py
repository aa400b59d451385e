"""What the accuracy benchmarks share: an adaptive campaign in miniature, and the figures of a model on unseen runs."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from genprof.grid import Context, Grid
from genprof.methods.base import Model
from genprof.metrics import score
from genprof.planning import plan
from genprof.profiles import ProfileSet


def plan_adaptively(
    grid: Grid, batches: Sequence[int], measure: Callable[[list[Context]], ProfileSet], exclude: Sequence[Context] = ()
) -> list[Context]:
    chosen: list[Context] = []
    for count in batches:
        chosen += plan(grid, count, [measure(chosen)] if chosen else [], exclude=exclude)
    return chosen


def figures(model: Model, unseen: ProfileSet) -> dict[str, float]:
    """Mean errors and, for `progress`, how its 90 % statements fare on single runs. All but DTW are in per cent."""
    contexts = np.unique(unseen.contexts, axis=0)
    scores = score(model.generate(contexts), unseen, interval=model.interval)
    result = {"dtw": scores.dtw.mean(), "runtime error": 100 * scores.runtime_error.mean()}
    if not model.has_error_bars:
        return result
    low, high = model.runtime_quantiles(unseen.contexts, [0.05, 0.95]).T
    inside = []
    for (_, _, lower), (_, _, upper), (_, _, run) in zip(*model.band(unseen.contexts), unseen, strict=True):
        counts = np.diff(run.cumulative_at(lower.time), axis=0, prepend=0.0)
        inside.append(np.mean((lower.counts <= counts) & (counts <= upper.counts)))
    return result | {
        "expected error": 100 * model.expected_error(contexts).mean(),
        "interval holds": 100 * np.mean((low <= unseen.durations) & (unseen.durations <= high)),
        "interval width": 100 * np.mean((high - low) / unseen.durations),
        "band holds": 100 * np.mean(inside),
    }


def show(rows: pd.DataFrame) -> None:
    print(rows.to_string(formatters={"dtw": "{:.4f}".format}, float_format="{:.1f}".format, na_rep=""))
