"""`genprof ui`"""

import argparse
import os
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from genprof.errors import InputError
from orchestrator.commands.out_option import add_out_option, output_folder
from orchestrator.results.tracking.location import ARTIFACTS, DATABASE, OFFLINE, TrackingLocation
from orchestrator.results.tracking.relocation import follow_folder
from orchestrator.results.tracking.view import runs_page

# Its services for language models would start half a dozen more processes.
_SERVER_VARIABLES = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "PYTHONWARNINGS": "ignore",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_out_option(parser)
    parser.add_argument("--port", type=int, default=5000, help="on 127.0.0.1 (default: 5000)")


def run(arguments: argparse.Namespace) -> None:
    out = output_folder(arguments.out)
    location = TrackingLocation(out, None) if (out / DATABASE).exists() else TrackingLocation.find(out)
    if location.uri.startswith("http"):
        print(f"The runs are on the server that MLFLOW_TRACKING_URI names: {location}")
        return
    if not location.server and not (out / DATABASE).exists():
        raise InputError(
            f"{out / DATABASE}: does not exist. Give the --out of a campaign that has run, or open the MLflow server "
            "that it logged to."
        )
    _require_free(arguments.port)
    page = "" if location.server else _open_database(out / DATABASE)
    print(f"In a few seconds, open http://127.0.0.1:{arguments.port}/{page}\nCtrl-C ends the server.", flush=True)
    options = {
        "--backend-store-uri": location.uri,
        "--artifacts-destination": out / ARTIFACTS,
        "--host": "127.0.0.1",
        "--port": arguments.port,
        "--workers": 1,
        "--uvicorn-opts": "--log-level warning",
    }
    command = [sys.executable, "-m", "mlflow", "server", *(f"{flag}={value}" for flag, value in options.items())]
    os.execve(sys.executable, command, {**os.environ, **OFFLINE, **_SERVER_VARIABLES})


def _open_database(database: Path) -> str:
    """Returns the page of the experiment that was logged to last."""
    try:
        follow_folder(database.parent)
        with closing(sqlite3.connect(database)) as connection:
            latest = connection.execute("SELECT experiment_id FROM runs ORDER BY start_time DESC").fetchone()
    except sqlite3.Error as error:
        raise InputError(f"{database}: cannot be read ({error}). Delete it; `genprof run` logs anew.") from None
    return runs_page(latest[0]) if latest else ""


def _require_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"--port {port}: cannot listen there ({error}). Give another port.") from None
