"""What a taskset study will ask of its hosts, as far as that is known before anything is measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import Taskset


@dataclass(frozen=True)
class TasksetNeeds:
    """`lightest` has each benchmark's lowest utilization, which gives it its longest period.

    `deadlines` are the tasks' relative deadlines, if the user gave them. Otherwise they follow from the measurements.
    """

    scheduler: str
    resources: Resources
    most_tasks: int
    highest_utilization: float
    lightest: dict[str, float]
    controller: str = "user"
    deadlines: tuple[float, ...] = ()

    @classmethod
    def of(cls, scheduler: str, resources: Resources, tasksets: Iterable[Taskset], controller: str = "user") -> Self:
        most_tasks, highest, lightest = 0, 0.0, dict[str, float]()
        deadlines = set[float]()
        for taskset in tasksets:
            most_tasks = max(most_tasks, len(taskset.tasks))
            # The user's own tasks have no utilization until they are measured, and each may then fill a core.
            highest = max(highest, taskset.utilization or len(taskset.tasks))
            deadlines.update(task.deadline for task in taskset.tasks if not task.utilization)
            for task in taskset.tasks:
                lightest[task.benchmark] = min(task.utilization, lightest.get(task.benchmark, task.utilization))
        return cls(scheduler, resources, most_tasks, highest, lightest, controller, tuple(sorted(deadlines)))

    def for_agent(self) -> dict[str, Any]:
        return {
            "scheduler": self.scheduler,
            "controller": self.controller,
            "cores": self.resources.cores,
            "totals": {axis.name: axis.total for axis in self.resources.divided},
            "frequency_axis": self.resources.frequency_axis,
            "deadlines": self.deadlines,
            "most_tasks": self.most_tasks,
            "highest_utilization": self.highest_utilization,
        }
