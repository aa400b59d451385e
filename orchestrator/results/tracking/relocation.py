"""Letting the embedded database follow its output folder. MLflow stores full paths, and has no call to change them."""

import sqlite3
from contextlib import closing
from pathlib import Path

from orchestrator.results.tracking.location import ARTIFACTS, DATABASE


def follow_folder(out: Path) -> None:
    """Point the artifacts at `out`, if it was moved or copied since they were logged."""
    here = (out / ARTIFACTS).as_uri()
    with closing(sqlite3.connect(out / DATABASE, timeout=20)) as database, database:
        moved = database.execute(
            "SELECT experiment_id, artifact_location FROM experiments "
            "WHERE artifact_location GLOB ? AND artifact_location != ?",
            (f"file:*/{ARTIFACTS}", here),
        )
        for experiment, before in moved.fetchall():
            database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (here, experiment))
            database.execute(
                "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                "WHERE experiment_id = ? AND artifact_uri = ? || '/' || run_uuid || '/artifacts'",
                (here, experiment, before),
            )
