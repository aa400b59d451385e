"""A finished campaign, as the report and MLflow present it."""

import math
import platform
from dataclasses import dataclass, field
from importlib.metadata import version

import pandas as pd

from genprof import __version__
from orchestrator.stages.driver import Driver
from orchestrator.stages.figures import Picture

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "ray", "mlflow")


def versions() -> dict[str, str]:
    return {"genprof": __version__, "python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


@dataclass(frozen=True)
class StudySummary:
    """What the taskset study adds. `tables` are by caption, and `notes` say how far the figures can be trusted."""

    source: str
    headline: str
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    metrics: dict[str, float]
    pictures: list[Picture]
    # Files and folders of the campaign folder, to log with the parent run.
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Results:
    driver: Driver
    accuracy: pd.DataFrame
    budget: pd.DataFrame
    pictures: list[Picture]
    study: StudySummary | None

    @property
    def source(self) -> str:
        return ", ".join(sorted(set(self.accuracy["source"])))

    def headlines(self) -> list[str]:
        """One sentence a platform, since their figures are never pooled."""
        rows = self.accuracy[self.accuracy["method"] == self.driver.settings.model.main_method]
        several = rows["platform"].nunique() > 1
        grid_size = len(self.driver.campaign.grid)
        return [
            (f"On {name}: " if several else "") + headline(part, grid_size) for name, part in rows.groupby("platform")
        ]


def headline(rows: pd.DataFrame, grid_size: int) -> str:
    """The result in some of accuracy.csv's rows, all of one method and platform."""
    means, first = rows.mean(numeric_only=True), rows.iloc[0]
    contexts = f"{means['contexts']:.0f} of {grid_size:,} contexts"
    if off_grid := math.ceil(means["contexts_off_grid"]):
        contexts = f"{means['contexts']:.0f} contexts, {off_grid} of them off the grid of {grid_size:,}"
    start = f"{first['method']}, trained on {contexts} ({first['source']})"
    saved = f"{means['time_saved']:.1%} of the measuring time saved"
    if pd.isna(means["dtw"]):
        expected = (
            f", expected execution-time error {means['expected_error']:.2%}" if means["expected_error"] >= 0 else ""
        )
        return f"{start}: no context held out to score on{expected}, {saved}."
    gain = means["improvement"]
    against = "" if pd.isna(gain) else f" ({abs(gain):.1%} {'below' if gain >= 0 else 'above'} the baseline's)"
    return f"{start}: DTW {means['dtw']:.4f}{against}, execution-time error {means['runtime_error']:.2%}, {saved}."
