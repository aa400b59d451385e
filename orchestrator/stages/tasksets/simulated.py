"""Running the taskset study in the simulator."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby

from experiments.scheduling.power import busy_watts
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from orchestrator.campaign.keys import digest
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.phases import stored_table
from orchestrator.stages.tasksets.plan import StudyPlan
from orchestrator.store.units import Unit
from workers.tasks import scheduling as scheduling_tasks

SIMULATIONS = "simulations"
# Fixed, so that the files are the same on any cluster.
BLOCK_TASKSETS = 20


def run_in_simulator(driver: Driver, plans: Sequence[StudyPlan]) -> dict[StudyPlan, list[str]]:
    """The names of each plan's outcome files."""
    units = {plan: list(_units(plan)) for plan in plans}
    every = [unit for own in units.values() for unit in own]
    driver.runner.complete("tasksets", every)
    driver.folder.keep_only(SIMULATIONS, (unit.name for unit in every))
    return {plan: [unit.name for unit in own] for plan, own in units.items()}


def _truth(plan: StudyPlan) -> Truth:
    tables = {name: stored_table(plan.driver, phases.truth) for name, phases in plan.benchmarks.items()}
    return Truth.of(tables, plan.resources)


def _blocks(tasksets: Sequence[Taskset]) -> Iterator[list[Taskset]]:
    """Blocks never span utilizations, so that adding one leaves the others' files valid."""
    for _, group in groupby(tasksets, key=lambda taskset: taskset.utilization):
        alike = list(group)
        yield from (alike[start : start + BLOCK_TASKSETS] for start in range(0, len(alike), BLOCK_TASKSETS))


def _units(plan: StudyPlan) -> Iterator[Unit]:
    duration, watts = plan.settings.duration, busy_watts(plan.resources.frequencies, plan.settings.watts)
    truth = Deferred(_truth, plan)
    truth_keys = [unit.key for phases in plan.benchmarks.values() for unit in phases.truth]
    dna = {profiles: Deferred(plan.dna, profiles) for _, profiles in plan.configurations}
    blocks = [(block, digest(list(map(asdict, block)))) for block in _blocks(plan.tasksets)]
    for configuration in plan.configurations:
        policy, profiles = configuration
        inputs = digest(configuration, plan.dna_key(profiles), truth_keys, duration, watts.tolist())
        for block, content in blocks:
            yield Unit(
                f"{SIMULATIONS}/{plan.platform.name}/{policy}-{profiles}/{block[0].name}.parquet",
                digest(inputs, content),
                f"{policy}, {profiles}",
                scheduling_tasks.simulate_block,
                (block, configuration, dna[profiles], truth, duration, watts),
            )
