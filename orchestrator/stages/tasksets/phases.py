"""Cutting every kind of profile into phases, and mapping their rates for the allocator."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import ray

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import EMPIRICAL
from genprof.errors import InputError
from genprof.grid import Context, as_context
from genprof.profiles import ProfileSet
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.campaign.tasksets import TasksetSettings
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.generate import BATCH_CONTEXTS, batches, generated_units
from orchestrator.store.units import Unit
from workers.tasks import scheduling as scheduling_tasks

PHASES = "phases"
# What simulated jobs advance by. Only "generated" is no independent check of the profiles under test.
TruthKind = Literal["table", "simulated host", "measured runs", "generated"]
# A key, and a function with all its arguments but the kind of rate.
_Batch = tuple[str, Callable[..., bytes], tuple[object, ...]]


@dataclass(frozen=True)
class SubjectPhases:
    """The units that hold a subject's phases and rate maps, by profiles, and its truth."""

    phases: dict[str, list[Unit]]
    rate_maps: dict[str, Unit]
    truth: list[Unit]
    truth_kind: TruthKind


class _ForOneUnit(Deferred):
    """Leaves the object store with the only unit that takes it: together, these are a whole grid of profiles."""

    @property
    def reference(self) -> "ray.ObjectRef":
        return ray.put(self._load())


def cut_phases(driver: Driver, settings: TasksetSettings, resources: Resources) -> dict[Subject, SubjectPhases]:
    needed = sorted({*map(as_context, resources.contexts()), resources.grid.maximum})
    found = {}
    for subject in driver.subjects:
        peers = [peer for peer in driver.subjects if peer.platform == subject.platform]
        found[subject] = _subject_units(driver, subject, settings, resources, needed, _truth_kind(peers, needed))
    cuts = [unit for each in found.values() for batch in (*each.phases.values(), each.truth) for unit in batch]
    maps = [unit for each in found.values() for unit in each.rate_maps.values()]
    driver.runner.complete("phases", cuts)
    driver.runner.complete("rates", maps)
    driver.folder.keep_only(PHASES, (unit.name for unit in cuts + maps))
    return found


def stored_table(driver: Driver, units: Sequence[Unit]) -> PhaseTable:
    tables = []
    for unit in units:
        try:
            tables.append(PhaseTable.from_bytes(_content(driver, unit)))
        except InputError as error:
            raise error.within(str(driver.folder.path / unit.name)) from None
    return PhaseTable.merge(tables)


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


def _subject_units(
    driver: Driver,
    subject: Subject,
    settings: TasksetSettings,
    resources: Resources,
    needed: list[Context],
    kind: TruthKind,
) -> SubjectPhases:
    model = driver.settings.model

    def units(name: str, profiles: str, rates: str | None) -> list[Unit]:
        work = (
            _empirical(driver, subject, needed, kind)
            if profiles == EMPIRICAL
            else _generated(driver, subject, profiles, rates)
        )
        return [
            Unit(
                f"{PHASES}/{subject.slug}/{name}/{number:05}.npz",
                digest(key, rates),
                f"{subject.title}, {profiles}",
                function,
                (*arguments, rates),
            )
            for number, (key, function, arguments) in enumerate(work)
        ]

    # The best profiles come first: energy is compared with theirs.
    names = list(dict.fromkeys([*([] if kind == "generated" else [EMPIRICAL]), model.main_method, *model.methods]))
    phases = {name: units(name, name, settings.rates) for name in names}
    rate_maps = {
        name: Unit(
            f"{PHASES}/{subject.slug}/{name}/rates.npz",
            digest([unit.key for unit in cuts], resources.shape, resources.contexts().tolist()),
            f"{subject.title}, {name}",
            scheduling_tasks.map_rates,
            (_ForOneUnit(_contents, driver, cuts), resources),
        )
        for name, cuts in phases.items()
    }
    return SubjectPhases(phases, rate_maps, units("truth", names[0], None) if settings.on == "simulator" else [], kind)


def _generated(driver: Driver, subject: Subject, method: str, rates: str | None) -> Iterator[_Batch]:
    # The worst interval of noisy runs is far slower than that of a smooth profile, so the two would not compare.
    training = set() if rates == "worst" else set(subject.training)
    for unit, contexts in zip(generated_units(driver, subject, method), batches(subject.grid), strict=True):
        measured = training.intersection(map(as_context, contexts.tolist()))
        arguments = _ForOneUnit(_content, driver, unit), _ForOneUnit(driver.runs.load, subject, measured)
        # The unit's key covers the training runs.
        yield unit.key, scheduling_tasks.phases_of_generated, arguments


def _empirical(driver: Driver, subject: Subject, needed: list[Context], kind: TruthKind) -> Iterator[_Batch]:
    workload = driver.campaign.workload
    for start in range(0, len(needed), BATCH_CONTEXTS):
        contexts = needed[start : start + BATCH_CONTEXTS]
        # The series names the platform, and so a table's content or the simulated host's revision.
        key = digest(subject.series, contexts)
        if kind == "simulated host":
            program = (subject.benchmark, workload.grid.axes, workload.counters, workload.interval)
            yield key, scheduling_tasks.phases_of_xeon, (*program, np.array(contexts))
        else:
            key = key if kind == "table" else driver.runs.content_key(subject, contexts)
            yield key, scheduling_tasks.phases_of_runs, (_ForOneUnit(observed_runs, driver, subject, contexts),)


def observed_runs(driver: Driver, subject: Subject, contexts: list[Context]) -> ProfileSet:
    """All the runs that there are of these contexts: a table's, whether the campaign replayed them or not."""
    return driver.runs.load(subject, contexts) if subject.table is None else subject.table.select(contexts)
