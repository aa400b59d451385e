"""How far generated profiles are from measured ones: the paper's normalized DTW, and execution-time error."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from genprof import arguments
from genprof.errors import GenprofWarning, InputError
from genprof.grid import describe_context
from genprof.profiles import DEFAULT_INTERVAL, Profile, ProfileSet, check_interval, checked_runs, interval_ends

if TYPE_CHECKING:
    import pandas as pd

FASTDTW_RADIUS = 1
# Each way to compute DTW, and how results name it.
DTW_METHODS = {"exact": "exact", "fastdtw": f"fastdtw(radius={FASTDTW_RADIUS})"}
# Exact DTW takes time in the square of the length: about a minute a context here.
MAX_SCORED_INTERVALS = 200_000


def mean_profile(runs: Sequence[Profile], interval: float = DEFAULT_INTERVAL) -> Profile:
    """The average of runs, in even intervals, with their mean duration and their mean totals.

    Each run is first stretched to the mean duration. Padding with zeros would give a tail that no run has.
    """
    duration = float(np.mean([run.duration for run in runs]))
    ends = interval_ends(duration, interval) if runs[0].counts.size else np.array([duration])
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
    """Compare generated profiles with measured ones, context by context.

    On both sides, the runs of a context are first stretched to their mean duration and averaged.

    Parameters
    ----------
    generated, measured : ProfileSet
        Only the contexts and the counters that both have are compared.
    interval : float
        The profiles are compared in intervals of this many seconds.
    dtw : {"exact", "fastdtw"}
        How dynamic time warping is computed. "fastdtw" is the paper's approximation.

    Returns
    -------
    DataFrame
        A row for each context: the axes, `dtw`, `runtime_error` (a fraction of the measured time) and `dtw_method`.
        `dtw` is the distance over the measured profile's length and largest count, so 0 is a perfect match. It is NaN
        if a side has execution times alone.

    Raises
    ------
    InputError
        If the two sets have different axes or no counter in common, or a run has over 200,000 intervals.

    Examples
    --------
    >>> import genprof
    >>> generated = genprof.ProfileSet.from_times(["cache"], [2, 4], [11.0, 4.0])
    >>> measured = genprof.ProfileSet.from_times(["cache"], [2, 4], [10.0, 5.0])
    >>> genprof.score(generated, measured)["runtime_error"].round(3).tolist()
    [0.1, 0.2]
    """
    import pandas as pd

    _check_dtw_method(dtw)
    check_interval(interval)
    generated, measured = checked_runs("generated", generated), checked_runs("measured", measured)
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
    if not truths:
        message = "nothing is scored: the two sets have no context in common. Generate the measured contexts."
        warnings.warn(message, GenprofWarning, stacklevel=2)
    for context, runs in truths.items():
        longest = max(run.duration for run in (*runs, *guesses[context]))
        if counters and longest / interval > MAX_SCORED_INTERVALS:
            raise InputError(
                f"{describe_context(measured.axes, context)}: a run of {longest:g} s has more than "
                f"{MAX_SCORED_INTERVALS:,} intervals, the limit for scoring. Use a longer interval."
            )
    rows = []
    for context, runs in truths.items():
        guess, truth = mean_profile(guesses[context], interval), mean_profile(runs, interval)
        rows.append((*context, normalized_dtw(guess, truth, dtw) if counters else np.nan, runtime_error(guess, truth)))
    frame = pd.DataFrame(rows, columns=[*measured.axes, "dtw", "runtime_error"], dtype=float)
    return frame.assign(dtw_method=DTW_METHODS[dtw] if counters else "none")


def _check_dtw_method(dtw: str) -> None:
    arguments.choice("DTW method", dtw, DTW_METHODS)


def _shared_counters(generated: ProfileSet, measured: ProfileSet) -> list[str]:
    if not (generated.has_counters and measured.has_counters):
        if generated.has_counters or measured.has_counters:
            warnings.warn("DTW is not scored: it needs counters, and one side is times alone.", GenprofWarning, 3)
        return []
    shared = [counter for counter in measured.counters if counter in generated.counters]
    if not shared:
        raise InputError(
            f"the generated profiles count {', '.join(generated.counters)}, but the measured ones count "
            f"{', '.join(measured.counters)}. Give a counter the same name in both tables."
        )
    if unshared := sorted({*generated.counters, *measured.counters} - set(shared)):
        warnings.warn(f"not scored, because only one side counts it: {', '.join(unshared)}.", GenprofWarning, 3)
    return shared
