"""What the stages leave for the report and MLflow to show, beside the tables in the folder."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from orchestrator.campaign.subjects import Subject
from orchestrator.store.units import Unit


@dataclass(frozen=True)
class Picture:
    """A figure's unit, and what it shows. `subject` and `method` are None where it shows them all."""

    unit: Unit
    caption: str
    subject: Subject | None = None
    method: str | None = None


@dataclass(frozen=True)
class TrustCheck:
    """One row of "Can I trust this?". "handled" means that something was wrong, and that the results are free of it.

    Each of `warnings` is a reason for doubt that remains; `notes` only tell what happened.
    """

    topic: str
    summary: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    metrics: dict[str, float] = field(default_factory=dict)
    otherwise: Literal["ok", "handled", "not checked"] = "ok"

    @property
    def verdict(self) -> str:
        return "warning" if self.warnings else self.otherwise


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
