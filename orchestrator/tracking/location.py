"""Where MLflow keeps its runs, worked out without importing it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"
# MLflow otherwise reports usage, and its server fetches a catalogue of language models.
OFFLINE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(str(database))}"


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^\s]*@", r"\1:***@", text)


@dataclass(frozen=True)
class TrackingLocation:
    """The server that the user named or, when `server` is None, the database in the output folder."""

    out: Path
    server: str | None

    @classmethod
    def find(cls, out: Path, campaign_uri: str | None = None) -> "TrackingLocation":
        return cls(out, campaign_uri or os.environ.get("MLFLOW_TRACKING_URI") or None)

    @property
    def uri(self) -> str:
        return self.server or sqlite_uri(self.out / DATABASE)

    def __str__(self) -> str:
        return without_password(self.server) if self.server else str(self.out / DATABASE)
