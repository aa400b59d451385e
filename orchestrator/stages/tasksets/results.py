"""Gathering the study's outcome files into tasksets.csv and jobs.parquet."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.scheduling.outcome_file import read_outcomes
from experiments.scheduling.response_times import response_quantiles, shown_utilizations
from genprof.errors import GenprofError
from genprof.formats.atomic import atomic_path
from genprof.formats.tables.table import write_csv
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.plan import StudyPlan
from orchestrator.store.layout import TASKSETS

JOBS = "jobs.parquet"


@dataclass(frozen=True)
class PlatformResults:
    """A platform's rows of tasksets.csv, and the quantiles of its response times at a few utilizations."""

    plan: StudyPlan
    tasksets: pd.DataFrame
    responses: pd.DataFrame


def remove_results(driver: Driver) -> None:
    """They would pass for the results of a campaign that no longer has tasksets. What they were made from stays."""
    for name in (TASKSETS, JOBS):
        (driver.folder.path / name).unlink(missing_ok=True)


def write_results(driver: Driver, files: Mapping[StudyPlan, Sequence[str]]) -> list[PlatformResults]:
    """`files` names each plan's outcome files, in the order of its configurations."""
    if not any(files.values()):
        remove_results(driver)
        raise GenprofError(f"no taskset ran to its end. {' '.join(driver.failures[-1:])}".strip())
    rows: dict[str, pd.DataFrame] = {}
    writer = None
    with atomic_path(driver.folder.path / JOBS) as partial, partial.open("wb") as file, ExitStack() as closing:
        for plan, names in files.items():
            for name in names:
                outcomes = read_outcomes(driver.folder.path / name)
                jobs = pa.Table.from_pandas(outcomes.jobs.assign(platform=plan.platform.name), preserve_index=False)
                writer = writer or closing.enter_context(pq.ParquetWriter(file, jobs.schema))
                writer.write_table(jobs)
                rows[name] = outcomes.tasksets
    results = [_gather(plan, {name: rows[name] for name in names}) for plan, names in files.items() if names]
    write_csv(driver.folder.path / TASKSETS, pd.concat([result.tasksets for result in results]))
    return results


def _gather(plan: StudyPlan, rows: Mapping[str, pd.DataFrame]) -> PlatformResults:
    """`rows` are by outcome file, and a file holds one utilization."""
    tasksets = pd.concat(rows.values(), ignore_index=True).assign(**_labels(plan))
    # Chosen among those that ran: on hosts, every run of a utilization may have been given up.
    shown = shown_utilizations(sorted(set(tasksets["utilization"])), plan.settings.cores)
    names = [name for name, own in rows.items() if own["utilization"].iloc[0] in shown]
    jobs = pd.concat([read_outcomes(plan.driver.folder.path / name).jobs for name in names])
    return PlatformResults(plan, tasksets, response_quantiles(jobs))


def _labels(plan: StudyPlan) -> dict[str, object]:
    simulated = plan.settings.on == "simulator"
    return {
        "truth": plan.truth_kind if simulated else "hosts",
        "optimistic": simulated and plan.truth_kind == "generated",
        "profile_source": plan.platform.source,
        "platform": plan.platform.name,
    }
