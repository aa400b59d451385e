"""What the taskset study runs on one platform, wherever it runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.policy_names import PRICED_DNA
from experiments.scheduling.power import busy_watts
from experiments.scheduling.prices import demand
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.storage import unpack_values
from experiments.scheduling.study import Configuration, configurations
from experiments.scheduling.tasksets import Taskset, tasksets_json
from experiments.scheduling.truth import Truth
from experiments.scheduling.variation import Variation
from genprof.errors import InputError
from orchestrator.campaign.keys import digest
from orchestrator.campaign.platforms import Platform
from orchestrator.campaign.subjects import Subject
from orchestrator.campaign.tasksets import MAX_JOBS, TasksetSettings
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.phases import (
    SubjectPhases,
    SubjectTruth,
    TruthKind,
    observed_runs,
    stored,
    stored_table,
)

STORED_TASKSETS = "tasksets"


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """Every one of `tasksets` runs under every one of `configurations`. `benchmarks` is by name."""

    driver: Driver
    settings: TasksetSettings
    resources: Resources
    platform: Platform
    benchmarks: dict[str, SubjectPhases]
    tasksets: list[Taskset]

    @property
    def truth_kind(self) -> TruthKind:
        return next(iter(self.benchmarks.values())).truth_kind

    @property
    def configurations(self) -> list[Configuration]:
        return configurations(
            self.resources, list(next(iter(self.benchmarks.values())).rate_maps), self.settings.policies
        )

    @property
    def tasksets_file(self) -> str:
        return f"{STORED_TASKSETS}/{self.platform.name}.json"

    def dna(self, profiles: str) -> DnaPolicies:
        maps, allowances = {}, {}
        for name, phases in self.benchmarks.items():
            maps[name] = stored(self.driver, phases.rate_maps[profiles], RateMap.from_bytes)
            if phases.allowances:
                allowances[name] = stored(self.driver, phases.allowances[profiles], unpack_values)
        return DnaPolicies(
            self.resources, maps, allowances, busy_watts(self.resources.frequencies, self.settings.watts)
        )

    @cached_property
    def deferred_dna(self) -> dict[str, Deferred]:
        return {profiles: Deferred(self.dna, profiles) for _, profiles in self.configurations}

    @cached_property
    def deferred_truth(self) -> Deferred:
        return Deferred(self._truth)

    def simulation_key(self, configuration: Configuration) -> str:
        """Of all that a simulation depends on, except its taskset."""
        units = [phases.rate_maps[configuration.profiles] for phases in self.benchmarks.values()]
        units += [unit for truth in self._truths.values() for unit in (*truth.curves, truth.variation)]
        if configuration.policy == PRICED_DNA:
            units += [each.allowances[configuration.profiles] for each in self.benchmarks.values() if each.allowances]
        shared = [(axis.name, axis.total, axis.costs, axis.spare) for axis in self.resources.divided]
        settings = (self.resources.cores, self.settings.duration, self.settings.watts, self.driver.settings.seed)
        return digest(configuration, list(self.benchmarks), [unit.key for unit in units], shared, settings)

    def variations(self) -> dict[str, Variation]:
        return {
            name: stored(self.driver, truth.variation, Variation.from_bytes) for name, truth in self._truths.items()
        }

    def demands(self) -> dict[str, float]:
        """By name, the share of the simulated machine that each taskset needs at least."""
        costs = {name: stored(self.driver, truth.job_costs, unpack_values) for name, truth in self._truths.items()}
        cores, duration = self.resources.cores, self.settings.duration
        return {taskset.name: demand(taskset, costs, cores, duration) for taskset in self.tasksets}

    @property
    def _truths(self) -> dict[str, SubjectTruth]:
        return {name: phases.truth for name, phases in self.benchmarks.items() if phases.truth}

    def _truth(self) -> Truth:
        tables = {name: stored_table(self.driver, truth.curves) for name, truth in self._truths.items()}
        return Truth.of(tables, self.resources, self.variations())


def plan_studies(
    driver: Driver, settings: TasksetSettings, resources: Resources, found: Mapping[Subject, SubjectPhases]
) -> list[StudyPlan]:
    """Draw and store each platform's tasksets. Platforms differ in their WCETs, and so in their periods."""
    plans = []
    for platform in dict.fromkeys(subject.platform for subject in found):
        subjects = sorted((subject for subject in found if subject.platform == platform), key=lambda s: s.benchmark)
        wcets = {subject.benchmark: _reference_wcet(driver, subject, found[subject]) for subject in subjects}
        tasksets = list(settings.tasksets(wcets, driver.settings.seed))
        benchmarks = {subject.benchmark: found[subject] for subject in subjects}
        plan = StudyPlan(driver, settings, resources, platform, benchmarks, tasksets)
        _require_few_jobs(plan)
        text = tasksets_json(tasksets, source=platform.source, platform=platform.name, wcets=wcets)
        if not driver.folder.holds(plan.tasksets_file, key := digest(text)):
            driver.folder.store(plan.tasksets_file, key, text.encode())
        plans.append(plan)
    driver.folder.keep_only(STORED_TASKSETS, (plan.tasksets_file for plan in plans))
    return plans


def _reference_wcet(driver: Driver, subject: Subject, phases: SubjectPhases) -> float:
    """The longest run observed at the grid's maximum."""
    maximum = subject.grid.maximum
    if runs := observed_runs(driver, subject, [maximum]):
        return float(runs.durations.max())
    profiles, units = next(iter(phases.phases.items()))
    driver.board.warn(f"{subject.title}: no run at the grid's maximum, so its reference WCET is from {profiles}.")
    return next(wcet for context, _, _, wcet in stored_table(driver, units) if context == maximum)


def _require_few_jobs(plan: StudyPlan) -> None:
    each = sum(task.jobs(plan.settings.duration) for taskset in plan.tasksets for task in taskset.tasks)
    if (jobs := each * len(plan.configurations)) > MAX_JOBS:
        raise InputError(
            f"{plan.driver.campaign.path}: tasksets: the study has {jobs:,} jobs, over the limit of {MAX_JOBS:,}. "
            f"Lower {'duration' if plan.settings.tasks else 'count or duration'}."
        )
