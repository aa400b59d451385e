"""Gathering the study's outcome files into tasksets.csv and jobs.parquet."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.scheduling.outcome_file import read_outcomes, read_taskset_rows
from experiments.scheduling.response_times import response_quantiles, shown_utilizations
from genprof.errors import GenprofError
from genprof.formats.atomic import atomic_path
from orchestrator.campaign.keys import digest
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.on_hosts import for_report
from orchestrator.stages.tasksets.plan import StudyPlan
from orchestrator.store.layout import TASKSETS

JOBS = "jobs.parquet"
# What jobs.parquet was made from, so that an unchanged study does not write it again.
_JOBS_STAMP = ".jobs.json"


@dataclass(frozen=True)
class PlatformResults:
    """A platform's rows of tasksets.csv, and each row's outcome file. `key` changes when one of those files does."""

    plan: StudyPlan
    tasksets: pd.DataFrame
    files: pd.Series
    key: str

    @property
    def shown_utilizations(self) -> list[float]:
        # Chosen among those that ran: on hosts, every run of a utilization may have been given up.
        return shown_utilizations(sorted(set(self.tasksets["utilization"])), self.plan.settings.cores)

    @property
    def responses(self) -> pd.DataFrame:
        """The quantiles of the response times at the shown utilizations. This reads their jobs."""
        names = self.files[self.tasksets["utilization"].isin(self.shown_utilizations)].unique()
        return response_quantiles(
            pd.concat([read_outcomes(self.plan.driver.folder.path / name).jobs for name in names])
        )


def remove_results(driver: Driver) -> None:
    """They would pass for the results of a campaign that no longer has tasksets. What they were made from stays."""
    for name in (TASKSETS, JOBS, _JOBS_STAMP):
        (driver.folder.path / name).unlink(missing_ok=True)


def write_results(driver: Driver, files: Mapping[StudyPlan, Sequence[str]]) -> list[PlatformResults]:
    """`files` names each plan's outcome files, in the order of its configurations. A file holds one utilization."""
    if not any(files.values()):
        remove_results(driver)
        raise GenprofError(f"no taskset ran to its end. {' '.join(driver.failures[-1:])}".strip())
    results = [_gather(plan, names) for plan, names in files.items() if names]
    jobs, key = driver.folder.path / JOBS, digest([result.key for result in results])
    if not jobs.is_file() or driver.folder.read_json(_JOBS_STAMP) != {"key": key, "size": jobs.stat().st_size}:
        (driver.folder.path / _JOBS_STAMP).unlink(missing_ok=True)
        _write_jobs(driver, files)
        driver.folder.write_json(_JOBS_STAMP, {"key": key, "size": jobs.stat().st_size})
    driver.folder.write_csv(TASKSETS, pd.concat([result.tasksets for result in results]))
    return results


def _write_jobs(driver: Driver, files: Mapping[StudyPlan, Sequence[str]]) -> None:
    writer = None
    with atomic_path(driver.folder.path / JOBS) as partial, partial.open("wb") as file, ExitStack() as closing:
        for plan, names in files.items():
            for name in names:
                frame = read_outcomes(driver.folder.path / name).jobs.assign(platform=plan.platform.name)
                jobs = pa.Table.from_pandas(frame, preserve_index=False)
                writer = writer or closing.enter_context(pq.ParquetWriter(file, jobs.schema))
                writer.write_table(jobs)


def _gather(plan: StudyPlan, names: Sequence[str]) -> PlatformResults:
    rows, files, content = [], [], hashlib.sha256()
    for name in names:
        path = plan.driver.folder.path / name
        own = read_taskset_rows(path)
        rows += own
        files += [name] * len(own)
        content.update(path.read_bytes())
    tasksets = pd.DataFrame(rows)
    if plan.settings.on == "hosts":
        tasksets = for_report(tasksets, plan.settings.duration)
    else:
        tasksets["demand"] = tasksets["taskset"].map(plan.demands())
    key = digest(plan.platform.name, content.hexdigest())
    return PlatformResults(plan, tasksets.assign(**_labels(plan)), pd.Series(files), key)


def _labels(plan: StudyPlan) -> dict[str, object]:
    simulated = plan.settings.on == "simulator"
    return {
        "truth": plan.truth_kind if simulated else "hosts",
        "optimistic": simulated and plan.truth_kind == "generated",
        "profile_source": plan.platform.source,
        "platform": plan.platform.name,
    }
