"""Scoring on the held-out contexts: the paper's Table I and Figure 7, and the measuring time saved."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.accuracy import budget_sizes, improvement, mean_errors
from experiments.grid_summary import GridSummary
from genprof.formats.tables.table import read_csv
from orchestrator.campaign.keys import digest
from orchestrator.campaign.settings import REFERENCES
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Deferred
from orchestrator.stages.driver import Driver
from orchestrator.stages.fit import fit_options, model_bytes
from orchestrator.stages.generate import summary_units
from orchestrator.store import layout
from orchestrator.store.units import Unit
from workers.tasks import profiles as profile_tasks

ACCURACY_COLUMNS = [
    *("benchmark", "method", "contexts", "dtw", "runtime_error", "improvement", "improvement_over_nearest"),
    *("baseline_dtw", "nearest_dtw", "worst_runtime_error", "interval_coverage", "interval_width", "expected_error"),
    *("holdout", "runs", "measuring_seconds", "exhaustive_seconds", "time_saved", "contexts_off_grid"),
    *("dtw_method", "platform", "source", "baseline_runtime_error", "nearest_runtime_error", "planning"),
]
BUDGET_COLUMNS = [
    *("benchmark", "method", "contexts", "share_of_contexts", "share_of_time", "measuring_seconds"),
    *("dtw", "runtime_error", "dtw_method", "platform", "source"),
]


def evaluate(driver: Driver) -> None:
    units = [unit for subject in driver.subjects if subject.holdout for unit in _score_units(driver, subject)]
    driver.runner.complete("evaluate", units)
    driver.folder.keep_only("scores", (unit.name for unit in units))
    accuracy, budget, contexts, estimates = [], [], [], []
    for subject in driver.subjects:
        summary = grid_summary(driver, subject)
        seconds = _seconds_by_context(driver, subject)
        labels = {"benchmark": subject.benchmark, "platform": subject.platform.name, "source": subject.source}
        training = seconds[: len(subject.training)].assign(off_grid=subject.off_grid(subject.training))
        off_grid_seconds = training.loc[training["off_grid"], "measuring_seconds"].sum()
        exhaustive = summary.runtime.sum() * training["runs"].mean() + off_grid_seconds
        accuracy += [row | labels for row in _accuracy_rows(driver, subject, summary, training, exhaustive)]
        budget += [row | labels for row in _budget_rows(driver, subject, training, exhaustive)]
        contexts.append(seconds.assign(**labels))
        estimates.append(_estimates(driver, subject, summary).assign(**labels))
    driver.folder.write_csv(layout.ACCURACY, pd.DataFrame(accuracy, columns=ACCURACY_COLUMNS))
    driver.folder.write_csv(layout.BUDGET, pd.DataFrame(budget, columns=BUDGET_COLUMNS))
    for name, frames in ((layout.CONTEXTS, contexts), (layout.ESTIMATES, estimates)):
        table = pd.concat(frames)
        driver.folder.write_csv(name, table[["benchmark", *table.columns.drop("benchmark")]])


def summary_files(driver: Driver, subject: Subject) -> list[Path]:
    return [driver.folder.path / unit.name for unit in summary_units(driver, subject)]


def grid_summary(driver: Driver, subject: Subject) -> GridSummary:
    return GridSummary.load(summary_files(driver, subject))


def read_results(driver: Driver, name: str) -> pd.DataFrame:
    return read_csv(driver.folder.path / name, text_columns=("benchmark", "platform"))


def read_scores(driver: Driver, subject: Subject, method: str, contexts: int | None = None) -> pd.DataFrame:
    return read_csv(driver.folder.path / layout.scores_file(subject.slug, method, contexts))


def _smaller_sizes(driver: Driver, subject: Subject) -> list[int]:
    return budget_sizes(len(subject.training), driver.settings.model.budget_steps)


def _score_units(driver: Driver, subject: Subject) -> Iterator[Unit]:
    model = driver.settings.model
    holdout = Deferred(driver.holdout_runs, subject)
    options = (model.readout, model.dtw, subject.source)
    for size in (None, *_smaller_sizes(driver, subject)):
        contexts = subject.training[:size]
        training = Deferred(driver.runs.load, subject, contexts)
        inputs = (
            driver.runs.content_key(subject, contexts),
            driver.runs.content_key(subject, subject.holdout),
            options,
        )
        for method in model.methods if size else dict.fromkeys([*model.methods, *REFERENCES]):
            keywords = fit_options(driver, subject, method)
            head = (
                layout.scores_file(subject.slug, method, size),
                digest(inputs, method, keywords),
                f"{subject.title}, {method}",
            )
            if size is None and method in model.methods:
                stored = Deferred(model_bytes, driver, subject, method)
                yield Unit(*head, profile_tasks.score_stored, (stored, holdout, *options))
            else:
                yield Unit(*head, profile_tasks.score_fresh, (training, method, keywords, holdout, *options))


def _seconds_by_context(driver: Driver, subject: Subject) -> pd.DataFrame:
    """The measured contexts, training first and in the order chosen."""
    rows = []
    for role, contexts in (("training", subject.training), ("holdout", subject.holdout)):
        for context in contexts:
            durations = [run.seconds for run in driver.runs.facts(subject, [context])]
            rows.append((*context, role, len(durations), sum(durations)))
    return pd.DataFrame(rows, columns=[*subject.grid.axes, "role", "runs", "measuring_seconds"])


def _accuracy_rows(
    driver: Driver, subject: Subject, summary: GridSummary, training: pd.DataFrame, exhaustive: float
) -> Iterator[dict[str, Any]]:
    spent = training["measuring_seconds"].sum()
    for method in driver.settings.model.methods:
        row = {
            "method": method,
            "contexts": len(subject.training),
            "planning": subject.planning,
            "holdout": len(subject.holdout),
            "runs": training["runs"].sum(),
            "measuring_seconds": spent,
            "exhaustive_seconds": exhaustive,
            "time_saved": 1 - spent / exhaustive,
            "contexts_off_grid": training["off_grid"].sum(),
        }
        if method == driver.settings.model.main_method:
            row["expected_error"] = summary.expected_error.mean()
        if subject.holdout:
            row |= mean_errors(read_scores(driver, subject, method))
            for name in REFERENCES:
                scores = read_scores(driver, subject, name)
                row |= {f"{name}_{error}": scores[error].mean() for error in ("dtw", "runtime_error")}
            row["improvement"] = improvement(row["dtw"], row["baseline_dtw"])
            row["improvement_over_nearest"] = improvement(row["dtw"], row["nearest_dtw"])
        yield row


def _budget_rows(
    driver: Driver, subject: Subject, training: pd.DataFrame, exhaustive: float
) -> Iterator[dict[str, Any]]:
    for method in driver.settings.model.methods if subject.holdout else ():
        for size in (*_smaller_sizes(driver, subject), None):
            used = training[:size]
            yield mean_errors(read_scores(driver, subject, method, size)) | {
                "method": method,
                "contexts": len(used),
                "share_of_contexts": len(used) / (len(subject.grid) + training["off_grid"].sum()),
                "measuring_seconds": used["measuring_seconds"].sum(),
                "share_of_time": used["measuring_seconds"].sum() / exhaustive,
            }


def _estimates(driver: Driver, subject: Subject, summary: GridSummary) -> pd.DataFrame:
    low, median, high = summary.quantiles.T
    return pd.DataFrame(summary.contexts, columns=list(subject.grid.axes)).assign(
        method=driver.settings.model.main_method,
        generated_runtime=summary.runtime,
        runtime_q05=low,
        runtime_q50=median,
        runtime_q95=high,
        expected_error=summary.expected_error,
    )
