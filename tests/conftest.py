import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.locations import ROOT, SHARED

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true", RAY_USAGE_STATS_ENABLED="0")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for variable in ("RAY_ADDRESS", "MLFLOW_TRACKING_URI"):
    os.environ.pop(variable, None)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's measurements, which carry no licence and so live outside the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"the real measurements are not in {SHARED / 'data'}; set GENPROF_SHARED")
    return SHARED / "data"


@pytest.fixture(scope="session")
def parsec_table(shared_data, tmp_path_factory):
    table = tmp_path_factory.mktemp("parsec") / "parsec.csv"
    subprocess.run([sys.executable, SHARED / "tools/score_parsec.py", "--write-table", table], check=True, cwd=ROOT)
    return table


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""
    from orchestrator.cli import main

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(words, status, *capsys.readouterr())

    return run
