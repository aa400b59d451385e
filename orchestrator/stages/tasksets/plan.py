"""What the taskset study runs on one platform, wherever it runs."""

from collections.abc import Mapping
from dataclasses import dataclass

from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import Configuration, configurations
from experiments.scheduling.tasksets import Taskset, draw_taskset, tasksets_json
from genprof.errors import InputError
from orchestrator.campaign.keys import digest
from orchestrator.campaign.platforms import Platform
from orchestrator.campaign.subjects import Subject
from orchestrator.campaign.tasksets import TasksetSettings
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.phases import SubjectPhases, TruthKind, observed_runs, stored_table

STORED_TASKSETS = "tasksets"
MAX_JOBS = 50_000_000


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
        return configurations(self.resources, list(next(iter(self.benchmarks.values())).rate_maps))

    @property
    def tasksets_file(self) -> str:
        return f"{STORED_TASKSETS}/{self.platform.name}.json"

    def dna(self, profiles: str) -> DnaPolicies:
        maps = {}
        for name, phases in self.benchmarks.items():
            path = self.driver.folder.path / phases.rate_maps[profiles].name
            try:
                maps[name] = RateMap.from_bytes(path.read_bytes())
            except InputError as error:
                raise error.within(str(path)) from None
        return DnaPolicies(self.resources, maps)

    def dna_key(self, profiles: str) -> str:
        """Changes whenever the tables made from `dna(profiles)` can."""
        shared = [(axis.name, axis.total, axis.costs, axis.spare) for axis in self.resources.divided]
        maps = {name: phases.rate_maps[profiles].key for name, phases in self.benchmarks.items()}
        return digest(maps, self.resources.cores, shared)


def plan_studies(
    driver: Driver, settings: TasksetSettings, resources: Resources, found: Mapping[Subject, SubjectPhases]
) -> list[StudyPlan]:
    """Draw and store each platform's tasksets. Platforms differ in their WCETs, and so in their periods."""
    plans = []
    for platform in dict.fromkeys(subject.platform for subject in found):
        subjects = sorted((subject for subject in found if subject.platform == platform), key=lambda s: s.benchmark)
        wcets = {subject.benchmark: _reference_wcet(driver, subject, found[subject]) for subject in subjects}
        tasksets = [
            draw_taskset(wcets, utilization, number, driver.settings.seed)
            for utilization in settings.utilizations
            for number in range(settings.count)
        ]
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
            "Lower count or duration."
        )
