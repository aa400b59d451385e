"""What gets a model of its own: one benchmark on one platform."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from genprof.errors import InputError, did_you_mean
from genprof.grid import Context, Grid, as_context, describe_context
from genprof.methods import METHODS
from genprof.profiles import ProfileSet
from orchestrator.campaign.file import CampaignFile
from orchestrator.campaign.fixed_contexts import lattice, listed_contexts
from orchestrator.campaign.keys import digest, slug
from orchestrator.campaign.platforms import Platform
from orchestrator.campaign.settings import IMPORTED, MAX_RUNS, REFERENCES, MeasureSettings

DEFAULT_CONTEXTS = 125
DEFAULT_HOLDOUT = 20


@dataclass(eq=False)
class Subject:
    """The measure stage fills the fields from `training` on. Contexts are in the order in which they were chosen."""

    platform: Platform
    benchmark: str
    # A file name, and a name for people. Both mention the platform when the campaign has several.
    slug: str
    title: str
    # Names everything that decides what a run of it means. Runs of different series are never pooled.
    series: str
    grid: Grid
    measure: MeasureSettings
    # All that can be "measured", on a platform that only serves a table.
    table: ProfileSet | None = None
    # Imported runs to which hosts add more.
    head_start: ProfileSet | None = None
    training: list[Context] = field(default_factory=list)
    holdout: list[Context] = field(default_factory=list)
    # How many runs of each context have been asked for. Repeats and `target_error` make that differ from `runs_of`.
    asked: dict[Context, int] = field(default_factory=dict)
    # Runs that a second measurement showed to be wrong, and odd-looking contexts that it showed to be right.
    refuted: set[tuple[Context, int]] = field(default_factory=set)
    confirmed: list[Context] = field(default_factory=list)
    # Names the build in use, unless that is the first that the campaign saw; and the hosts that have another.
    later_build: str = ""
    barred: set[str] = field(default_factory=set)

    @property
    def source(self) -> str:
        return self.platform.source

    @cached_property
    def supply(self) -> dict[Context, int]:
        """How many runs of each context the tables hold."""
        runs = self.table or self.head_start
        return Counter(map(as_context, runs.contexts.tolist())) if runs else {}

    @cached_property
    def candidates(self) -> list[Context] | None:
        """The contexts that can be measured, where that is not the whole grid."""
        if self.table is None:
            return None
        return sorted(context for context in self.supply if self.takes_whole_table or context in self.grid)

    @property
    def takes_whole_table(self) -> bool:
        """Imported runs are all used, on the grid or not, unless the campaign asks for a choice among them."""
        contexts = self.measure.contexts
        if self.measure.training or self.measure.planning == "lattice":
            return False
        return self.platform.hosts == (IMPORTED,) and (contexts is None or contexts >= len(self.supply))

    @property
    def planning(self) -> str:
        """How the training contexts are chosen."""
        return "listed" if self.measure.training else IMPORTED if self.takes_whole_table else self.measure.planning

    @cached_property
    def fixed_training(self) -> list[Context] | None:
        """The contexts to train on, where they are listed or form a lattice. A table may lack some of a lattice."""
        if self.measure.training:
            contexts = listed_contexts(self.grid, self.measure.training)
            if self.table and (absent := [context for context in contexts if context not in self.supply]):
                raise InputError(
                    f"{self.platform.table}: has no runs of {self.benchmark!r} at "
                    f"{describe_context(self.grid.axes, absent[0])}. Take that context out of measure.training."
                )
            return contexts
        if self.measure.planning != "lattice":
            return None
        return [context for context in self.whole_lattice if self.table is None or context in self.supply]

    @cached_property
    def whole_lattice(self) -> list[Context]:
        levels = [sorted(set(axis)) for axis in zip(*self.candidates or (), strict=True)] or self.grid.levels
        return lattice(levels, self._split(len(self.candidates or self.grid), self.measure.contexts)[0])

    def rows_in(self, results: pd.DataFrame) -> pd.DataFrame:
        return results[(results["benchmark"] == self.benchmark) & (results["platform"] == self.platform.name)]

    def off_grid(self, contexts: Iterable[Context]) -> list[bool]:
        return [context not in self.grid for context in contexts]

    @property
    def most_runs(self) -> int:
        """Of a context. A table may hold more or fewer than `measure.runs`."""
        return max(map(self.runs_of, self.candidates)) if self.candidates else self.measure.runs

    def runs_in_use(self, context: Context) -> list[int]:
        asked = self.asked.get(context, self.runs_of(context))
        return [run for run in range(asked) if (context, run) not in self.refuted]

    def spare_runs(self, context: Context) -> float:
        """How many more runs of a context could be had. A table has no more than it holds."""
        return self.supply[context] - self.asked.get(context, 0) if context in self.supply else math.inf

    def start_over(self) -> None:
        self.training, self.holdout, self.asked, self.refuted, self.confirmed = [], [], {}, set(), []

    def runs_of(self, context: Context) -> int:
        """The runs that the campaign file asks for."""
        if context not in self.supply:
            return self.measure.runs
        capped = self.table is not None and (self.source == "replayed" or "runs" in self.measure.model_fields_set)
        return min(self.supply[context], self.measure.runs) if capped else self.supply[context]

    @cached_property
    def budget(self) -> tuple[int, int]:
        """How many contexts to train on at most, and how many to hold out."""
        if self.fixed_training is not None:
            return self._split(len(self.candidates or self.grid), len(self.fixed_training))
        imported = self.supply if self.head_start else {}
        size = len(self.grid) + sum(self.off_grid(imported)) if self.candidates is None else len(self.candidates)
        return self._split(size, self.measure.contexts, len(imported))

    def _split(self, size: int, contexts: int | None, imported: int = 0) -> tuple[int, int]:
        holdout = self.measure.holdout
        if not isinstance(holdout, int):
            holdout = min(DEFAULT_HOLDOUT, size // 5)
        if contexts is None:
            contexts = max(size - holdout, 1)
            contexts = contexts if self.takes_whole_table else min(contexts, DEFAULT_CONTEXTS)
        contexts = min(max(contexts, imported), size)
        return contexts, size - contexts if self.measure.holdout == "rest" else min(holdout, size - contexts)

    @property
    def expected_runs(self) -> int:
        if self.measure.total_runs and not self.takes_whole_table:
            return min(self._runs_of_all_contexts, self.measure.total_runs + self.budget[1] * self.most_runs)
        return self._runs_of_all_contexts

    @property
    def _runs_of_all_contexts(self) -> int:
        if self.fixed_training and not self.candidates:
            return sum(map(self.runs_of, self.fixed_training)) + self.budget[1] * self.measure.runs
        if not self.candidates:
            return sum(self.supply.values()) + (sum(self.budget) - len(self.supply)) * self.measure.runs
        return round(sum(self.budget) * sum(map(self.runs_of, self.candidates)) / len(self.candidates))


def find_subjects(campaign: CampaignFile, platforms: list[Platform]) -> list[Subject]:
    workload, measure = campaign.workload, campaign.settings.measure
    subjects = []
    for platform in platforms:
        for benchmark in workload.benchmarks:
            name = benchmark.name
            # Neither a longer time limit nor watching more files makes an earlier run wrong.
            program = benchmark.model_dump(exclude={"timeout", "files"}, exclude_defaults=True)
            several = len(platforms) > 1
            subjects.append(
                Subject(
                    platform=platform,
                    benchmark=name,
                    slug=f"{slug(name)}@{platform.name}" if several else slug(name),
                    title=f"{name} on {platform.name}" if several else name,
                    series=digest(platform.name, program, workload.grid.axes, workload.counters, workload.interval),
                    grid=workload.grid,
                    measure=measure,
                    table=_runs_in(campaign, platform.table, name) if platform.table else None,
                    head_start=_head_start(campaign, platform, name),
                )
            )
            _require_contexts(campaign, subjects[-1])
    if (runs := sum(subject.expected_runs for subject in subjects)) > MAX_RUNS:
        raise InputError(f"{campaign.path}: asks for {runs:,} runs, over the limit of {MAX_RUNS:,}. Lower [measure].")
    return subjects


def _require_contexts(campaign: CampaignFile, subject: Subject) -> None:
    table, name = subject.platform.table, subject.benchmark
    if subject.candidates == []:
        raise InputError(f"{table}: none of the contexts of {name!r} is on the grid. Correct [grid].")
    try:
        fixed = subject.fixed_training
    except InputError as error:
        raise error.within(str(campaign.path)) from None
    if fixed == []:
        raise InputError(f'{table}: none of the contexts of {name!r} is on the lattice. Set planning = "spread".')


def unused_imports(campaign: CampaignFile) -> list[str]:
    """A warning for each benchmark that will be measured from scratch, perhaps only for its spelling."""
    if not (path := campaign.settings.measure.imported):
        return []
    listed, table = [benchmark.name for benchmark in campaign.workload.benchmarks], campaign.tables[path]
    others = [name for name in table if name not in listed]
    return [
        f"{path}: has no runs of {name!r}, so the hosts measure all of it. {did_you_mean(name, others)}"
        for name in listed
        if others and name not in table
    ]


def unused_options(campaign: CampaignFile) -> list[str]:
    model = campaign.settings.model
    return [
        f"{campaign.path}: [model.{method}] has no effect, since model.methods does not list {method!r}."
        for method in METHODS
        if model.options_of(method) and method not in (*model.methods, *REFERENCES)
    ]


def _head_start(campaign: CampaignFile, platform: Platform, benchmark: str) -> ProfileSet | None:
    path = campaign.settings.measure.imported
    if not path or platform.table or benchmark not in campaign.tables[path]:
        return None
    return _runs_in(campaign, path, benchmark)


def _runs_in(campaign: CampaignFile, path: str, benchmark: str) -> ProfileSet:
    table = campaign.tables[path]
    if benchmark not in table:
        shared = "Another table has: list those that all tables share as [[benchmarks]]."
        remedy = did_you_mean(benchmark, table) if campaign.settings.benchmarks else shared
        raise InputError(f"{path}: has no runs of benchmark {benchmark!r}. {remedy}")
    known = table[benchmark].counters
    if campaign.workload.counters and not known:
        raise InputError(
            f"{path}: holds execution times alone, and the campaign counts {', '.join(campaign.workload.counters)}. "
            "Set measure.counters = [] to model times alone."
        )
    for counter in campaign.workload.counters:
        if counter not in known:
            raise InputError(f"{path}: has no counter {counter!r} for measure.counters. {did_you_mean(counter, known)}")
    return table[benchmark].with_counters(campaign.workload.counters)
