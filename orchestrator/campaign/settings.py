"""The keys of a campaign file."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from genprof.errors import InputError, did_you_mean
from genprof.grid import RESERVED_COLUMNS, Grid
from genprof.methods import METHODS, check_options
from genprof.profiles import DEFAULT_INTERVAL
from orchestrator.campaign.addresses import is_full_address, without_password
from orchestrator.campaign.fixed_contexts import listed_contexts
from orchestrator.campaign.tasksets import TasksetSettings
from workers.hosts.kinds import AnyHostSettings, is_machine
from workers.settings import BenchmarkSettings, LocalPath, Name, Settings

PAPER_COUNTERS = ("instructions", "llc_requests", "llc_misses")
IMPORTED = "imported"
# Scored even when the campaign does not generate with them, since every other figure is read against theirs.
REFERENCES = ("baseline", "nearest")
MAX_RUNS = 2_000_000
# Result tables put these beside the axes.
_RESULT_COLUMNS = ("method", "role", "runs", "value", "dtw", "dtw_method", "runtime_error", "expected_error")


def _require_distinct(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{name!r} appears {count} times. Give each name once.")


def _distinct(names: list[str]) -> list[str]:
    _require_distinct(names)
    return names


def _distinctly_named(tables: list[Any]) -> list[Any]:
    _require_distinct(table.name for table in tables)
    return tables


def _folder_name(name: str) -> str:
    has_controls = any(unicodedata.category(letter) == "Cc" for letter in name)
    if name.startswith(".") or "/" in name or has_controls or not name.strip() or len(name.encode()) > 200:
        raise ValueError(f"{name!r} cannot name a folder. Leave out slashes, control characters and a leading dot.")
    if name.startswith("mlflow.db") or name == "mlartifacts":
        raise ValueError(f"MLflow keeps its own {name!r} in the output folder. Choose another name.")
    return name


def _known_method(method: str) -> str:
    if method not in METHODS:
        raise ValueError(f"there is no method {method!r}. {did_you_mean(method, METHODS)}")
    return method


def _valid_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    if "interval" in options:
        raise ValueError("all methods share one interval. Set it under [measure].")
    check_options(method, options)
    return options


def _valid_grid(specs: dict[str, Any]) -> dict[str, Any]:
    for axis, spec in specs.items():
        if isinstance(spec, dict):
            raise ValueError(f'axis {axis!r} is a table. Write it as "2:20", "1.2:2.3:0.1" or [2, 4, 8].')
        if axis in _RESULT_COLUMNS:
            raise ValueError(f"{axis!r} is a column of the results, so it cannot name an axis. Rename the axis.")
    Grid.parse(specs)
    return specs


def _tracking_uri(uri: str) -> str:
    if not is_full_address(uri):
        raise ValueError('must be a full address. Write "http://HOST:5000" or "sqlite:////full/path/mlflow.db".')
    if without_password(uri) != uri:
        raise ValueError(
            "holds a password, and this file is logged. Use MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
            "or give the address in MLFLOW_TRACKING_URI."
        )
    return uri


def _count_or_rest(holdout: Any) -> Any:
    if holdout != "rest" and (type(holdout) is not int or holdout < 0):
        raise ValueError(f'{holdout!r} is no number of contexts. Write 0 or more, or "rest".')
    return holdout


class MeasureSettings(Settings):
    contexts: int | None = Field(default=None, ge=1, description="Contexts to train on.")
    holdout: Annotated[Any, AfterValidator(_count_or_rest)] = Field(default=None, description="Contexts to score on.")
    runs: int = Field(default=10, ge=1, le=10_000, description="Runs of each context.")
    interval: float = Field(default=DEFAULT_INTERVAL, ge=0.001, le=60, description="Seconds between samples.")
    counters: Annotated[list[Name], AfterValidator(_distinct)] | None = None
    planning: Literal["adaptive", "spread", "lattice"] = "adaptive"
    training: list[Any] | None = Field(default=None, min_length=1, description="The very contexts to train on.")
    target_error: float | None = Field(default=None, gt=0, lt=1, description="Estimated error at which to stop.")
    total_runs: int | None = Field(default=None, ge=1, description="The most training runs to spend on the target.")
    imported: LocalPath | None = Field(default=None, description="A profile table of earlier measurements.")
    attempts: int = Field(default=3, ge=1, le=100, description="Tries at a run that fails.")
    patience: float = Field(default=3600, ge=0, description="Seconds to wait while all of a platform's hosts are down.")
    repeat_budget: float = Field(default=0.1, ge=0, le=1, description="Share of further runs to spend on doubts.")
    keep_everything: bool = Field(default=False, description="Train on every run, however odd.")
    reference_every: int = Field(default=100, ge=0, description="Runs between two looks at a host's speed.")
    host_tolerance: float = Field(default=0.05, gt=0, description="Difference in hosts' speed that is reported.")
    leave_out_hosts: list[Name] = Field(default=[], description="Hosts whose stored runs are not to be used.")
    mixed_builds: bool = Field(default=False, description="Pool the runs of different builds of a benchmark.")
    verify: bool = Field(default=True, description="Try each machine's knobs once.")

    @model_validator(mode="after")
    def _target_needs_rounds(self) -> Self:
        if self.target_error is not None and self.planning != "adaptive":
            raise ValueError('target_error is checked between adaptive rounds. Set planning = "adaptive", or drop it.')
        if self.total_runs is not None and self.target_error is None:
            raise ValueError("total_runs limits the runs that are spent on target_error. Set that too, or drop it.")
        return self

    @model_validator(mode="after")
    def _list_leaves_nothing_to_plan(self) -> Self:
        if self.training and (keys := sorted(self.model_fields_set & {"contexts", "planning", "target_error"})):
            raise ValueError(f"training lists the contexts to train on, so {keys[0]} has no effect. Drop one of them.")
        return self


# A [model.METHOD] table for each method, so that a new method needs no line here.
_OPTION_TABLES: dict[str, Any] = {
    method: (Annotated[dict[str, Any], AfterValidator(partial(_valid_options, method))], {}) for method in METHODS
}
_MethodOptions: Any = create_model("MethodOptions", __base__=Settings, **_OPTION_TABLES)


class ModelSettings(_MethodOptions):
    methods: Annotated[
        list[Annotated[str, AfterValidator(_known_method)]], Field(min_length=1), AfterValidator(_distinct)
    ] = list(METHODS)
    readout: Literal["likely", "mean"] = "likely"
    dtw: Literal["exact", "fastdtw"] = "exact"
    budget_steps: int = Field(default=4, ge=0, le=20, description="Smaller training sets to score as well.")

    @property
    def main_method(self) -> str:
        """The method that headlines and the report's explorer show."""
        return "progress" if "progress" in self.methods else self.methods[0]

    def options_of(self, method: str) -> dict[str, Any]:
        return dict(getattr(self, method))


