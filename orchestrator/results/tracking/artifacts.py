"""Putting a run's files where MLflow serves them, one at a time, so that a fault costs no more than one file."""

import os
import posixpath
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from orchestrator.campaign.addresses import without_password

_TRIES = 3
_TOO_LARGE = 413
_PASSING_STATUSES = (408, 429, 502, 503, 504)
# So many refusals in a row mean that the server takes no file at all.
_MOST_REFUSALS_IN_A_ROW = 5


def files_of(artifacts: Iterable[tuple[Path, str]]) -> dict[str, Path]:
    """The files of (file or folder, where it goes) pairs, by their names in the run."""
    files: dict[str, Path] = {}
    for path, place in artifacts:
        if path.is_dir():
            inside = sorted(file for file in path.rglob("*") if file.is_file())
            files |= {posixpath.join(place or path.name, file.relative_to(path)): file for file in inside}
        else:
            files[posixpath.join(place, path.name)] = path
    return files


class Uploads:
    """What has been sent. It outlives a connection, so that logging goes on from where it stopped.

    `server` is the address of an MLflow server, if the runs are logged through one.
    """

    def __init__(self, server: str | None = None) -> None:
        self._server = server if server and server.startswith("http") else None
        # By run and name: the size and time of the file that was sent.
        self.sent: dict[tuple[str, str], tuple[int, int]] = {}
        self._refusals_in_a_row: list[str] = []
        # Why the server cannot show the files of this experiment, once that is known.
        self.unserved: str | None = None

    def send(self, client: Any, run: Any, files: Mapping[str, Path], unchanging: bool) -> dict[str, str]:
        """Returns the reason for each file that the run still lacks. Raises only while MLflow is out of reach.

        The files of an `unchanging` run are taken as sent if MLflow has them at the same size.
        """
        run_id, refused = run.info.run_id, {}
        stored = self._sizes(client, run, files) if unchanging else {}
        # The smallest goes first: it shows whether the server can serve it, before the large ones follow.
        for index, (name, path) in enumerate(sorted(files.items(), key=lambda item: item[1].stat().st_size)):
            state = path.stat().st_size, path.stat().st_mtime_ns
            if self.unserved:
                return dict.fromkeys(files, "the server cannot serve it")
            is_there = self.sent.get((run_id, name)) == state or stored.get(name) == state[0]
            if not is_there and (reason := self._send_one(client, run, name, path)):
                refused[name] = reason
                continue
            if index == 0:
                self._check_served(client, run, name, path)
            self.sent[run_id, name] = state
        stored = self._sizes(client, run, files)
        for name, path in files.items():
            if name not in refused and stored.get(name) != path.stat().st_size:
                del self.sent[run_id, name]
                refused[name] = "the server accepted it, but does not have it"
        return refused

    def _sizes(self, client: Any, run: Any, names: Iterable[str]) -> dict[str, int]:
        if root := self._local_folder(run):
            return {name: (root / name).stat().st_size for name in names if (root / name).is_file()}
        run_id = run.info.run_id
        try:
            folders = dict.fromkeys(map(posixpath.dirname, names))
            listed = (file for folder in folders for file in client.list_artifacts(run_id, folder or None))
            return {file.path: file.file_size for file in listed}
        except Exception:
            # A store that cannot be listed is an outage only if the rest of MLflow is down too.
            client.get_run(run_id)
            return {}

    def _local_folder(self, run: Any) -> Path | None:
        """The run's folder, if it is on this machine and no server stands in between."""
        uri = run.info.artifact_uri
        return Path(url2pathname(urlparse(uri).path)) if uri.startswith("file:") and not self._server else None

    def _send_one(self, client: Any, run: Any, name: str, path: Path) -> str | None:
        if len(self._refusals_in_a_row) >= _MOST_REFUSALS_IN_A_ROW:
            return self._refusals_in_a_row[-1]
        if (root := self._local_folder(run)) and _link(path, root / name):
            return None
        for _ in range(_TRIES):
            try:
                client.log_artifact(run.info.run_id, str(path), posixpath.dirname(name) or None)
                self._refusals_in_a_row.clear()
                return None
            # MLflow lets through the errors of every storage library under it.
            except Exception as error:
                if getattr(getattr(error, "response", None), "status_code", None) == _TOO_LARGE:
                    return "too large (413); raise the limit of the proxy in front of MLflow"
                reason = without_password(" ".join(str(error).split()))[:200]
            client.get_run(run.info.run_id)
        self._refusals_in_a_row.append(reason)
        return reason

    def _check_served(self, client: Any, run: Any, name: str, path: Path) -> None:
        """MLflow's client writes to a plain path, or to a bucket, without the server ever seeing the file."""
        from mlflow.utils.credentials import get_default_host_creds
        from mlflow.utils.rest_utils import http_request

        if not self._server or run.info.artifact_uri.startswith(("mlflow-artifacts:", "http")):
            return
        query = {"run_uuid": run.info.run_id, "path": name}
        credentials = get_default_host_creds(self._server)
        answer = http_request(credentials, "/get-artifact", "GET", params=query, raise_on_status=False)
        if answer.status_code in _PASSING_STATUSES:
            answer.raise_for_status()
        if answer.content != path.read_bytes():
            place = without_password(client.get_experiment(run.info.experiment_id).artifact_location)
            self.unserved = (
                f"the MLflow server cannot serve this campaign's files (it answers {answer.status_code}): the "
                f"experiment keeps them in {place}, which the driver writes to by itself. Only the metrics are logged. "
                "Name a new mlflow.experiment on a server that runs with --serve-artifacts, and run the same command."
            )


def _link(path: Path, target: Path) -> bool:
    """On one disk a file is stored once. The campaign replaces files and never edits them, so these stay."""
    with suppress(OSError):
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        os.link(path, target)
        return True
    return False
