"""How far generated profiles are from measured ones: the paper's normalized DTW, and execution-time error."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from genprof.errors import GenprofWarning, InputError, did_you_mean
from genprof.grid import describe_context
from genprof.profiles import DEFAULT_INTERVAL, Profile, ProfileSet, interval_ends

if TYPE_CHECKING:
    import pandas as pd

FASTDTW_RADIUS = 1
# Each way to compute DTW, and how results name it.
DTW_METHODS = {"exact": "exact", "fastdtw": f"fastdtw(radius={FASTDTW_RADIUS})"}
# Exact DTW takes time in the square of the length: about a minute a context here.
MAX_SCORED_INTERVALS = 200_000
MIN_INTERVAL = 1e-5


def check_interval(interval: float) -> None:
    if not MIN_INTERVAL <= interval < np.inf:
        raise InputError(f"the interval is {interval:g}, but must be {MIN_INTERVAL:g} seconds or more. 10 ms is 0.01.")


def mean_profile(runs: Sequence[Profile], interval: float = DEFAULT_INTERVAL) -> Profile:
    """The average of runs, in even intervals, with their mean duration and their mean totals.

    Each run is first stretched to the mean duration. Padding with zeros would give a tail that no run has.
    """
    duration = float(np.mean([run.duration for run in runs]))
    ends = interval_ends(duration, interval)
    cumulative = np.mean([run.cumulative_at(ends * (run.duration / duration)) for run in runs], axis=0)
    return Profile(ends, np.maximum(np.diff(cumulative, axis=0, prepend=0.0), 0.0))


def dtw_distance(first: ArrayLike, second: ArrayLike, dtw: str = "exact") -> float:
    """The sum of Euclidean distances along the best warping path between two series, (n,) or (n, counters).

    >>> dtw_distance([0, 1, 2, 3, 4, 5, 6, 7, 8], [1, 2, 3, 4, 5, 6, 7, 8, 0])
    9.0
    """
    _check_dtw_method(dtw)
    one, other = (np.asarray(series, dtype=float) for series in (first, second))
    if not (one.size and other.size) or one.shape[1:] != other.shape[1:] or {one.ndim, other.ndim} not in ({1}, {2}):
        raise InputError(f"DTW needs two series with the same counters, not the shapes {one.shape} and {other.shape}.")
    one, other = one.reshape(len(one), -1), other.reshape(len(other), -1)
    if dtw == "fastdtw":
        from fastdtw import fastdtw

        return float(fastdtw(one, other, radius=FASTDTW_RADIUS, dist=2)[0])
    from genprof.dtw import exact_dtw

    return float(exact_dtw(np.array(one, order="C"), np.array(other.T, order="C")))


def normalized_dtw(generated: Profile, measured: Profile, dtw: str = "exact") -> float:
    """DTW over the length of `measured` times its largest norm. Both must have the same, even intervals."""
    distance = dtw_distance(generated.counts, measured.counts, dtw)
    scale = len(measured.counts) * float(np.linalg.norm(measured.counts, axis=1).max())
    if scale == 0:
        return 0.0 if distance == 0 else np.inf
    return distance / scale


def runtime_error(generated: Profile, measured: Profile) -> float:
    """|generated - measured| / measured execution time, as a fraction."""
    return abs(generated.duration / measured.duration - 1)


def score(
    generated: ProfileSet, measured: ProfileSet, *, interval: float = DEFAULT_INTERVAL, dtw: str = "exact"
) -> "pd.DataFrame":
    """A row for each context of both sets: the axes, `dtw`, `runtime_error` and `dtw_method`.

    The runs of a context are averaged with `mean_profile`, on both sides. `dtw` is "exact" or "fastdtw".
    """
    import pandas as pd

    _check_dtw_method(dtw)
    check_interval(interval)
    if sorted(generated.axes) != sorted(measured.axes):
        raise InputError(
            f"the generated profiles have the axes {', '.join(generated.axes)}, but the measured ones have "
            f"{', '.join(measured.axes)}. Give both tables the same axes."
        )
    counters = _shared_counters(generated, measured)
    order = [generated.axes.index(axis) for axis in measured.axes]
    guesses = {
        tuple(context[axis] for axis in order): runs
        for context, runs in generated.with_counters(counters).by_context().items()
    }
    truths = {key: runs for key, runs in measured.with_counters(counters).by_context().items() if key in guesses}
    for context, runs in truths.items():
        longest = max(run.duration for run in (*runs, *guesses[context]))
        if longest / interval > MAX_SCORED_INTERVALS:
            raise InputError(
                f"{describe_context(measured.axes, context)}: a run of {longest:g} s has more than "
                f"{MAX_SCORED_INTERVALS:,} intervals, the limit for scoring. Use a longer interval."
            )
    rows = []
    for context, runs in truths.items():
        guess, truth = mean_profile(guesses[context], interval), mean_profile(runs, interval)
        rows.append((*context, normalized_dtw(guess, truth, dtw), runtime_error(guess, truth)))
    frame = pd.DataFrame(rows, columns=[*measured.axes, "dtw", "runtime_error"], dtype=float)
    return frame.assign(dtw_method=DTW_METHODS[dtw])


def _check_dtw_method(dtw: str) -> None:
    if dtw not in DTW_METHODS:
        raise InputError(f"unknown DTW method {dtw!r}. {did_you_mean(dtw, DTW_METHODS)}")


def _shared_counters(generated: ProfileSet, measured: ProfileSet) -> list[str]:
    shared = [counter for counter in measured.counters if counter in generated.counters]
    if not shared:
        raise InputError(
            f"the generated profiles count {', '.join(generated.counters)}, but the measured ones count "
            f"{', '.join(measured.counters)}. Give a counter the same name in both tables."
        )
    if unshared := sorted({*generated.counters, *measured.counters} - set(shared)):
        warnings.warn(f"not scored, because only one side counts it: {', '.join(unshared)}.", GenprofWarning, 3)
    return shared
