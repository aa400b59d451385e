"""Running a taskset under global EDF and a policy, in simulation."""

from dataclasses import dataclass

import numpy as np

from experiments.scheduling.dna import IDLE
from experiments.scheduling.edf import run_schedule
from experiments.scheduling.policies import AllocationTables
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from genprof.arrays import Floats, Ints
from genprof.errors import InputError

TICK = 0.005


@dataclass(frozen=True, eq=False)
class Decisions:
    """From `time[i]` on, core `k` runs `tasks[i, k]` (or is `IDLE`) in `phases[i, k]` and `contexts[i, k]`."""

    time: Floats
    tasks: Ints
    phases: Ints
    contexts: Ints


@dataclass(frozen=True, eq=False)
class Schedule:
    """One entry a job, by task and then by release. Times are in seconds from the common first release."""

    task: Ints
    job: Ints
    release: Floats
    deadline: Floats
    start: Floats
    finish: Floats
    # Core-seconds of work at each frequency.
    busy_seconds: Floats
    decisions: int
    log: Decisions


def simulate(
    taskset: Taskset, tables: AllocationTables, truth: Truth, duration: float, *, tick: float = TICK, log: int = 0
) -> Schedule:
    """Release jobs for `duration` seconds and run them all to completion, keeping the first `log` decisions.

    The allocator sees only `tables`, and jobs advance by `truth`. A task's jobs run one after another.
    """
    resources, tasks = tables.resources, taskset.tasks
    contexts, cores = int(np.prod(resources.shape)), resources.cores
    # The compiled loop checks no index.
    if truth.benchmarks != tables.benchmarks or truth.offsets.shape[1] != contexts + 1:
        raise InputError("the tables and the truth differ in benchmarks or resources. Make both from the same ones.")
    if not all(task.benchmark in truth.benchmarks and 0 < task.period < np.inf for task in tasks) or tick <= 0:
        raise InputError(
            f"taskset {taskset.name}: give each task a known benchmark, and periods and a tick above zero."
        )
    programs = np.array([truth.benchmarks.index(task.benchmark) for task in tasks], np.int64)
    periods = np.array([task.period for task in tasks], float)
    first_jobs = np.cumsum([0, *(task.jobs(duration) for task in tasks)])
    start, finish = np.full((2, first_jobs[-1]), np.inf)
    busy_seconds, entries = np.zeros(contexts), np.zeros((log, 1 + 3 * cores))
    decisions = run_schedule(
        (programs, periods, first_jobs),
        (truth.offsets, truth.instructions, truth.seconds),
        (tables.first_phases, tables.ends, tables.rates, tables.choices, tables.idle_context),
        float(tick),
        (
            np.full((4, cores), IDLE),
            np.zeros((2, cores)),
            np.zeros((3, len(tasks)), np.int64),
            np.zeros(len(tasks)),
            np.zeros((3, cores), np.int64),
        ),
        (start, finish, busy_seconds, entries),
    )
    task = np.repeat(np.arange(len(tasks)), np.diff(first_jobs))
    job = np.arange(first_jobs[-1]) - first_jobs[task]
    by_frequency = busy_seconds.reshape(resources.shape).sum(axis=(0, 1))
    kept = Decisions(entries[:decisions, 0], *np.split(entries[:decisions, 1:].astype(np.int64), 3, axis=1))
    release, deadline = job * periods[task], (job + 1) * periods[task]
    return Schedule(task, job, release, deadline, start, finish, by_frequency, decisions, kept)
