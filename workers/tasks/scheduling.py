"""The units that cut phases and simulate tasksets. Each returns the bytes of one file.

`rates` is "mean" or "worst" for phases, and None for the full detail by which simulated jobs advance.
"""

from experiments import xeon
from experiments.scheduling.outcome_file import outcome_bytes
from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.phases import every_interval, find_phases, with_measured
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import Configuration, simulate_tasksets
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.truth import Truth
from genprof.arrays import Floats
from genprof.formats.tables.table import read_table
from genprof.profiles import ProfileSet
from workers.tasks.file_bytes import read_by


def phases_of_runs(runs: ProfileSet, rates: str | None) -> bytes:
    return (find_phases(runs, rates) if rates else every_interval(runs)).to_bytes()


def phases_of_generated(parquet: bytes, measured: ProfileSet, rates: str | None) -> bytes:
    (runs,) = read_by(read_table, parquet, ".parquet").values()
    return phases_of_runs(with_measured(runs, measured), rates)


def phases_of_xeon(
    program: str, axes: tuple[str, ...], counters: tuple[str, ...], interval: float, contexts: Floats, rates: str | None
) -> bytes:
    """Of the simulated Xeon's runs without noise."""
    runs = (
        (context, 0, xeon.simulate_run(program, dict(zip(axes, context, strict=True)), None, interval))
        for context in contexts.tolist()
    )
    return phases_of_runs(ProfileSet.from_runs(axes, xeon.COUNTERS, runs).with_counters(counters), rates)


def map_rates(phases: list[bytes], resources: Resources) -> bytes:
    return RateMap.of(PhaseTable.merge([PhaseTable.from_bytes(batch) for batch in phases]), resources).to_bytes()


def simulate_block(
    tasksets: list[Taskset],
    configuration: Configuration,
    dna: DnaPolicies,
    truth: Truth,
    duration: float,
    watts: Floats,
) -> bytes:
    return outcome_bytes(simulate_tasksets(tasksets, configuration, dna, truth, duration, watts))
