"""The taskset study: which policies run, and the rows that each run of a taskset leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.scheduling.edf import INSTANT
from experiments.scheduling.policies import AllocationTables, DnaPolicies, even_tables
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import simulate
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from genprof.arrays import Floats

EVEN, STATIC_DNA, DVFS_DNA = POLICIES = ("even", "static-dna", "dvfs-dna")
EMPIRICAL = "empirical"


class Configuration(NamedTuple):
    policy: str
    profiles: str


@dataclass(frozen=True)
class Outcomes:
    """One row for each taskset, and one for each job. Both start with the same labels."""

    tasksets: pd.DataFrame
    jobs: pd.DataFrame


def configurations(resources: Resources, profiles: Sequence[str]) -> list[Configuration]:
    """`profiles` starts with the best that there are. The even split uses none, and is listed under those."""
    policies = [STATIC_DNA, DVFS_DNA] if resources.frequency_axis else [STATIC_DNA]
    return [
        Configuration(EVEN, profiles[0]),
        *(Configuration(policy, name) for policy in policies for name in profiles),
    ]


def tables_for(policy: str, dna: DnaPolicies, taskset: Taskset) -> AllocationTables:
    if policy == DVFS_DNA:
        return dna.dvfs(taskset.epsilon(dna.resources.cores))
    return dna.static if policy == STATIC_DNA else even_tables(dna.resources, dna.benchmarks)


def simulate_tasksets(
    tasksets: Sequence[Taskset],
    configuration: Configuration,
    dna: DnaPolicies,
    truth: Truth,
    duration: float,
    watts: Floats,
) -> Outcomes:
    """`dna` is made from the configuration's profiles, and `watts` is a busy core's power at each frequency."""
    rows, jobs = [], []
    for taskset in tasksets:
        schedule = simulate(taskset, tables_for(configuration.policy, dna, taskset), truth, duration)
        times = {name: getattr(schedule, name) for name in ("task", "job", "release", "deadline", "start", "finish")}
        energy = float(np.sum(schedule.busy_seconds * watts))
        row, frame = tabulate(taskset, configuration, "simulated", dna.resources.cores, times, energy)
        rows.append(row | {"decisions": schedule.decisions})
        jobs.append(frame)
    return Outcomes(pd.DataFrame(rows), pd.concat(jobs, ignore_index=True))


def tabulate(
    taskset: Taskset, configuration: Configuration, source: str, cores: int, times: Mapping[str, Any], energy: float
) -> tuple[dict[str, Any], pd.DataFrame]:
    """A taskset's row and its jobs' rows.

    `times` has an array each for task, job, release, deadline, start and finish. `energy` is in joules above idle, and
    NaN when unknown.
    """
    labels = {"taskset": taskset.name, "utilization": taskset.utilization, **configuration._asdict(), "source": source}
    benchmarks = np.array([task.benchmark for task in taskset.tasks], object)
    jobs = pd.DataFrame({**labels, "benchmark": benchmarks[times["task"]], **times})
    misses = int(np.sum(times["finish"] > times["deadline"] + 2 * INSTANT))
    row = labels | {
        "jobs": len(jobs),
        "misses": misses,
        "energy": energy,
        "worst_response": float(np.max(response_ratios(times))),
        "tasks": len(taskset.tasks),
        "epsilon": taskset.epsilon(cores) if configuration.policy == DVFS_DNA else np.nan,
    }
    return row, jobs


def response_ratios(jobs: Any) -> Floats:
    """Each job's response time over its relative deadline. Above 1 is a miss."""
    return np.asarray((jobs["finish"] - jobs["release"]) / (jobs["deadline"] - jobs["release"]), float)
