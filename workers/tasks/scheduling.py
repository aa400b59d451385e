"""The units that cut phases and simulate tasksets. Each returns the bytes of one file.

`rates` is "mean" or "worst" for phases, and None for the full detail by which simulated jobs advance.
"""

import warnings

from experiments import xeon
from experiments.scheduling.margin import allowances
from experiments.scheduling.outcome_file import outcome_bytes
from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.phases import every_interval, find_phases, with_measured
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.prices import least_job_costs
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.storage import pack_values
from experiments.scheduling.study import Configuration, margin_for, simulate_tasksets, tables_for
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.timeline import Timeline
from experiments.scheduling.truth import Truth
from experiments.scheduling.variation import Half, RunTimes, Variation, half_of
from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.formats.tables.table import read_table
from genprof.grid import Context
from genprof.profiles import ProfileSet
from workers.tasks.file_bytes import read_by
from workers.tasks.profiles import model_from


def phases_of_runs(runs: ProfileSet, half: Half | None, rates: str | None) -> bytes:
    runs = half_of(runs, half) if half else runs
    return (find_phases(runs, rates) if rates else every_interval(runs)).to_bytes()


def phases_of_generated(parquet: bytes, measured: ProfileSet, contexts: list[Context], rates: str | None) -> bytes:
    (runs,) = read_by(read_table, parquet, ".parquet").values()
    return phases_of_runs(with_measured(runs.select(contexts), measured), None, rates)


def phases_of_xeon(
    program: str, axes: tuple[str, ...], counters: tuple[str, ...], interval: float, contexts: Floats, rates: str | None
) -> bytes:
    """Of the simulated Xeon's runs without noise."""
    runs = (
        (context, 0, xeon.simulate_run(program, dict(zip(axes, context, strict=True)), None, interval))
        for context in contexts.tolist()
    )
    return phases_of_runs(ProfileSet.from_runs(axes, xeon.COUNTERS, runs).with_counters(counters), None, rates)


def vary(runs: RunTimes, resources: Resources, half: Half | None) -> bytes:
    return Variation.of(runs, resources, half).to_bytes()


def allow_for_errors(training: RunTimes, model: bytes | None, resources: Resources) -> bytes:
    # Generating has already warned of contexts outside the measured range.
    with warnings.catch_warnings(action="ignore", category=GenprofWarning):
        return pack_values(allowances(training, model_from(model) if model else None, resources))


def map_rates(phases: list[bytes], training: ProfileSet | None, resources: Resources) -> bytes:
    """At the contexts of `training`, the half of its runs that is not the truth takes the place of `phases`."""
    tables = list(map(PhaseTable.from_bytes, phases))
    if training:
        tables.append(find_phases(half_of(training, "profiles")))
    return RateMap.of(PhaseTable.merge(tables), resources).to_bytes()


def price_jobs(truth: list[bytes], variation: bytes, resources: Resources) -> bytes:
    table = PhaseTable.merge(list(map(PhaseTable.from_bytes, truth)))
    return pack_values(least_job_costs(table, Variation.from_bytes(variation), resources))


def simulate_block(
    tasksets: list[Taskset], configuration: Configuration, dna: DnaPolicies, truth: Truth, duration: float, seed: int
) -> bytes:
    return outcome_bytes(simulate_tasksets(tasksets, configuration, dna, truth, duration, dna.watts, seed))


def draw_timeline(run: Timeline, title: str, source: str) -> bytes:
    from experiments.figures.style import png_bytes
    from experiments.figures.timeline import timeline

    return png_bytes(timeline(run, title, source))


def draw_simulated_timeline(
    taskset: Taskset, policy: str, dna: DnaPolicies, truth: Truth, duration: float, seed: int, title: str, source: str
) -> bytes:
    tables = tables_for(policy, dna, taskset, margin_for(policy, dna, taskset, duration))
    return draw_timeline(Timeline.simulated(taskset, tables, truth, duration, seed), title, source)
