"""Choose the contexts to measure: each pick most reduces the expected execution-time error over the grid."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from genprof import arguments
from genprof.arrays import Floats, Ints
from genprof.errors import InputError
from genprof.grid import DECIMALS, Context, Grid, as_context, context_rows
from genprof.methods.progress.doubt import Doubt, can_guide, doubt_about
from genprof.methods.progress.limits import check
from genprof.methods.progress.odd_runs import without_odd_runs
from genprof.methods.progress.repeats import Repeats
from genprof.methods.progress.time_model import TimeModel
from genprof.profiles import ProfileSet, checked_runs
from genprof.seeds import random_stream

# On a large grid, the error is summed over a sample of contexts, and picks come from another.
TARGETS, CHOICES = 400, 500
# Later picks of one call are drawn at random: by then the forecast of what they would teach means little.
WEIGHED_PICKS = 250
MAX_CORNER_AXES = 3
# `next_runs` takes this many repeats early on, and then one in so many runs, to tell noise from the model's error.
FIRST_REPEATS, REPEAT_EVERY = 4, 8
# It states an error once there are this many contexts for each axis, and as many again.
CONTEXTS_TO_JUDGE = 5


def _indices(grid: Grid, contexts: Floats) -> Ints:
    """The positions in `grid.contexts()` of those contexts that lie on the grid."""
    rows = contexts.round(DECIMALS)
    index, on_grid = np.zeros(len(rows), np.int64), np.ones(len(rows), bool)
    for levels, values in zip(map(np.array, grid.levels), rows.T, strict=True):
        position = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
        on_grid &= np.isclose(levels[position], values, rtol=1e-14, atol=10.0**-DECIMALS / 2)
        index = index * len(levels) + position
    return index[on_grid]


def _rows(grid: Grid, indices: Ints) -> Floats:
    positions = np.unravel_index(indices, grid.shape)
    return np.column_stack([np.array(levels)[at] for levels, at in zip(grid.levels, positions, strict=True)])


def _corners(grid: Grid) -> list[int]:
    """The minimum, the maximum and, where they are few, the other corners: inside them nothing is extrapolated."""
    corners = [grid.minimum, grid.maximum]
    if sum(size > 1 for size in grid.shape) <= MAX_CORNER_AXES:
        corners += itertools.product(*(sorted({levels[0], levels[-1]}) for levels in grid.levels))
    return list(dict.fromkeys(_indices(grid, np.array(corners)).tolist()))


def _choices(grid: Grid, free: Ints, rng: np.random.Generator) -> Ints:
    """Some of the `free` contexts, which are in random order: half as they come, half favouring low levels."""
    if len(free) <= CHOICES:
        return free
    rest = free[CHOICES // 2 :]
    crowding = np.prod(np.array(np.unravel_index(rest, grid.shape)) + 1.0, axis=0)
    scarce = rest[np.argsort(rng.exponential(size=len(rest)) * crowding)[: CHOICES // 2]]
    return np.append(free[: CHOICES // 2], scarce)


def _allowed(grid: Grid, exclude: Iterable[Iterable[float]], candidates: ArrayLike | None) -> np.ndarray:
    arguments.of_type("grid", grid, Grid, 'Make one with Grid.parse({"cache": "2:20"}).')
    allowed = np.full(len(grid), candidates is None)
    if candidates is not None:
        allowed[_indices(grid, context_rows(grid.axes, candidates, "candidates"))] = True
    allowed[_indices(grid, context_rows(grid.axes, exclude, "exclude"))] = False
    return allowed


def _believed(grid: Grid, runs: ProfileSet, keep_odd_runs: bool) -> Repeats:
    if runs.axes != grid.axes:
        raise InputError(f"the runs have axes {runs.axes}, the grid {grid.axes}. Read them with the grid's axes.")
    check(runs)
    return Repeats.of(runs if arguments.flag("keep_odd_runs", keep_odd_runs) else without_odd_runs(runs)[0])


def _best(gains: Floats) -> int:
    # Mirror-image contexts tie, and rounding must not decide between them.
    return int(np.argmax(gains >= gains.max() - 1e-7 * abs(gains.max())))


def _pick(doubts: list[Doubt], targets: int, open_to_pick: np.ndarray, count: int) -> list[int]:
    picks: list[int] = []
    for _ in range(count):
        gains = np.where(open_to_pick, np.sum([doubt.gains(targets) for doubt in doubts], axis=0), -np.inf)
        gains[picks] = -np.inf
        picks.append(_best(gains))
        for doubt in doubts:
            doubt.observe(picks[-1])
    return picks


def plan(
    grid: Grid,
    count: int,
    measured: Sequence[ProfileSet] = (),
    *,
    exclude: Iterable[Iterable[float]] = (),
    candidates: ArrayLike | None = None,
    keep_odd_runs: bool = False,
    seed: int = 0,
) -> list[Context]:
    """Choose new contexts to measure, the most useful first.

    The grid's corners come first, unless they are measured. Ask for a few at a time: each call learns from the runs.

    Parameters
    ----------
    grid : Grid
    count : int
        How many contexts to choose.
    measured : list of ProfileSet
        The runs so far, one set for each benchmark, with counters or as execution times alone. The contexts are chosen
        to serve them all.
    exclude : array (n, axes)
        Contexts that are never chosen.
    candidates : array (n, axes), optional
        If given, only these contexts are chosen.
    keep_odd_runs : bool
        Learn also from the runs that are far from their repeats, as with `fit`.
    seed : int
        Fixes which contexts are weighed, on a grid of over 400.

    Returns
    -------
    list of tuples
        `count` contexts of the grid that no set in `measured` holds.

    Raises
    ------
    InputError
        If fewer than `count` contexts are left, the runs have other axes than the grid, or an argument is of the wrong
        kind.

    Examples
    --------
    >>> import genprof
    >>> genprof.plan(genprof.Grid.parse({"cache": "2:20"}), 2)
    [(2.0,), (20.0,)]
    """
    allowed, count = _allowed(grid, exclude, candidates), arguments.whole_number("count", count)
    if isinstance(measured, ProfileSet | Mapping):
        wanted = "[runs]" if isinstance(measured, ProfileSet) else "list(table.values())"
        raise InputError(f"measured must be a list with a ProfileSet for each benchmark. Write {wanted}.")
    sets = [
        runs for runs in arguments.items("measured", measured, "ProfileSets") if len(checked_runs("measured", runs))
    ]
    believed = [_believed(grid, runs, keep_odd_runs) for runs in sets]
    for runs in sets:
        allowed[_indices(grid, runs.contexts)] = False
    if not 0 <= count <= allowed.sum():
        raise InputError(
            f"cannot plan {count:,} contexts: {allowed.sum():,} of the grid's {len(grid):,} are left to measure."
            " Ask for no more than that, or widen the grid."
        )
    rng = random_stream(arguments.whole_number("seed", seed), "plan")
    corners = np.array([corner for corner in _corners(grid) if allowed[corner]], np.int64)
    allowed[corners] = False
    free, picks = rng.permutation(np.flatnonzero(allowed)), np.empty(0, np.int64)
    if count > len(corners):
        targets, choices = np.sort(rng.permutation(len(grid))[:TARGETS]), _choices(grid, free, rng)
        pool = np.append(targets, np.setdiff1d(choices, targets))
        contexts, known = _rows(grid, pool), _rows(grid, corners)
        with threadpool_limits(1):
            doubts = [doubt_about(grid, contexts, repeats, known) for repeats in believed or (None,)]
            picks = pool[_pick(doubts, len(targets), np.isin(pool, choices), min(count - len(corners), WEIGHED_PICKS))]
    order = np.concatenate([corners, picks, free[~np.isin(free, picks)]])
    return [as_context(row) for row in _rows(grid, order[:count])]


class NextRuns(NamedTuple):
    """A context for each run to take, the most useful first, and the mean expected error of the runs so far."""

    contexts: list[Context]
    expected_error: float


def _can_judge(grid: Grid, repeats: Repeats, may_add: bool, may_repeat: bool) -> bool:
    """Whether the runs are enough to stop on. A few can fit well by luck, and only repeats show the noise."""
    axes = sum(size > 1 for size in grid.shape)
    enough_contexts = can_guide(grid, repeats) and len(repeats.contexts) >= CONTEXTS_TO_JUDGE * (axes + 1)
    enough_repeats = (repeats.counts - 1).sum() >= FIRST_REPEATS
    return bool((enough_contexts or not may_add) and (enough_repeats or not may_repeat))


def _noise_of_next_run(doubt: Doubt, repeats: Repeats | None, taken: Ints) -> Floats:
    """The noise of one independent measurement that would teach as much as one more run of each context.

    A context also strays from the surface in a way that repeating it cannot average out, so repeats teach less.
    """
    run = max(repeats.run_variance if repeats else 0.0, doubt.noise / 10)
    # Some straying is always assumed, because a new context can also reveal a knee that the model does not expect.
    stray = max(doubt.noise - (float(repeats.mean_variances.mean()) if repeats else 0.0), run / 4)
    return 1 / ((taken + 1) / (stray * (taken + 1) + run) - taken / (stray * taken + run))


def next_runs(
    grid: Grid,
    count: int,
    measured: ProfileSet,
    *,
    exclude: Iterable[Iterable[float]] = (),
    candidates: ArrayLike | None = None,
    max_contexts: int | None = None,
    max_runs: int | None = None,
    keep_odd_runs: bool = False,
    seed: int = 0,
) -> NextRuns:
    """Choose up to `count` single runs of one benchmark, each a repeat or a new context, whichever teaches more.

    `max_contexts` limits the contexts, measured ones included, and `max_runs` the runs of one context. The other
    arguments are those of `plan`.

    >>> runs = ProfileSet.from_times(["cache"], [2, 4, 8, 20], [8.0, 4.1, 2.0, 1.9])
    >>> next_runs(Grid.parse({"cache": "2:20"}), 3, runs, max_contexts=4, max_runs=1).contexts
    []
    """
    allowed, count = _allowed(grid, exclude, candidates), arguments.whole_number("count", count, least=0)
    most_contexts, most_runs = (
        np.inf if limit is None else arguments.whole_number(name, limit, least=1)
        for name, limit in (("max_contexts", max_contexts), ("max_runs", max_runs))
    )
    repeats = _believed(grid, measured, keep_odd_runs) if len(checked_runs("measured", measured)) else None
    taken = np.bincount(_indices(grid, measured.contexts), minlength=len(grid))
    room = most_contexts - len(np.unique(measured.contexts, axis=0))
    rng = random_stream(arguments.whole_number("seed", seed), "plan")
    free = rng.permutation(np.flatnonzero(allowed & (taken == 0)))
    targets = np.sort(rng.permutation(len(grid))[:TARGETS])
    may_add, may_repeat = len(free) > 0 and room > 0, bool((allowed & (taken > 0) & (taken < most_runs)).any())

    picks = [corner for corner in _corners(grid) if allowed[corner] and not taken[corner]][
        : int(np.clip(room, 0, count))
    ]
    corners, room = np.array(picks, np.int64), room - len(picks)
    if repeats and most_runs > 1 and can_guide(grid, repeats):
        due = max(FIRST_REPEATS, (len(measured) + count) // REPEAT_EVERY) - int((repeats.counts - 1).sum())
        wanted = int(np.clip(due, 0, (count - len(picks) + 1) // 2))
        picks += rng.permutation(np.flatnonzero(allowed & (taken == 1)))[:wanted].tolist()
    np.add.at(taken, picks, 1)
    again = np.flatnonzero(allowed & (taken > 0) & (taken < most_runs))
    choices = np.union1d(_choices(grid, free, rng), again[np.argsort(taken[again], kind="stable")[:CHOICES]])
    pool = np.append(targets, np.setdiff1d(choices, targets))
    runs, offered = taken[pool], np.isin(pool, choices)
    with threadpool_limits(1):
        error = np.inf
        if repeats and _can_judge(grid, repeats, may_add, may_repeat):
            error = float(TimeModel.fit(repeats)[0].spreads(_rows(grid, targets)).expected_error.mean())
        doubt = doubt_about(grid, _rows(grid, pool), repeats, _rows(grid, corners))
        while len(picks) < count and (open_to_pick := offered & (runs < most_runs) & ((runs > 0) | (room > 0))).any():
            noises = _noise_of_next_run(doubt, repeats, runs)
            best = _best(np.where(open_to_pick, doubt.gains(len(targets), noises), -np.inf))
            doubt.observe(best, noises[best])
            picks.append(int(pool[best]))
            room -= runs[best] == 0
            runs[best] += 1
    return NextRuns([as_context(row) for row in _rows(grid, np.array(picks, np.int64))], error)
