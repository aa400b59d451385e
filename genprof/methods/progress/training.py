"""Reduce measured runs to what the surfaces and the bridge learn from."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.grid import describe_context
from genprof.methods.progress.repeats import Repeats
from genprof.methods.progress.snapshots import cut, place_snapshots
from genprof.methods.progress.variation import MAX_RUNS
from genprof.profiles import Profile, ProfileSet

MIN_SNAPSHOTS, MAX_SNAPSHOTS = 16, 16_384
# Contexts x channels x snapshots. Past it, snapshots are spaced more widely.
MAX_STEPS = 12_000_000
# Totals of the first counter that span more than this share of their median suggest several paths.
SINGLE_PATH_SPREAD = 0.2
MAX_NAMED = 5


def warn_of_several_paths(measured: ProfileSet) -> None:
    totals, name = np.add.reduceat(measured.counts[:, 0], measured.offsets[:-1]), measured.counters[0]
    low, median, high = np.quantile(totals, [0.02, 0.5, 0.98])
    remedy = "Put first a counter whose total is the same in every run, such as instructions."
    if "instructions" in name.lower():
        remedy = "Check that those runs were counted and ran to the end on the same input, or remove them."
    if high == 0:
        message = f"the first counter, {name!r}, counts nothing, so runs are lined up by time instead. {remedy}"
    elif high - low > SINGLE_PATH_SPREAD * median:
        gaps = np.abs(totals - median)
        apart = np.argsort(-gaps, kind="stable")[: (gaps > SINGLE_PATH_SPREAD / 2 * median).sum()]
        named = [
            f"run {measured.runs[at]} of {describe_context(measured.axes, measured.contexts[at])} ({totals[at]:.3g})"
            for at in apart[:MAX_NAMED]
        ]
        others = f"; and {len(apart) - MAX_NAMED:,} more" if len(apart) > MAX_NAMED else ""
        message = (
            f"the runs' totals of {name!r} range from {totals.min():.3g} to {totals.max():.3g}, so phases may not line"
            " up: some runs ended early, the program is not single-path, or that counter does not measure progress."
            f" Furthest from the usual {median:.3g}: {'; '.join(named)}{others}. {remedy}"
        )
    else:
        return
    warnings.warn(message, GenprofWarning, stacklevel=4)


def _mean_steps(runs: list[Profile], snapshots: Floats) -> tuple[Floats, Floats]:
    """The mean steps of a context's runs, and the share of them in which each step of each counter counts nothing."""
    total, resting = np.zeros((2, 1 + runs[0].counts.shape[1], len(snapshots) - 1))
    for run in runs:
        steps = cut(run, snapshots)
        total += steps
        resting += steps <= 1e-9 * steps.mean(axis=1, keepdims=True)
    return total / len(runs), resting[1:] / len(runs)


def spread_over(order: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` entries, evenly spaced."""
    return order[np.linspace(0, len(order) - 1, min(limit, len(order))).round().astype(int)]


@dataclass(frozen=True, eq=False)
class Training:
    log_times: Floats
    widths: Floats  # the progress from each snapshot to the next
    steps: Floats  # (contexts, channels, snapshots), the mean over runs
    resting: np.ndarray  # (contexts, counters, snapshots), the share of the runs that count nothing
    deviations: Floats  # (some repeated runs, channels, snapshots), log ratios to their context's mean
    owners: np.ndarray  # the context of each of those runs

    @classmethod
    def of(cls, measured: ProfileSet) -> Self:
        groups, channels = list(measured.by_context().values()), 1 + len(measured.counters)
        log_times, lengths = Repeats.of(measured).log_times, np.diff(measured.offsets)
        wanted = min(2 * lengths.max(), 3 * np.median(lengths), MAX_STEPS / channels / max(len(groups), MAX_RUNS))
        by_time = np.argsort(log_times, kind="stable")
        guides = [groups[index][0] for index in spread_over(by_time, 32)]
        snapshots = place_snapshots(guides, int(np.clip(wanted, MIN_SNAPSHOTS, MAX_SNAPSHOTS)))
        steps, resting = map(np.array, zip(*(_mean_steps(runs, snapshots) for runs in groups), strict=True))

        repeats = [(index, run) for index in by_time if len(groups[index]) > 1 for run in groups[index]]
        kept = [repeats[position] for position in spread_over(np.arange(len(repeats)), MAX_RUNS)]
        deviations = np.empty((len(kept), *steps.shape[1:]))
        for row, (index, run) in enumerate(kept):
            floor = 1e-3 * steps[index].mean(axis=1, keepdims=True) + 1e-30
            # A run lies nearer to a mean that it is part of than a new run would.
            widening = np.sqrt(len(groups[index]) / (len(groups[index]) - 1))
            deviations[row] = widening * np.log((cut(run, snapshots) + floor) / (steps[index] + floor))
        owners = np.array([index for index, _ in kept], int)
        return cls(log_times, np.diff(snapshots), steps, resting.astype(np.float32), deviations, owners)
