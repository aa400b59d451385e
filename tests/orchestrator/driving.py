"""Running `genprof run` as users do, in a process of its own."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd

from tests.system import family, kill_family, wait_until

GENPROF = [sys.executable, "-m", "orchestrator"]


class Drive:
    """A driver in the background. Use it in a `with`, which ends whatever it leaves."""

    def __init__(self, campaign, out, env=None, prefix=()):
        self.out = Path(out)
        self._stdout, self._stderr = (Path(campaign).with_name(f"{self.out.name}.{name}") for name in ("out", "err"))
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = subprocess.Popen(
                [*prefix, *GENPROF, "run", campaign, "--out", out],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env={**os.environ, **(env or {})},
                cwd=Path(campaign).parent,
                start_new_session=True,
                # A background shell passes SIGINT on as ignored, and a terminal does not.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.seen = set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            kill_family(self.process.pid)
            self.process.wait()

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    def until(self, condition, what):
        """Wait, while the driver still runs, for `condition()`."""

        def met():
            running = self.process.poll() is None
            result = condition()
            assert result or running, f"the driver ended before {what}:\n{self.stderr}"
            return result

        result = wait_until(met, what)
        self.seen.update(family(self.process.pid))
        return result

    def kill(self):
        """The driver alone, as `kill -9` does. Once it is dead, leaving the `with` ends nothing more."""
        self.seen.update(family(self.process.pid))
        self.process.kill()
        self.process.wait()

    def wait(self, status=0):
        self.process.wait(timeout=400)
        assert self.process.returncode == status, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self


def run_campaign(campaign, out, status=0, **options):
    with Drive(campaign, out, **options) as drive:
        return drive.wait(status)


def toml_keys(table):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def local_host(folder, level="level", restore=None):
    """A host whose knob writes the axis `level` to that file, and by default "found" when it is restored."""
    table = {
        "name": "here",
        "kind": "local",
        "state_directory": str(folder / "state"),
        "knobs.level.apply": ["sh", "-c", f"echo {{value}} > {level}"],
        "knobs.level.restore": restore or ["sh", "-c", f"echo found > {level}"],
    }
    return f"[[hosts]]\n{toml_keys(table)}"


def stored_runs(folder):
    return sorted(Path(folder, "measured").glob("*.parquet"))


def mlflow_rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def mlflow_runs(database):
    """The active runs with their tags, read without the seconds that importing MLflow takes."""
    with closing(sqlite3.connect(database)) as connection:
        runs = pd.read_sql("select * from runs where lifecycle_stage = 'active'", connection, index_col="run_uuid")
        tags = pd.read_sql("select * from tags", connection)
    return runs.join(tags.pivot(index="run_uuid", columns="key", values="value"))
