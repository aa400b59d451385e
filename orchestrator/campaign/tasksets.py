"""The `[tasksets]` table of a campaign file."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from experiments.scheduling.power import busy_watts
from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import HEAVIEST, LIGHTEST, draw_taskset
from genprof.grid import Grid, format_level, parse_axis
from workers.hosts.taskset_needs import TasksetNeeds
from workers.settings import Name, Settings

MAX_TASKSETS = 100_000
# The driver holds them all before it can count their jobs.
MAX_TASKS = 2_000_000
# The controller keeps its log in memory until the run ends.
MAX_HOST_SECONDS = 3600


def _utilizations(spec: Any) -> Any:
    if isinstance(spec, dict | bool):
        raise ValueError('is no list of utilizations. Write "0.2:4.0:0.2" or [1, 2, 3].')
    if parse_axis("utilization", spec)[0] < 0.001:
        raise ValueError("a taskset needs a utilization of at least 0.001. Start higher.")
    return spec


class TasksetSettings(Settings):
    cores: int = Field(default=4, ge=1, le=64, description="Cores that run the tasks.")
    utilization: Annotated[Any, AfterValidator(_utilizations)] = Field(
        default=None, description="Total utilizations, written like an axis. By default 20 even steps up to `cores`."
    )
    count: int = Field(default=20, ge=1, description="Tasksets for each utilization.")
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
        default=None, description='The axis that DVFS-DNA lowers: by default frequency, if in the grid; "" for none.'
    )
    rates: Literal["mean", "worst"] = Field(default="mean", description="Which instruction rate stands for a phase.")
    watts: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1)] | None = Field(
        default=None, description="A busy core's power above idle at each frequency, lowest first. Simulator only."
    )
    export_phases: bool = Field(default=True, description="Write the main method's phases as phase folders.")

    @property
    def utilizations(self) -> tuple[float, ...]:
        if self.utilization is None:
            return tuple(round(self.cores * step / 20, 9) for step in range(1, 21))
        return parse_axis("utilization", self.utilization)

    def resources(self, grid: Grid) -> Resources:
        """How the cores share `grid`. Refuses settings that do not fit it."""
        resources = Resources.of(grid, self.cores, self.divide, self.frequency_axis, self.totals)
        busy_watts(resources.frequencies, self.watts)
        return resources

    def needs(self, grid: Grid, benchmarks: Iterable[str], seed: int) -> TasksetNeeds | None:
        """Of the hosts, if the study runs there. Only the periods of the tasksets depend on what is measured."""
        if self.on != "hosts":
            return None
        wcets = dict.fromkeys(benchmarks, 1.0)
        drawn = (
            draw_taskset(wcets, total, number, seed) for total in self.utilizations for number in range(self.count)
        )
        return TasksetNeeds.of(self.scheduler, self.resources(grid), drawn, controller=self.controller)

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if (highest := self.utilizations[-1]) > 2 * self.cores:
            raise ValueError(
                f"utilization {format_level(highest)} is over twice what {self.cores} cores can do. "
                "Lower it (1 is one busy core), or raise cores."
            )
        if (tasksets := len(self.utilizations) * self.count) > MAX_TASKSETS:
            raise ValueError(f"asks for {tasksets:,} tasksets, over the limit of {MAX_TASKSETS:,}. Lower count.")
        if (tasks := round(self.count * sum(self.utilizations) * 2 / (LIGHTEST + HEAVIEST))) > MAX_TASKS:
            raise ValueError(f"asks for about {tasks:,} tasks, over the limit of {MAX_TASKS:,}. Lower count.")
        if self.on == "hosts" and self.duration > MAX_HOST_SECONDS:
            raise ValueError(f"on hosts, a taskset runs for at most {MAX_HOST_SECONDS} s. Lower duration.")
        return self
