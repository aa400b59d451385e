"""The `[tasksets]` table of a campaign file."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from experiments.scheduling.policy_names import DVFS_DNA, PAPER_POLICIES, POLICIES
from experiments.scheduling.power import busy_watts
from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import OWN, PAPER_TASK_UTILIZATION, Task, Taskset, draw_taskset
from genprof.errors import InputError, did_you_mean
from genprof.grid import Grid, format_level, parse_axis
from workers.hosts.taskset_needs import TasksetNeeds
from workers.settings import Name, Settings

MAX_TASKSETS = 100_000
# The driver holds them all before it can count their jobs.
MAX_TASKS = 2_000_000
# The controller keeps its log in memory until the run ends.
MAX_HOST_SECONDS = 3600
MAX_OWN_TASKS = 1000
MAX_JOBS = 50_000_000


def _utilizations(spec: Any) -> Any:
    if isinstance(spec, dict | bool):
        raise ValueError('is no list of utilizations. Write "0.2:4.0:0.2" or [1, 2, 3].')
    if parse_axis("utilization", spec)[0] < 0.001:
        raise ValueError("a taskset needs a utilization of at least 0.001. Start higher.")
    return spec


def _task_utilization(spec: Any) -> tuple[float, float]:
    numbers = isinstance(spec, list | tuple) and all(type(value) in (int, float) for value in spec)
    if not (numbers and len(spec) == 2 and 0.001 <= spec[0] <= spec[1] <= 1):
        raise ValueError("must be the lowest and the highest, from 0.001 to 1. Write it like [0.1, 0.4].")
    return float(spec[0]), float(spec[1])


def _policies(names: list[str]) -> list[str]:
    for name in names:
        if name not in POLICIES:
            raise ValueError(f"there is no policy {name!r}. {did_you_mean(name, POLICIES)}")
    return names


class TaskSettings(Settings):
    """A `[[tasksets.tasks]]` table: one of the user's own tasks."""

    benchmark: Name
    period: float = Field(ge=1e-4, le=86_400, description="Seconds between releases.")
    deadline: float | None = Field(default=None, ge=1e-4, description="Seconds after a release. By default the period.")

    @model_validator(mode="after")
    def _ends_within_its_period(self) -> Self:
        if self.deadline and self.deadline > self.period:
            raise ValueError(f"the deadline {self.deadline:g} is after the period {self.period:g}. Shorten it.")
        return self


