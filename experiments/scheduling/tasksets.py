"""Periodic tasks, and random sets of them as in section VI-A of the paper."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from genprof.errors import InputError
from genprof.grid import format_level
from genprof.seeds import random_stream

PAPER_TASK_UTILIZATION = (0.1, 0.4)
# The name of the taskset that a user lists.
OWN = "own"
# Version 2 added deadlines that differ from the period.
FORMAT_VERSION = 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Task:
    """`utilization` is the reference one: the WCET under the grid's maximum, over `period`.

    `deadline` counts from each release, and is the period unless given. Times are in seconds.
    """

    benchmark: str
    utilization: float
    period: float
    deadline: float = 0.0

    def __post_init__(self) -> None:
        if not self.deadline:
            object.__setattr__(self, "deadline", self.period)

    def jobs(self, duration: float) -> int:
        """How many of the releases at 0, period, 2 period, ... come before `duration`."""
        return max(math.ceil(duration / self.period - _ROUNDING), 1)


@dataclass(frozen=True)
class Taskset:
    name: str
    utilization: float
    tasks: tuple[Task, ...]

    def record(self) -> dict[str, Any]:
        """As JSON values. A deadline that equals the period is left out, so keys made from version 1 stay the same."""
        record = asdict(self)
        for task in record["tasks"]:
            if task["deadline"] == task["period"]:
                del task["deadline"]
        return record

    def edf_headroom(self, cores: int) -> float:
        """The factor by which all utilizations can grow within U <= m - (m - 1) u_max (Goossens, Funk and Baruah).

        A task whose deadline is shorter than its period counts with its density: its WCET over that deadline.
        """
        densities = [task.utilization * (task.period / task.deadline) for task in self.tasks]
        return cores / (math.fsum(densities) + (cores - 1) * max(densities))

    def epsilon(self, cores: int) -> float:
        """The slowdown that DVFS-DNA may cause."""
        return max(self.edf_headroom(cores) - 1, 0.0)


def draw_taskset(
    wcets: Mapping[str, float],
    utilization: float,
    number: int,
    seed: int,
    task_utilization: Sequence[float] = PAPER_TASK_UTILIZATION,
) -> Taskset:
    """Taskset `number` of this utilization, which is the same whatever other tasksets are drawn."""
    rng, benchmarks = random_stream(seed, "taskset", format_level(utilization), number), sorted(wcets)
    tasks, left = [], utilization
    while left > _ROUNDING:
        share = min(float(rng.uniform(task_utilization[0], task_utilization[1])), left)
        benchmark = benchmarks[rng.integers(len(benchmarks))]
        tasks.append(Task(benchmark, share, wcets[benchmark] / share))
        left -= share
    return Taskset(f"u{format_level(utilization)}-{number}", utilization, tuple(tasks))


def tasksets_json(tasksets: Sequence[Taskset], **labels: object) -> str:
    records = [taskset.record() for taskset in tasksets]
    return json.dumps({"version": FORMAT_VERSION, **labels, "tasksets": records}, indent=1)


def tasksets_from_json(text: str) -> list[Taskset]:
    try:
        stored = json.loads(text)
        if stored["version"] <= FORMAT_VERSION:
            return [
                Taskset(entry["name"], entry["utilization"], tuple(Task(**task) for task in entry["tasks"]))
                for entry in stored["tasksets"]
            ]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"the stored tasksets are damaged ({error}). Delete them and run again.") from None
    raise InputError(
        f"the tasksets have version {stored['version']}, and this genprof reads {FORMAT_VERSION}. Upgrade."
    )
