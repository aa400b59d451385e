"""Check measured runs and reduce them to what the surfaces and the bridge learn from."""

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.grid import describe_context
from genprof.methods.progress.snapshots import cut, place_snapshots
from genprof.methods.progress.variation import MAX_RUNS
from genprof.profiles import Profile, ProfileSet

MIN_SNAPSHOTS, MAX_SNAPSHOTS = 16, 16_384
# Contexts x channels x snapshots. Past it, snapshots are spaced more widely.
MAX_STEPS = 12_000_000
# Totals of the first counter that span more than this share of their median suggest several paths.
SINGLE_PATH_SPREAD = 0.2


def _totals(measured: ProfileSet) -> Floats:
    return np.add.reduceat(measured.counts[:, 0], measured.offsets[:-1])


def without_idle_runs(measured: ProfileSet) -> ProfileSet:
    """Leave out the odd run without any progress: its counter failed, and it would drag its neighbours to zero."""
    idle = _totals(measured) == 0
    if not 0 < idle.mean() < 0.5:
        return measured
    first = int(idle.argmax())
    warnings.warn(
        f"left out {idle.sum():,} of {len(idle):,} runs, in which {measured.counters[0]!r} counted nothing, such as run"
        f" {measured.runs[first]} of {describe_context(measured.axes, measured.contexts[first])}. Measure them again.",
        GenprofWarning,
        stacklevel=3,
    )
    return ProfileSet.from_runs(measured.axes, measured.counters, compress(measured, ~idle))


def warn_of_several_paths(measured: ProfileSet) -> None:
    totals, name = _totals(measured), measured.counters[0]
    low, median, high = np.quantile(totals, [0.02, 0.5, 0.98])
    remedy = "Put first a counter whose total is the same in every run, such as instructions."
    if high == 0:
        message = f"the first counter, {name!r}, counts nothing, so runs are lined up by time instead. {remedy}"
    elif high - low > SINGLE_PATH_SPREAD * median:
        message = (
            f"the runs' totals of {name!r} range from {totals.min():.3g} to {totals.max():.3g}: the program is probably"
            f" not single-path, or that counter does not measure progress, so phases may not line up. {remedy}"
        )
    else:
        return
    warnings.warn(message, GenprofWarning, stacklevel=3)


def mean_log_times(groups: list[list[Profile]]) -> Floats:
    return np.log([np.mean([run.duration for run in runs]) for runs in groups])


def spread_over(order: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` entries, evenly spaced."""
    return order[np.linspace(0, len(order) - 1, min(limit, len(order))).round().astype(int)]


@dataclass(frozen=True, eq=False)
class Training:
    contexts: Floats
    log_times: Floats
    run_counts: Floats
    run_variances: Floats  # of log execution time; 0 for a single run
    widths: Floats  # the progress from each snapshot to the next
    steps: Floats  # (contexts, channels, snapshots), the mean over runs
    deviations: Floats  # (some repeated runs, channels, snapshots), log ratios to their context's mean
    owners: np.ndarray  # the context of each of those runs

    @classmethod
    def of(cls, measured: ProfileSet) -> Self:
        by_context = measured.by_context()
        groups, channels = list(by_context.values()), 1 + len(measured.counters)
        log_times, lengths = mean_log_times(groups), np.diff(measured.offsets)
        wanted = min(2 * lengths.max(), 3 * np.median(lengths), MAX_STEPS / channels / max(len(groups), MAX_RUNS))
        by_time = np.argsort(log_times, kind="stable")
        guides = [groups[index][0] for index in spread_over(by_time, 32)]
        snapshots = place_snapshots(guides, int(np.clip(wanted, MIN_SNAPSHOTS, MAX_SNAPSHOTS)))
        steps = np.array([sum(cut(run, snapshots) for run in runs) / len(runs) for runs in groups])

        repeats = [(index, run) for index in by_time if len(groups[index]) > 1 for run in groups[index]]
        kept = [repeats[position] for position in spread_over(np.arange(len(repeats)), MAX_RUNS)]
        deviations = np.empty((len(kept), *steps.shape[1:]))
        for row, (index, run) in enumerate(kept):
            floor = 1e-3 * steps[index].mean(axis=1, keepdims=True) + 1e-30
            # A run lies nearer to a mean that it is part of than a new run would.
            widening = np.sqrt(len(groups[index]) / (len(groups[index]) - 1))
            deviations[row] = widening * np.log((cut(run, snapshots) + floor) / (steps[index] + floor))
        variances = [np.log([run.duration for run in runs]).var(ddof=min(1, len(runs) - 1)) for runs in groups]
        counts, owners = np.array(list(map(len, groups)), float), np.array([index for index, _ in kept], int)
        contexts = np.array(list(by_context))
        return cls(contexts, log_times, counts, np.array(variances), np.diff(snapshots), steps, deviations, owners)
