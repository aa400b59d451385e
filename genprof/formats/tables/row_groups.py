"""Sorting a table's rows into runs."""

from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats, Ints


def number_groups(keys: Sequence[np.ndarray]) -> Ints:
    """For each row, the rank of its combination of `keys`. Only the first of each stretch of like rows is sorted."""
    starts = np.flatnonzero(_differs_from_previous(keys))
    heads = [key[starts] for key in keys]
    order = np.lexsort(heads[::-1])
    ranks = np.empty(len(starts), np.int64)
    ranks[order] = np.cumsum(_differs_from_previous([head[order] for head in heads])) - 1
    return np.repeat(ranks, np.diff(starts, append=len(keys[0])))


def _differs_from_previous(keys: Sequence[np.ndarray]) -> np.ndarray:
    differs = np.zeros(len(keys[0]), bool)
    differs[0] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def acts_as_axis(values: Floats, groups: Ints, time: Floats) -> bool:
    """Whether splitting the groups by `values` leaves whole runs. Split by a counter, most parts start mid-run."""
    if len(np.unique(values[:100_000])) > len(values[:100_000]) / 2:
        return False
    parts = number_groups([groups, values])
    part_start, group_start = (_earliest(numbers, time) for numbers in (parts, groups))
    group_of_part = np.empty(len(part_start), np.int64)
    group_of_part[parts] = groups
    return bool(np.mean(part_start < 1.75 * group_start[group_of_part]) > 0.8)


def _earliest(groups: Ints, time: Floats) -> Floats:
    earliest = np.full(groups.max() + 1, np.inf)
    np.minimum.at(earliest, groups, time)
    return earliest


def find_restart(time: Floats) -> int | None:
    """Among the unsorted times of what should be one run: the position where a second run seems to start.

    Measured times never repeat exactly, so sorting alone would weave two runs into one.
    """
    falls = np.flatnonzero(np.diff(time) < 0) + 1
    order = np.argsort(time)
    stretch = np.searchsorted(falls, order, side="right")
    if len(time) >= 4 * (len(falls) + 1) and np.count_nonzero(np.diff(stretch)) > max(4 * len(falls), len(time) / 4):
        return int(falls[0])
    # Shuffled or short runs still give themselves away: several first intervals, a gap, then several second ones.
    rising = time[order]
    near = rising[0] / 4
    firsts = int(np.searchsorted(rising, rising[0] + near))
    if 2 <= firsts <= len(time) / 2:
        last_first, second, next_second = rising[firsts - 1 : firsts + 2]
        if second - last_first > near > next_second - second:
            return int(np.sort(order[:firsts])[1])
    return None
