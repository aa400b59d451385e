"""The report's timelines: of the user's own tasks under each policy, or else of one of the random tasksets."""

from collections.abc import Callable, Iterator

import pandas as pd
import pyarrow as pa

from experiments.scheduling.outcome_file import read_outcomes
from experiments.scheduling.policy_names import EVEN
from experiments.scheduling.study import Configuration
from experiments.scheduling.summary import leading_policy, name_of
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.timeline import Timeline
from orchestrator.campaign.keys import digest
from orchestrator.stages.tasksets.results import PlatformResults
from orchestrator.store import layout
from orchestrator.store.exhibits import Picture
from orchestrator.store.units import Unit
from workers.tasks import scheduling as scheduling_tasks

_CAPTION = (
    "Above, when each task ran. Below, what each core was given, in the colour of its task; grey is an idle core. "
    "A few periods are shown: the first ones, or those around the first missed deadline."
)


def timeline_pictures(result: PlatformResults, platform: str, source: str) -> Iterator[Picture]:
    plan = result.plan
    for index, row in _shown_runs(result).iterrows():
        configuration = Configuration(row["policy"], row["profiles"])
        taskset = next(taskset for taskset in plan.tasksets if taskset.name == row["taskset"])
        function: Callable[..., bytes]
        arguments: tuple[object, ...]
        if plan.settings.on == "simulator":
            function, inputs = scheduling_tasks.draw_simulated_timeline, plan.simulation_key(configuration)
            known = (plan.deferred_dna[configuration.profiles], plan.deferred_truth)
            arguments = (taskset, configuration.policy, *known, plan.settings.duration, plan.driver.settings.seed)
        elif measured := _measured(result, taskset, result.files[index], row["decision_log"]):
            function, inputs, arguments = scheduling_tasks.draw_timeline, row["decision_log"], (measured,)
        else:
            continue
        title = f"Taskset {taskset.name} under {name_of(*configuration)}"
        file = layout.figure_file("tasksets", *([platform] if platform else []), f"timeline-{configuration.policy}")
        key = digest(inputs, result.key, title, source)
        yield Picture(Unit(file, key, title, function, (*arguments, title, source)), _CAPTION)


def _shown_runs(result: PlatformResults) -> pd.DataFrame:
    rows, method = result.tasksets, result.plan.driver.settings.model.main_method
    rows = rows[(rows["profiles"] == method) | (rows["policy"] == EVEN)]
    if result.plan.settings.tasks:
        return rows
    rows = rows[rows["policy"] == leading_policy(result.tasksets)]
    return rows[rows["utilization"] == result.shown_utilizations[-1]].head(1)


def _measured(result: PlatformResults, taskset: Taskset, outcome: str, log: str) -> Timeline | None:
    driver = result.plan.driver
    try:
        decisions = pd.read_parquet(driver.folder.path / log)
    except (OSError, pa.ArrowException):
        driver.board.warn(f"{driver.folder.path / log}: is missing or damaged, so its timeline is left out.")
        return None
    return Timeline.of(taskset, result.plan.resources, read_outcomes(driver.folder.path / outcome).jobs, decisions)
