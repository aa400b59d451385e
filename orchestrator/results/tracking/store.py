"""Opening an MLflow store, and the campaign's experiment in it."""

import logging
import os
from typing import Any

from filelock import FileLock

from genprof.errors import InputError
from orchestrator.results.tracking.location import ARTIFACTS, DATABASE, OFFLINE, TrackingLocation, sqlite_uri
from orchestrator.results.tracking.relocation import follow_folder
from orchestrator.results.tracking.view import EXPERIMENT_TAGS

# A few quick retries get through a busy proxy. The tracker itself waits out a longer outage. Users' own values win.
_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_BACKOFF_JITTER": "0.5",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_RECORD_ENV_VARS_IN_MODEL_LOGGING": "false",
}


def configure_mlflow() -> None:
    """Call before MLflow is imported."""
    os.environ.update(OFFLINE)
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def open_experiment(location: TrackingLocation, name: str) -> tuple[Any, str]:
    """A client and the experiment's id. Campaigns that share an output folder may call this at the same time."""
    from mlflow import MlflowClient

    for library in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with FileLock(location.out / f".{DATABASE}.lock"):
        if not location.server:
            _create_database(location)
            follow_folder(location.out)
        client = MlflowClient(location.uri, registry_uri=location.uri)
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            # Without a server, MLflow would put artifacts in the working directory, which a Ray job throws away.
            served = location.uri.startswith(("http", "databricks"))
            artifacts = None if served else (location.out / ARTIFACTS).as_uri()
            return client, client.create_experiment(name, artifacts, EXPERIMENT_TAGS)
    if experiment.lifecycle_stage != "active":
        raise InputError(f"the experiment {name!r} is deleted. Restore it, or set another as mlflow.experiment")
    return client, experiment.experiment_id


def _create_database(location: TrackingLocation) -> None:
    """Build the schema aside: a database killed halfway through its migrations never opens again."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    database = location.out / DATABASE
    if database.exists():
        return
    unfinished = database.with_name(f".{DATABASE}.new")
    for leftover in location.out.glob(f"{unfinished.name}*"):
        leftover.unlink()
    engine = create_engine(sqlite_uri(unfinished))
    event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
    _initialize_tables(engine)
    engine.dispose()
    with unfinished.open("rb") as written:
        os.fsync(written.fileno())
    unfinished.rename(database)
