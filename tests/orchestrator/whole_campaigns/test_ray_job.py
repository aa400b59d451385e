"""The README's `ray job submit`, on two nodes, through a stop, a lost node and an MLflow outage."""

import json
import re
import shlex
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from tests.locations import ROOT
from tests.orchestrator.driving import local_host, mlflow_runs, stored_runs
from tests.orchestrator.servers import Cluster
from tests.system import family, kill_family, offline_prefix, wait_until


@pytest.fixture
def cluster(tmp_path):
    if not (offline := offline_prefix()):
        pytest.skip("needs the right to make a network namespace")
    cluster = Cluster(tmp_path, offline)
    yield cluster
    cluster.stop()


def is_running(title, node):
    for process in family(node.pid):
        with suppress(psutil.Error):
            if title in " ".join(process.cmdline()):
                return True
    return False


def test_a_submitted_campaign_survives_a_stop_a_lost_node_and_an_outage(cluster, tmp_path):
    project, level = tmp_path / "project", tmp_path / "level"
    project.mkdir()
    (project / "campaign.toml").write_text(f"""
        name = "job"
        grid = {{ level = "1:12" }}
        measure = {{ contexts = 6, holdout = 2, runs = 3, counters = ["task-clock"] }}
        model = {{ methods = ["baseline", "nearest"], budget_steps = 1 }}
        mlflow = {{ patience = 300 }}
        benchmarks = [{{ name = "nap", command = ["sleep", "0.4"] }}]
        {local_host(tmp_path, level)}
    """)
    folder = cluster.home / "genprof-out/job"
    _, *command = shlex.split(re.search(r"^ray job submit .*", (ROOT / "README.md").read_text(), re.MULTILINE)[0])
    head, second = cluster.start_head(), cluster.start_second()

    def submit(name):
        cluster.ray(*command[:2], "--no-wait", f"--submission-id={name}", *command[2:], cwd=project)

    def state():
        return json.loads((folder / "status.json").read_text())["state"]

    submit("first")
    wait_until(lambda: len(stored_runs(folder)) >= 2, "the first runs")
    assert is_running("ray::HostActor", head)
    assert not is_running("ray::HostActor", second)
    cluster.ray("job", "stop", "first")
    wait_until(lambda: level.read_text() == "found\n", "the host to be restored", 30)
    before = {path: path.stat().st_mtime_ns for path in stored_runs(folder)}
    assert len(before) < 24
    assert state() == "interrupted"

    submit("second")
    wait_until(lambda: len(stored_runs(folder)) == 24, "all runs, with MLflow down")
    wait_until(lambda: is_running("ray::compute", second), "work on the second node")
    kill_family(second.pid)
    wait_until(lambda: is_running("ray::compute", head) or (folder / "report.html").exists(), "work on the head")
    cluster.start_mlflow()
    wait_until(lambda: state() != "running", "the campaign's end", 300)

    log = cluster.ray("job", "logs", "second").stdout
    assert state() == "finished", log
    assert "cannot be written to" in log
    assert cluster.environment["RAY_AUTH_TOKEN"] not in log
    assert before.items() <= {path: path.stat().st_mtime_ns for path in stored_runs(folder)}.items()
    assert pd.read_csv(folder / "accuracy.csv")["dtw"].notna().all()
    runs = mlflow_runs(tmp_path / "mlflow/mlflow.db")
    assert list(runs["status"]) == ["FINISHED"] * 3
    assert runs["artifact_uri"].str.startswith("mlflow-artifacts:").all()
    assert len(list((tmp_path / "mlflow").rglob("report.html"))) == 1
