"""A stretch of one run, simulated or on a host: its jobs, and what each core ran with which allocation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from experiments.scheduling.allocation_tables import AllocationTables
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import simulate
from experiments.scheduling.study import is_late
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth

# More than this could not be told apart in a figure.
MAX_DECISIONS = 5000


@dataclass(frozen=True, eq=False)
class Timeline:
    """`decisions` has a decision log's columns: `time`, and `CORE.task` and `CORE:AXIS` for each core.

    Each decision holds until the next, and the last until `end`. `jobs` has the columns of jobs.parquet.
    """

    taskset: Taskset
    resources: Resources
    jobs: pd.DataFrame
    decisions: pd.DataFrame
    start: float
    end: float

    @classmethod
    def of(cls, taskset: Taskset, resources: Resources, jobs: pd.DataFrame, decisions: pd.DataFrame) -> Self:
        start, end = _window(taskset, jobs)
        times = decisions["time"].to_numpy()
        first = max(int(np.searchsorted(times, start, side="right")) - 1, 0)
        if first + MAX_DECISIONS < len(times):
            end = min(end, times[first + MAX_DECISIONS])
        shown = decisions.iloc[first : np.searchsorted(times, end)]
        return cls(taskset, resources, jobs[jobs["release"] < end], shown, start, end)

    @classmethod
    def simulated(cls, taskset: Taskset, tables: AllocationTables, truth: Truth, duration: float, seed: int) -> Self:
        resources = tables.resources
        jobs = pd.DataFrame(simulate(taskset, tables, truth, duration, seed=seed).times)
        start, _ = _window(taskset, jobs)
        log = simulate(taskset, tables, truth, duration, seed=seed, log=MAX_DECISIONS + 1, log_from=start).log
        levels = resources.contexts()[log.contexts]
        columns: dict[str, np.ndarray] = {"time": log.time}
        for core in range(resources.cores):
            columns[f"cpu{core}.task"] = log.tasks[:, core]
            columns |= {f"cpu{core}:{axis}": levels[:, core, place] for place, axis in enumerate(resources.grid.axes)}
        return cls.of(taskset, resources, jobs, pd.DataFrame(columns))

    @property
    def cores(self) -> list[str]:
        return [name.removesuffix(".task") for name in self.decisions if name.endswith(".task") and ":" not in name]


def _window(taskset: Taskset, jobs: pd.DataFrame) -> tuple[float, float]:
    """A few periods: the first ones, or those around the first deadline that was missed."""
    periods = [task.period for task in taskset.tasks]
    length = min(3 * float(np.median(periods)), 100 * min(periods))
    missed = jobs.loc[is_late(jobs), "deadline"]
    start = max(float(missed.min()) - 0.75 * length, 0.0) if len(missed) else 0.0
    last = max(jobs["deadline"].max(), jobs["finish"].replace(np.inf, 0).max())
    return start, min(start + length, 1.01 * float(last))
