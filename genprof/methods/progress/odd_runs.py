"""Find the runs that are far from their repeats, in time, totals or shape, and that no other run confirms."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.errors import GenprofWarning, InputError
from genprof.grid import DECIMALS, Context, as_context, describe_context
from genprof.methods.progress.limits import check
from genprof.profiles import ProfileSet

# A run is far when it is this many times further from its repeats than runs usually are.
FAR = 6
# Differences below these never make a run odd. They are log ratios for time and totals. For shape they are the share
# of the counts that lie elsewhere in the run. The first counter is steadier than the others.
LEAST_TIME = 0.08
LEAST_TOTAL, LEAST_OTHER_TOTAL = 0.05, 0.5
LEAST_SHAPE, LEAST_OTHER_SHAPE = 0.12, 0.35
# A context whose own runs scatter may raise those limits, up to this factor.
MOST_LENIENT = 8
# Two deviations are alike when they differ by less than this share of the larger, and by less than the limit.
ALIKE, ALIKE_LIMIT = 0.35, 0.25
# A deviation belongs to the program when at least this many runs, and this share of them, show it.
RECURRING_RUNS, RECURRING_SHARE = 3, 0.04
# Counters that count fewer events than this in a run are too sparse to judge it by.
FEW_EVENTS = 1000
# A run this many times quicker than all other contexts did not do the work.
IMPLAUSIBLY_QUICK = 5
FEW_GAPS = 8
WINDOWS = 32
MAX_NAMED = 10

Kind = Literal["time", "total", "shape"]


@dataclass(frozen=True)
class OddRun:
    """A run that the `progress` method leaves out, because it is far from the other runs of its context.

    Attributes
    ----------
    context : tuple of float
        Its levels, in the order of the axes.
    run : int
        Its number in the table.
    kind : {"time", "total", "shape"}
        What is odd: its execution time, a counter's total, or how the counts are spread over the run.
    reason : str
        The same in words, with the figures.

    Examples
    --------
    >>> OddRun((2.3,), 1, "time", "took 278 s, and its repeats 20 s").run
    1
    """

    context: Context
    run: int
    kind: Kind
    reason: str


class _Aspect(NamedTuple):
    """One way in which runs can differ. Their distance is the summed difference of their `features`."""

    kind: Kind
    counter: str
    features: Floats  # (runs, features)
    least: float
    shown: Floats  # what a message quotes of each run


def repeat_groups(measured: ProfileSet) -> list[Ints]:
    """The positions of each context's runs, sorted by context and then by run number."""
    contexts = measured.contexts.round(DECIMALS)
    order = np.lexsort((measured.runs, *contexts.T[::-1]))
    return np.split(order, np.flatnonzero(np.diff(contexts[order], axis=0).any(axis=1)) + 1)


def usual_spread(features: Floats, groups: Sequence[Ints]) -> float:
    """The standard deviation between repeats, from their closest pairs: odd runs and second speeds barely move it."""
    pairs = [features[group[lag:]] - features[group[:-lag]] for group in groups for lag in (1, 2, 3)]
    gaps = np.abs(np.concatenate(pairs)).sum(axis=1)
    if len(gaps) < 2:
        return 0.0
    # A quarter of the gaps between normal values are below 0.45 standard deviations. Sums of many gaps vary less.
    # Among only a few gaps, most may involve the odd run itself.
    close = np.quantile(gaps, 0.25) if len(gaps) >= FEW_GAPS else gaps.min()
    return float(close) / (0.45 if features.shape[1] == 1 else 2.0)


def _aspects(measured: ProfileSet) -> Iterator[_Aspect]:
    """In the order of judging. The first total leads, because a run that ended early is also quick."""
    durations = measured.durations
    time = _Aspect("time", "", np.log(durations)[:, None], LEAST_TIME, durations)
    if not measured.counters:
        yield time
        return
    totals = np.add.reduceat(measured.counts, measured.offsets[:-1]).T
    padded = totals + FEW_EVENTS + 0.02 * np.median(totals, axis=1, keepdims=True)
    first, *others = enumerate(measured.counters)
    yield _Aspect("total", first[1], np.log(padded[0])[:, None], LEAST_TOTAL, totals[0])
    yield time
    for index, name in others:
        yield _Aspect("total", name, np.log(padded[index])[:, None], LEAST_OTHER_TOTAL, totals[index])
    marks, runs = np.linspace(0, 1, WINDOWS + 1), map(measured.profile, range(len(measured)))
    counts = np.array([np.diff(run.cumulative_at(marks * run.duration), axis=0) for run in runs])
    for index, name in (first, *others):
        # Halved, because a count that moves is missing in one window and extra in another.
        shares = counts[:, :, index] / padded[index, :, None] / 2
        yield _Aspect("shape", name, shares, LEAST_OTHER_SHAPE if index else LEAST_SHAPE, totals[index])


def _most_plausible(aspect: _Aspect, group: Ints) -> int:
    """The run to believe when no two runs of a context agree."""
    own, elsewhere = aspect.features[group], np.delete(aspect.features, group, axis=0)
    if not len(elsewhere):
        return int(group[own[:, 0].argmin() if aspect.kind == "time" else 0])
    if aspect.kind == "time":
        # A disturbance slows a run down, so the quickest wins, unless it is so quick that it must have failed.
        failed = own[:, 0] < elsewhere.min() - np.log(IMPLAUSIBLY_QUICK)
        return int(group[np.lexsort((own[:, 0], failed))[0]])
    return int(group[np.abs(own - np.median(elsewhere, axis=0)).sum(axis=1).argmin()])


