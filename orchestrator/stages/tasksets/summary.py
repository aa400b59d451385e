"""The study as the report and MLflow show it."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd

from experiments.figures import scheduling as figures
from experiments.scheduling import summary
from experiments.scheduling.study import DVFS_DNA, EVEN, STATIC_DNA
from orchestrator.campaign.keys import digest
from orchestrator.stages.tasksets.on_hosts_summary import (
    host_notes,
    measured_overheads,
    overhead_metrics,
    overheads_for_people,
)
from orchestrator.stages.tasksets.results import JOBS, PlatformResults
from orchestrator.store import layout
from orchestrator.store.exhibits import Picture, StudySummary
from orchestrator.store.units import Unit
from workers.tasks import figures as figure_tasks

_TRUTHS = {
    "table": "Simulated jobs advance by the whole {source} table; the allocator sees only the profiles under test.",
    "measured runs": "Simulated jobs advance by the measured runs; the allocator sees only the profiles under test.",
    "simulated host": "Jobs advance by the noise-free simulated host; the allocator sees only the profiles under test.",
    "generated": "These results are optimistic: too few contexts were measured to simulate from, so jobs advance by "
    "the {method} profiles, whose errors therefore do not show.",
}


def summarize_study(results: Sequence[PlatformResults]) -> StudySummary:
    several = len(results) > 1
    headlines, notes, tables = [], [], {}
    metrics: dict[str, float] = {}
    pictures: list[Picture] = []
    for result in results:
        plan, source = result.plan, _source(result)
        name = plan.platform.name if several else ""
        on = f"On {name}: " if name else ""
        table = summary.summarize(result.tasksets, plan.settings.cores)
        headlines.append(on + summary.headline(table, plan.driver.settings.model.main_method, source))
        notes += [on + note for note in _notes(result)]
        tables[f"{on}Policies and profiles ({source})"] = _for_people(table, plan.settings.cores)
        prefix = f"tasksets/{name}/" if name else "tasksets/"
        metrics |= {prefix + key: value for key, value in summary.metrics(table).items()}
        if plan.settings.on == "hosts":
            costs = measured_overheads(result)
            tables[f"{on}Overheads in µs (measured)"] = overheads_for_people(costs)
            metrics |= {prefix + key: value for key, value in overhead_metrics(costs).items()}
        pictures += _pictures(result, name)
    return StudySummary(
        source=results[0].tasksets["source"].iloc[0],
        headline=" ".join(headlines),
        notes=notes,
        tables=tables,
        metrics=metrics,
        pictures=pictures,
        files=[layout.TASKSETS, JOBS, *(result.plan.tasksets_file for result in results)],
    )


def _source(result: PlatformResults) -> str:
    first = result.tasksets.iloc[0]
    origin = "" if first["profile_source"] == first["source"] else f" from {first['profile_source']} profiles"
    return f"{first['source']}{origin}{', optimistic' if first['optimistic'] else ''}"


def _notes(result: PlatformResults) -> Iterator[str]:
    plan, settings = result.plan, result.plan.settings
    yield (
        f"{len(plan.tasksets):,} tasksets of {settings.duration:g} s under {settings.cores}-core global EDF. "
        "A taskset counts as schedulable if none of its jobs was late, which is an observation and no guarantee."
    )
    tasks = [task for taskset in plan.tasksets for task in taskset.tasks]
    if (once := sum(task.jobs(settings.duration) == 1 for task in tasks) / len(tasks)) > 0.5:
        yield (
            f"{once:.0%} of the tasks release only one job in that time, so overload has little chance to show. "
            "Raise tasksets.duration."
        )
    if settings.on == "simulator":
        yield _TRUTHS[plan.truth_kind].format(
            source=plan.platform.source, method=plan.driver.settings.model.main_method
        )
        power = "the campaign's watts" if settings.watts else "an assumed power model"
        yield f"Reallocating, preempting and migrating cost nothing in the simulator, and energy comes from {power}."
    else:
        yield from host_notes(result)
    if result.tasksets["energy"].isna().all():
        return
    reference = summary.name_of(STATIC_DNA, summary.reference_profiles(result.tasksets))
    yield f"Energy saved is the mean over tasksets, each against its own energy above idle under {reference}."


def _for_people(table: pd.DataFrame, cores: int) -> pd.DataFrame:
    percentages = {
        "schedulable": "schedulable (%)",
        "schedulable_heavy": f"from utilization {summary.HEAVY_LOAD * cores:g} (%)",
        "jobs_missed": "late jobs (%)",
        "energy_saved": "energy saved (%)",
    }
    shown = table.assign(profiles=table["profiles"].where(table["policy"] != EVEN, "none"))
    shown[list(percentages)] = (100 * shown[list(percentages)]).round(1)
    return shown.rename(columns=percentages).dropna(axis="columns", how="all")


def _pictures(result: PlatformResults, platform: str) -> Iterator[Picture]:
    source = ", ".join(filter(None, [_source(result), platform]))

    def picture(name: str, caption: str, figure: Callable[..., object], table: pd.DataFrame) -> Picture:
        file = layout.figure_file("tasksets", *([platform] if platform else []), name)
        key = digest(table.to_csv(index=False), source)
        return Picture(Unit(file, key, name, figure_tasks.draw, (figure, table, source)), caption)

    rows = result.tasksets
    yield picture("schedulability", "Tasksets in which no job was late.", figures.schedulability, rows)
    caption = "Job response time over deadline. Jobs to the right of the dashed line were late."
    yield picture("response-times", caption, figures.response_times, result.responses)
    if summary.with_verdicts(rows).query(f"policy == '{DVFS_DNA}'")["energy_saved"].notna().any():
        yield picture("energy", "Energy saved by lowering the frequency phase by phase.", figures.energy_saved, rows)
