"""A campaign whose tasksets really run, over SSH on this kernel."""

import json

import pandas as pd
import pytest

from experiments.scheduling.tasksets import tasksets_from_json
from tests.orchestrator.driving import mlflow_rows, run_campaign, stored_runs, toml_keys
from tests.workers.agent.realtime.jobs import POLICIES, require_realtime_host, sightings, witness
from tests.workers.machines import journal_entries, sshd

__all__ = ["sshd"]
pytestmark = pytest.mark.serial

CAMPAIGN = """
name = "light"
seed = 1
grid.level = "1:2"
measure = {{ contexts = 2, holdout = 0, runs = 1, planning = "spread", counters = ["task-clock"] }}
model = {{ methods = ["nearest"], budget_steps = 0 }}
benchmarks = [{{ name = "program", command = {command} }}]
tasksets = {{ on = "hosts", utilization = [0.3], count = 1, divide = ["level"], {study} }}

[[hosts]]
name = "here"
state_directory = "{state}"
knobs.level = {{ apply = ["true", "{{value}}"], restore = ["true"] }}
{table}
"""
LIGHT = 'scheduler = "fifo-edf", cores = 1, duration = '


@pytest.fixture
def write(sshd, tmp_path):
    require_realtime_host()

    def write(study):
        table = toml_keys(sshd.host_table())
        command, path = json.dumps(witness(tmp_path / "report")), tmp_path / "light.toml"
        path.write_text(CAMPAIGN.format(command=command, study=study, state=tmp_path / "state", table=table))
        return path

    return write


def test_results_are_reported_and_never_lost(write, tmp_path):
    out, folder = tmp_path / "out", tmp_path / "out" / "light"

    def measured():
        return {path: path.read_bytes() for path in folder.glob("taskset-runs/*/*/*")}

    assert "Tasksets (measured)" in run_campaign(write(f"{LIGHT}0.5"), out).stdout
    (taskset,) = tasksets_from_json(next(folder.glob("tasksets/*.json")).read_text())
    rows, jobs = pd.read_csv(folder / "tasksets.csv"), pd.read_parquet(folder / "jobs.parquet")
    assert list(rows["policy"]) == ["even", "static-dna", "static-dna"] and set(rows["source"]) == {"measured"}
    assert set(rows["jobs"]) == {sum(task.jobs(0.5) for task in taskset.tasks)} and rows["energy"].isna().all()
    policies = [job.policy for job in sightings((tmp_path / "report").read_text())]
    # One more is the trial.
    assert policies.count(POLICIES["fifo-edf"]) == len(jobs) + 1 == rows["jobs"].sum() + 1
    logs = [pd.read_parquet(folder / name) for name in rows["decision_log"]]
    assert list(map(len, logs)) == list(rows["decisions"])
    report = (folder / "report.html").read_text()
    assert "deciding an allocation" in report and "Energy is unknown" in report
    assert "The user controller allocated" in report and set(rows["controller"]) == {"user"}
    metrics = dict(mlflow_rows(out / "mlflow.db", "select key, value from metrics"))
    assert metrics["tasksets/decide_us/p99"] == pytest.approx(pd.concat(logs[1:])["decide"].quantile(0.99) * 1e6)
    assert not journal_entries(tmp_path / "state")

    # Under a changed campaign, whose watchdog ends every run, the earlier results stay.
    first = measured()
    ended = run_campaign(write(f"{LIGHT}0.001, overrun = 0.001"), out)
    assert "the watchdog ended taskset u0.3-0" in ended.stderr and "schedules 0.0%" in ended.stdout
    assert first.items() <= measured().items() and len(measured()) == 2 * len(first)


def test_a_study_that_cannot_work_is_refused_before_measuring(write, tmp_path):
    campaign = write('scheduler = "fifo-edf", cores = 64, totals.level = 64')
    refused = run_campaign(campaign, tmp_path / "out", status=3)
    assert "the tasks need 64 CPUs" in refused.stderr
    assert not stored_runs(tmp_path / "out" / "light") and not (tmp_path / "report").exists()
