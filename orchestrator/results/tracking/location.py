"""Where MLflow keeps its runs, worked out without importing it."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from genprof.errors import InputError
from orchestrator.campaign.addresses import is_full_address, without_password
from orchestrator.store.job_folder import is_thrown_away

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
# MLflow otherwise reports usage, and its server fetches a catalogue of language models.
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(str(database))}"


@dataclass(frozen=True)
class TrackingLocation:
    """The server that the user named or, when `server` is None, the database in the output folder."""

    out: Path
    server: str | None

    @classmethod
    def find(cls, out: Path, campaign_uri: str | None = None) -> "TrackingLocation":
        server = campaign_uri or os.environ.get("MLFLOW_TRACKING_URI") or None
        if server and not is_full_address(server) and is_thrown_away(Path.cwd()):
            raise InputError(
                f"MLFLOW_TRACKING_URI={server}: lies in the Ray job's working directory, which Ray deletes. "
                'Write "http://HOST:5000" or "sqlite:////full/path/mlflow.db".'
            )
        return cls(out, server)

    @property
    def uri(self) -> str:
        return self.server or sqlite_uri(self.out / DATABASE)

    def __str__(self) -> str:
        return without_password(self.server) if self.server else str(self.out / DATABASE)