class TasksetSettings(Settings):
    cores: int = Field(default=4, ge=1, le=64, description="Cores that run the tasks.")
    utilization: Annotated[Any, AfterValidator(_utilizations)] = Field(
        default=None, description="Total utilizations, written like an axis. By default 20 even steps up to `cores`."
    )
    count: int = Field(default=20, ge=1, description="Tasksets for each utilization.")
    task_utilization: Annotated[Any, AfterValidator(_task_utilization)] = Field(
        default=PAPER_TASK_UTILIZATION, description="The lowest and the highest utilization of a random task."
    )
    tasks: list[TaskSettings] = Field(
        default=[], min_length=1, max_length=MAX_OWN_TASKS, description="Your own tasks, in place of random tasksets."
    )
    policies: Annotated[list[str], Field(min_length=1), AfterValidator(_policies)] = Field(
        default=list(PAPER_POLICIES), description="The policies under which each taskset runs."
    )
    duration: float = Field(default=60, gt=0, le=86_400, description="Seconds during which jobs are released.")
    on: Literal["simulator", "hosts"] = Field(default="simulator", description="Where the tasksets run.")
    scheduler: Literal["deadline", "fifo-edf"] = Field(default="deadline", description="How hosts do global EDF.")
    controller: Literal["user", "kernel"] = Field(
        default="user", description="What allocates on hosts: a Python process, or genprof's kernel module."
    )
    overrun: float | None = Field(
        default=None, gt=0, description="Seconds past `duration` after which a host's watchdog ends a run."
    )
    divide: Annotated[list[Name], Field(max_length=2)] | None = Field(
        default=None, description="Up to two axes that the cores share. By default cache and bandwidth, if in the grid."
    )
    totals: dict[str, float] = Field(
        default={}, description="How much of a divided axis there is to share. By default its highest level."
    )
    frequency_axis: str | None = Field(
        default=None, description='The axis lowered to save energy: by default frequency, if in the grid; "" for none.'
    )
    rates: Literal["mean", "worst"] = Field(default="mean", description="Which instruction rate stands for a phase.")
    watts: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1)] | None = Field(
        default=None, description="A busy core's power above idle at each frequency, lowest first."
    )
    export_phases: bool = Field(default=True, description="Write the main method's phases as phase folders.")

    @property
    def utilizations(self) -> tuple[float, ...]:
        if self.utilization is None:
            return tuple(round(self.cores * step / 20, 9) for step in range(1, 21))
        return parse_axis("utilization", self.utilization)

    @property
    def taskset_count(self) -> int:
        return 1 if self.tasks else len(self.utilizations) * self.count

    def tasksets(self, wcets: Mapping[str, float], seed: int) -> Iterator[Taskset]:
        """The user's own taskset or else the random ones, given each benchmark's reference WCET in seconds."""
        if self.tasks:
            tasks = tuple(
                Task(task.benchmark, wcets[task.benchmark] / task.period, task.period, task.deadline or task.period)
                for task in self.tasks
            )
            yield Taskset(OWN, sum(task.utilization for task in tasks), tasks)
            return
        for total in self.utilizations:
            for number in range(self.count):
                yield draw_taskset(wcets, total, number, seed, self.task_utilization)

    def resources(self, grid: Grid) -> Resources:
        """How the cores share `grid`. Refuses settings that do not fit it."""
        resources = Resources.of(grid, self.cores, self.divide, self.frequency_axis, self.totals)
        busy_watts(resources.frequencies, self.watts)
        if set(self.policies) == {DVFS_DNA} and not resources.frequency_axis:
            raise InputError(f"{DVFS_DNA} needs an axis to lower. Name it in frequency_axis, or choose other policies.")
        return resources

    def needs(self, grid: Grid, benchmarks: Iterable[str], seed: int) -> TasksetNeeds | None:
        """Of the hosts, if the study runs there. Refuses a task whose benchmark the campaign does not have.

        Nothing is measured yet. So random tasks have no real periods, and the user's own have a utilization of 0.
        """
        wcets = dict.fromkeys(benchmarks, 0.0 if self.tasks else 1.0)
        for number, task in enumerate(self.tasks, 1):
            if task.benchmark not in wcets:
                remedy = did_you_mean(task.benchmark, wcets)
                raise InputError(f"tasksets.tasks[{number}]: there is no benchmark {task.benchmark!r}. {remedy}")
        if self.on != "hosts":
            return None
        tasksets = self.tasksets(wcets, seed)
        return TasksetNeeds.of(self.scheduler, self.resources(grid), tasksets, controller=self.controller)

    @model_validator(mode="after")
    def _own_tasks_stand_alone(self) -> Self:
        if not self.tasks:
            return self
        for key in ("utilization", "count", "task_utilization"):
            if key in self.model_fields_set:
                raise ValueError(f"{key} is for random tasksets, and tasks lists your own. Remove one of the two.")
        if (jobs := sum(self.duration / task.period for task in self.tasks)) > MAX_JOBS:
            raise ValueError(f"the tasks release {jobs:,.0f} jobs, over the limit of {MAX_JOBS:,}. Lower duration.")
        return self

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if (highest := self.utilizations[-1]) > 2 * self.cores:
            raise ValueError(
                f"utilization {format_level(highest)} is over twice what {self.cores} cores can do. "
                "Lower it (1 is one busy core), or raise cores."
            )
        if (tasksets := self.taskset_count) > MAX_TASKSETS:
            raise ValueError(f"asks for {tasksets:,} tasksets, over the limit of {MAX_TASKSETS:,}. Lower count.")
        if (tasks := round(self.count * sum(self.utilizations) * 2 / sum(self.task_utilization))) > MAX_TASKS:
            raise ValueError(f"asks for about {tasks:,} tasks, over the limit of {MAX_TASKS:,}. Lower count.")
        if self.on == "hosts" and self.duration > MAX_HOST_SECONDS:
            raise ValueError(f"on hosts, a taskset runs for at most {MAX_HOST_SECONDS} s. Lower duration.")
        return self
