"""Cutting every kind of profile into phases, and mapping their rates for the allocator."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeVar

import numpy as np
import ray

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.policy_names import PRICED_DNA
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import EMPIRICAL
from experiments.scheduling.variation import Half, RunTimes, half_of
from genprof.arrays import Floats
from genprof.errors import InputError
from genprof.grid import Context, as_context
from genprof.methods import model_class
from genprof.profiles import ProfileSet
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.campaign.tasksets import TasksetSettings
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.fit import model_bytes, model_key
from orchestrator.stages.generate import BATCH_CONTEXTS, batches, generated_units
from orchestrator.store.units import Unit
from workers.tasks import scheduling as scheduling_tasks

PHASES = "phases"
# What simulated jobs advance by. Only "generated" is no independent check of the profiles under test.
TruthKind = Literal["table", "simulated host", "measured runs", "generated"]
# A key, and a function with all its arguments but the kind of rate.
_Batch = tuple[str, Callable[..., bytes], tuple[object, ...]]
_Stored = TypeVar("_Stored")


@dataclass(frozen=True)
class SubjectTruth:
    """The units that hold how a subject's simulated jobs advance and vary, and the least that one costs."""

    curves: list[Unit]
    variation: Unit
    job_costs: Unit


@dataclass(frozen=True)
class SubjectPhases:
    """The units that hold a subject's phases, rate maps and allowances, by profiles. Hosts need no `truth`."""

    phases: dict[str, list[Unit]]
    rate_maps: dict[str, Unit]
    allowances: dict[str, Unit]
    truth: SubjectTruth | None
    truth_kind: TruthKind


class _GridBatch(NamedTuple):
    """The contexts of one file of generated profiles, and those of them that the study needs."""

    contexts: list[Context]
    needed: list[Context]

    @classmethod
    def of(cls, batch: Floats, needed: set[Context]) -> Self:
        contexts = list(map(as_context, batch.tolist()))
        return cls(contexts, [context for context in contexts if context in needed])


class _ForOneUnit(Deferred):
    """Leaves the object store with the only unit that takes it: together, these are a whole grid of profiles."""

    @property
    def reference(self) -> "ray.ObjectRef":
        return ray.put(self._load())


def cut_phases(driver: Driver, settings: TasksetSettings, resources: Resources) -> dict[Subject, SubjectPhases]:
    needed = sorted({*map(as_context, resources.contexts()), resources.grid.maximum})
    found, contexts_key = {}, digest(resources.shape, resources.contexts().tolist())
    grid_batches = [_GridBatch.of(batch, set(needed)) for batch in batches(resources.grid)]
    for platform in dict.fromkeys(subject.platform for subject in driver.subjects):
        peers = [subject for subject in driver.subjects if subject.platform == platform]
        kind = _truth_kind(peers, needed)
        for subject in peers:
            found[subject] = _UnitMaker(
                driver, subject, settings, resources, contexts_key, needed, grid_batches, kind
            ).units()
    cuts: list[Unit] = []
    maps: list[Unit] = []
    for each in found.values():
        cuts += [*(unit for batches in each.phases.values() for unit in batches), *each.allowances.values()]
        maps += each.rate_maps.values()
        if each.truth:
            cuts += [*each.truth.curves, each.truth.variation]
            maps.append(each.truth.job_costs)
    driver.runner.complete("phases", cuts)
    driver.runner.complete("rates", maps)
    driver.folder.keep_only(PHASES, (unit.name for unit in cuts + maps))
    return found


def stored(driver: Driver, unit: Unit, from_bytes: Callable[[bytes], _Stored]) -> _Stored:
    try:
        return from_bytes(_content(driver, unit))
    except InputError as error:
        raise error.within(str(driver.folder.path / unit.name)) from None


def stored_table(driver: Driver, units: Sequence[Unit]) -> PhaseTable:
    return PhaseTable.merge([stored(driver, unit, PhaseTable.from_bytes) for unit in units])


def _content(driver: Driver, unit: Unit) -> bytes:
    return (driver.folder.path / unit.name).read_bytes()


def _contents(driver: Driver, units: Sequence[Unit]) -> list[bytes]:
    return [_content(driver, unit) for unit in units]


def _truth_kind(subjects: list[Subject], needed: list[Context]) -> TruthKind:
    """One kind for a whole platform, since a taskset mixes its benchmarks."""
    if all(subject.table is not None and subject.supply.keys() >= set(needed) for subject in subjects):
        return "table"
    if subjects[0].source == "simulated" and subjects[0].table is None:
        return "simulated host"
    if all({*subject.training, *subject.holdout} >= set(needed) for subject in subjects):
        return "measured runs"
    return "generated"


