"""Prices for a core and for the divided resources, and what a taskset's work costs at them.

At every set of prices the whole machine costs 1 a second. An instruction costs at least the least price per
instruction of any allocation. So no policy can meet the deadlines of work that costs more than 1 a second.
"""

from collections.abc import Mapping

import numpy as np

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.resources import Resources, SharedAxis
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.variation import Variation
from genprof.arrays import Floats

# The machine's price is split among the cores and the two divided axes in every way that this many steps allow.
PRICE_STEPS = 20
# For the bound, a job may have another allocation in each of this many equal parts of its instructions.
SLICES = 1024


def share_prices(resources: Resources) -> Floats:
    """(price sets, shares): the price a second of one core with each pair of levels of the divided axes.

    In the first set only the cores have a price.
    """
    first, second = (_spare_shares(axis, resources.cores) for axis in resources.shared)
    splits = [(one, other) for one in range(PRICE_STEPS) for other in range(PRICE_STEPS - one)]
    return (
        np.array(
            [
                np.add.outer(one * first, other * second).ravel() + (PRICE_STEPS - one - other) / resources.cores
                for one, other in splits
            ]
        )
        / PRICE_STEPS
    )


def _spare_shares(axis: SharedAxis, cores: int) -> Floats:
    """The share that each level takes of what is left once every core has the lowest."""
    extras = np.subtract(axis.levels, axis.levels[0])
    spare = min(axis.total - cores * axis.levels[0], cores * extras[-1])
    return extras / spare if spare > 0 else np.zeros(len(extras))


def least_costs(seconds: Floats, resources: Resources) -> Floats:
    """(price sets, pieces): the least that each piece of work can cost, given its (pieces, shares) `seconds`."""
    return np.array([(seconds * prices).min(axis=1) for prices in share_prices(resources)])


def least_job_costs(truth: PhaseTable, variation: Variation, resources: Resources) -> Floats:
    """(price sets,): no job costs less. Each slice runs at its best pace in the fastest run, at the best frequency."""
    edges, paces = np.linspace(0, 1, SLICES + 1), []
    for fractions, seconds in truth.select(resources.contexts()).curves():
        pace = np.diff(seconds) / np.diff(fractions)
        # The interval in which each edge lies. It reaches into the slices on both sides.
        intervals = np.searchsorted(fractions[1:-1], edges, side="right")
        paces.append(np.minimum(np.minimum.reduceat(pace, intervals[:-1]), pace[intervals[1:]]))
    fastest = np.array(paces) * variation.fastest[:, None] / SLICES
    by_share = fastest.reshape(-1, len(resources.frequencies), SLICES).min(axis=1)
    return least_costs(np.ascontiguousarray(by_share.T), resources).sum(axis=1)


def demand(taskset: Taskset, job_costs: Mapping[str, Floats], cores: int, duration: float) -> float:
    """The share of the machine that the taskset needs at least. Above 1, some job is late under every policy.

    It is the cost of the jobs that are due by some time, over that time, at the dearest prices. The times tried are
    each task's first and last deadline.
    """
    costs = np.array([job_costs[task.benchmark] for task in taskset.tasks])
    periods, deadlines, jobs = np.array([(task.period, task.deadline, task.jobs(duration)) for task in taskset.tasks]).T
    times = np.concatenate([deadlines, deadlines + (jobs - 1) * periods])[:, None]
    due = np.clip(np.floor((times - deadlines) / periods + 1e-9) + 1, 0, jobs)
    # A job runs on one core at a time, so its shortest time must fit its deadline too.
    alone = costs[:, 0] * cores / deadlines
    return float(max((due @ costs / times).max(), alone.max()))