class MlflowSettings(Settings):
    uri: Annotated[str, AfterValidator(_tracking_uri)] | None = Field(
        default=None, description="A tracking server or database."
    )
    experiment: Name = "genprof"
    patience: float = Field(default=60, ge=0, description="Seconds to wait at the end for a server that is down.")


class Campaign(Settings):
    name: Annotated[Name, AfterValidator(_folder_name)]
    seed: int = 0
    grid: Annotated[dict[str, Any], AfterValidator(_valid_grid)]
    measure: MeasureSettings = MeasureSettings()
    model: ModelSettings = ModelSettings()
    benchmarks: Annotated[list[BenchmarkSettings], AfterValidator(_distinctly_named)] = []
    hosts: Annotated[list[AnyHostSettings], AfterValidator(_distinctly_named)] = []
    tasksets: TasksetSettings | None = None
    mlflow: MlflowSettings = MlflowSettings()

    @property
    def keeps_odd_runs(self) -> bool:
        return self.measure.keep_everything or self.model.options_of("progress").get("keep_odd_runs", False)

    @model_validator(mode="after")
    def _has_something_to_measure(self) -> Self:
        if not self.hosts and not self.measure.imported:
            raise ValueError("there is nothing to measure on. Add a [[hosts]] table, or measure.imported.")
        if any(host.name == IMPORTED for host in self.hosts):
            raise ValueError(f"hosts: the name {IMPORTED!r} is kept for imported runs. Rename the host.")
        if not self.benchmarks and any(host.kind != "replay" for host in self.hosts):
            raise ValueError("there is no program to measure. Add a [[benchmarks]] table.")
        if any(map(is_machine, self.hosts)):
            for benchmark in self.benchmarks:
                if not benchmark.command:
                    raise ValueError(f'benchmark {benchmark.name!r} has no command. Add command = ["/path", "arg"].')
        return self

    @model_validator(mode="after")
    def _keeps_a_host(self) -> Self:
        if IMPORTED in self.measure.leave_out_hosts:
            raise ValueError("measure.leave_out_hosts: imported runs are no host. Remove measure.imported instead.")
        if self.hosts and all(host.name in self.measure.leave_out_hosts for host in self.hosts):
            raise ValueError("measure.leave_out_hosts leaves no host. To measure on one again, give it a new name.")
        return self

    @model_validator(mode="after")
    def _fits_the_grid(self) -> Self:
        grid, measure = Grid.parse(self.grid), self.measure
        size, listed = len(grid), listed_contexts(grid, measure.training or [])
        holdout = measure.holdout if isinstance(measure.holdout, int) else 0
        if self.hosts and (len(listed) or measure.contexts or 1) + holdout > size:
            raise ValueError(
                f"measure.{'training' if listed else 'contexts'} and measure.holdout add up to more than the grid's "
                f"{size} contexts. Lower them, or widen the grid."
            )
        for counter in measure.counters or ():
            if counter in self.grid or counter in RESERVED_COLUMNS:
                raise ValueError(f"measure.counters: {counter!r} already names another column. Rename one of them.")
        return self

    @model_validator(mode="after")
    def _tasksets_can_run(self) -> Self:
        if self.tasksets is None:
            return self
        if self.tasksets.on == "hosts" and not (self.hosts and all(map(is_machine, self.hosts))):
            raise ValueError('tasksets.on: "hosts" needs hosts, all of kind "ssh" or "local". Set on = "simulator".')
        try:
            self.tasksets.resources(Grid.parse(self.grid))
        except InputError as error:
            raise error.within("tasksets") from None
        return self