@dataclass(frozen=True)
class _UnitMaker:
    """Makes one subject's units. `needed` are the contexts that a core can be given, and the grid's maximum."""

    driver: Driver
    subject: Subject
    settings: TasksetSettings
    resources: Resources
    contexts_key: str
    needed: list[Context]
    batches: list[_GridBatch]
    kind: TruthKind

    def units(self) -> SubjectPhases:
        model, settings = self.driver.settings.model, self.settings
        # The best profiles come first: energy is compared with theirs.
        best = [] if self.kind == "generated" else [EMPIRICAL]
        names = list(dict.fromkeys([*best, model.main_method, *model.methods]))
        phases = {name: self._cuts(name, name, settings.rates, "profiles") for name in names}
        rate_maps = {name: self._rate_map(name, cuts) for name, cuts in phases.items()}
        has_margin = PRICED_DNA in settings.policies and self.resources.frequency_axis
        allowances = {name: self._allowances(name) for name in names} if has_margin else {}
        truth = self._truth(names[0]) if settings.on == "simulator" else None
        return SubjectPhases(phases, rate_maps, allowances, truth, self.kind)

    @property
    def _splits_runs(self) -> bool:
        """Whether the truth is made of runs, which the profiles under test should then not see."""
        return self.settings.on == "simulator" and self.kind in ("table", "measured runs")

    def _unit(self, name: str, inputs: object, function: Callable[..., bytes], *arguments: object) -> Unit:
        about = f"{self.subject.title}, {name.split('/')[0]}"
        return Unit(f"{PHASES}/{self.subject.slug}/{name}.npz", digest(inputs), about, function, arguments)

    def _cuts(self, name: str, profiles: str, rates: str | None, half: Half) -> list[Unit]:
        if profiles == EMPIRICAL:
            work = self._empirical(half if self._splits_runs else None)
        else:
            work = self._generated(profiles, rates)
        return [
            self._unit(f"{name}/{number:05}", (key, rates), function, *arguments, rates)
            for number, (key, function, arguments) in enumerate(work)
        ]

    def _rate_map(self, profiles: str, cuts: list[Unit]) -> Unit:
        # A method's phases at its training contexts come from all their runs, and half of those are the truth.
        shares_runs = self._splits_runs and profiles != EMPIRICAL and self.settings.rates == "mean"
        training = _ForOneUnit(self.driver.training_runs, self.subject) if shares_runs else None
        inputs = ([unit.key for unit in cuts], self.contexts_key, shares_runs)
        arguments = (_ForOneUnit(_contents, self.driver, cuts), training, self.resources)
        return self._unit(f"{profiles}/rates", inputs, scheduling_tasks.map_rates, *arguments)

    def _allowances(self, profiles: str) -> Unit:
        driver, subject = self.driver, self.subject
        key, model = driver.runs.content_key(subject, subject.training), None
        if profiles != EMPIRICAL and model_class(profiles).has_error_bars:
            key, model = model_key(driver, subject, profiles), _ForOneUnit(model_bytes, driver, subject, profiles)
        arguments = (_ForOneUnit(self._times_for_allowances), model, self.resources)
        inputs = (key, self.contexts_key, self.settings.on)
        return self._unit(f"{profiles}/allowances", inputs, scheduling_tasks.allow_for_errors, *arguments)

    def _times_for_allowances(self) -> RunTimes:
        """Simulated jobs vary as the other half of the runs does, which the policy must not know."""
        runs = self.driver.training_runs(self.subject)
        return RunTimes.of(half_of(runs, "profiles") if self.settings.on == "simulator" else runs)

    def _truth(self, profiles: str) -> SubjectTruth:
        driver, subject, resources = self.driver, self.subject, self.resources
        curves = self._cuts("truth", profiles, None, "truth")
        measured = [*subject.training, *subject.holdout]
        key = subject.series if subject.table else driver.runs.content_key(subject, measured)
        times = _ForOneUnit(lambda: RunTimes.of(subject.table or driver.runs.load(subject, measured)))
        inputs = (key, self.contexts_key)
        variation = self._unit("truth/variation", inputs, scheduling_tasks.vary, times, resources, "truth")
        totals = [axis.total for axis in resources.divided]
        priced = ([unit.key for unit in curves], variation.key, resources.cores, totals)
        arguments = (_ForOneUnit(_contents, driver, curves), _ForOneUnit(_content, driver, variation), resources)
        return SubjectTruth(
            curves, variation, self._unit("truth/costs", priced, scheduling_tasks.price_jobs, *arguments)
        )

    def _generated(self, method: str, rates: str | None) -> Iterator[_Batch]:
        driver, subject = self.driver, self.subject
        # The worst interval of noisy runs is far slower than that of a smooth profile, so the two would not compare.
        training = set() if rates == "worst" else set(subject.training)
        # The main method's phases may be exported. The others' are needed only where a core can be.
        whole = method == driver.settings.model.main_method
        for unit, batch in zip(generated_units(driver, subject, method), self.batches, strict=True):
            if contexts := batch.contexts if whole else batch.needed:
                measured = _ForOneUnit(driver.runs.load, subject, training.intersection(contexts))
                # The unit's key covers the training runs.
                key = unit.key if whole else digest(unit.key, self.contexts_key)
                yield (
                    key,
                    scheduling_tasks.phases_of_generated,
                    (_ForOneUnit(_content, driver, unit), measured, contexts),
                )

    def _empirical(self, half: Half | None) -> Iterator[_Batch]:
        driver, subject, workload = self.driver, self.subject, self.driver.campaign.workload
        for start in range(0, len(self.needed), BATCH_CONTEXTS):
            contexts = self.needed[start : start + BATCH_CONTEXTS]
            # The series names the platform, and so a table's content or the simulated host's revision.
            key = digest(subject.series, contexts)
            if self.kind == "simulated host":
                program = (subject.benchmark, workload.grid.axes, workload.counters, workload.interval)
                yield key, scheduling_tasks.phases_of_xeon, (*program, np.array(contexts))
            else:
                key = key if self.kind == "table" else driver.runs.content_key(subject, contexts)
                runs = _ForOneUnit(observed_runs, driver, subject, contexts)
                yield digest(key, half), scheduling_tasks.phases_of_runs, (runs, half)


def observed_runs(driver: Driver, subject: Subject, contexts: list[Context]) -> ProfileSet:
    """All the runs that there are of these contexts: a table's, whether the campaign replayed them or not."""
    return driver.runs.load(subject, contexts) if subject.table is None else subject.table.select(contexts)