def _deviations(aspect: _Aspect, group: Ints, limit: float) -> tuple[Floats, np.ndarray]:
    """How each run of one context differs from the usual run there, and whether that is far."""
    features = aspect.features[group]
    if np.ptp(features, axis=0).sum() <= limit:
        return np.zeros_like(features), np.zeros(len(group), bool)
    if len(group) > 2:
        deviations = features - np.median(features, axis=0)
        sizes = np.abs(deviations).sum(axis=1)
        limit = max(limit, min(FAR * float(np.median(sizes)), MOST_LENIENT * aspect.least))
        if (sizes <= limit).sum() > 1:
            return deviations, sizes > limit
    deviations = features - aspect.features[_most_plausible(aspect, group)]
    return deviations, np.abs(deviations).sum(axis=1) > limit


def _far_runs(aspect: _Aspect, groups: list[Ints]) -> Iterator[tuple[int, str | None]]:
    """The position of each far run, and why it is odd. A run that others confirm comes with None."""
    limit = max(aspect.least, FAR * usual_spread(aspect.features, groups))
    judged = [_deviations(aspect, group, limit) for group in groups]
    deviations, far = (np.concatenate(parts) for parts in zip(*judged, strict=True))
    positions, owners = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
    recurring = max(RECURRING_RUNS, RECURRING_SHARE * len(positions))
    deviations, positions, owners = deviations[far], positions[far], owners[far]
    sizes = np.abs(deviations).sum(axis=1)
    for deviation, size, position, owner in zip(deviations, sizes, positions.tolist(), owners, strict=True):
        tolerance = np.minimum(ALIKE * np.maximum(sizes, size), max(ALIKE_LIMIT, limit))
        alike = np.abs(deviations - deviation).sum(axis=1) <= tolerance
        if alike.sum() >= recurring or (owners[alike] == owner).sum() > 1:
            yield position, None
            continue
        group = groups[owner]
        own, usual = aspect.shown[position], np.median(aspect.shown[group[group != position]])
        reasons = {
            "time": f"took {own:.3g} s, and its repeats {usual:.3g} s",
            "total": f"counted {own:.3g} {aspect.counter}, and its repeats {usual:.3g}",
            "shape": f"has {size:.0%} of its {aspect.counter} elsewhere in the run than its repeats have",
        }
        yield position, reasons[aspect.kind]


def _odd_by_position(measured: ProfileSet) -> dict[int, OddRun]:
    check(measured)
    found: dict[int, tuple[Kind, str]] = {}
    undecided, groups = np.ones(len(measured), bool), repeat_groups(measured)
    if measured.counters:
        # A failed counter shows even without repeats, and would drag the neighbouring contexts to zero.
        idle = np.add.reduceat(measured.counts[:, 0], measured.offsets[:-1]) == 0
        if idle.mean() < 0.5:
            found = dict.fromkeys(np.flatnonzero(idle).tolist(), ("total", f"counted no {measured.counters[0]}"))
            undecided = ~idle
    for aspect in _aspects(measured) if len(groups) < len(measured) else ():
        repeated = [group[undecided[group]] for group in groups if undecided[group].sum() > 1]
        for position, reason in _far_runs(aspect, repeated) if repeated else ():
            undecided[position] = False
            if reason:
                found[position] = aspect.kind, reason
    return {
        position: OddRun(as_context(measured.contexts[position]), int(measured.runs[position]), *found[position])
        for position in np.concatenate(groups).tolist()
        if position in found
    }


def find_odd_runs(measured: ProfileSet) -> list[OddRun]:
    """The runs that a fit leaves out, sorted by context and run number.

    A far run is kept when another run of its context is like it, or when such runs recur across the contexts.
    """
    return list(_odd_by_position(measured).values())


def without_odd_runs(measured: ProfileSet) -> tuple[ProfileSet, list[OddRun]]:
    odd = _odd_by_position(measured)
    if odd:
        kept = (position not in odd for position in range(len(measured)))
        measured = ProfileSet.from_runs(measured.axes, measured.counters, compress(measured, kept))
    return measured, list(odd.values())


def warn_of_odd_runs(measured: ProfileSet, odd: Sequence[OddRun]) -> None:
    if not odd:
        return
    named = [f"run {run.run} of {describe_context(measured.axes, run.context)} {run.reason}" for run in odd[:MAX_NAMED]]
    if len(odd) > MAX_NAMED:
        named.append(f"model.odd_runs lists the other {len(odd) - MAX_NAMED:,}")
    warnings.warn(
        f"left out {len(odd):,} of {len(measured):,} runs, which look disturbed: {'; '.join(named)}. They stay in your"
        " table, but profiles and quantiles ignore them. If the program can really behave like this, measure more"
        " repeats, or keep every run with keep_odd_runs=True (--keep-odd-runs).",
        GenprofWarning,
        stacklevel=4,
    )


def runs_agree(measured: ProfileSet, context: Sequence[float], again: Collection[int]) -> bool:
    """Whether the runs of `context` with the numbers `again` took about as long as its other runs."""
    here, later = (measured.contexts == as_context(context)).all(axis=1), np.isin(measured.runs, list(again))
    if not (here & later).any() or not (here & ~later).any():
        raise InputError(
            f"{describe_context(measured.axes, context)} needs runs both with and without the numbers {sorted(again)}."
            " Pass the earlier and the new runs in one set."
        )
    log_times = np.log(measured.durations)
    # The gap under test must not count as noise.
    groups = [group[later[group] == side] for group in repeat_groups(measured) for side in (False, True)]
    noise = usual_spread(log_times[:, None], groups) * np.sqrt(1 / (here & later).sum() + 1 / (here & ~later).sum())
    gap = np.median(log_times[here & later]) - np.median(log_times[here & ~later])
    return bool(abs(gap) <= max(LEAST_TIME, FAR / 2 * noise))
