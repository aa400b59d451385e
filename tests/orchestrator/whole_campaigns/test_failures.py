"""What a campaign tells of runs that it gave up, and of a host that it could not put back."""

from tests.orchestrator.driving import local_host, mlflow_rows, run_campaign
from tests.workers.machines import journal_entries


def test_lost_runs_and_a_failed_restore_show_in_the_exit_status_and_in_status(tmp_path, cli):
    (tmp_path / "campaign.toml").write_text(f"""
        name = "lossy"
        grid = {{ level = "1:4" }}
        measure = {{ contexts = 4, holdout = 0, runs = 1, attempts = 1, counters = ["task-clock"] }}
        model = {{ methods = ["nearest"] }}
        benchmarks = [{{ name = "picky", command = ["grep", "-v", "2", "level"] }}]
        {local_host(tmp_path, restore=["sh", "-c", "! grep . level"])}
    """)
    out = tmp_path / "out"
    done = run_campaign(tmp_path / "campaign.toml", out, status=3)
    assert "genprof: host 'here' could not be restored" in done.stderr and "report.html" in done.stdout
    status = cli("status", "--out", out).stdout
    assert "a host was not restored" in status and "3 of 4, 1 given up" in status
    metrics = dict(mlflow_rows(out / "mlflow.db", "select key, value from latest_metrics"))
    assert (metrics["contexts"], metrics["runs_measured"], metrics["failed_runs"]) == (3, 3, 1)

    # With nothing left to measure, the host is not needed, and is still put back.
    (tmp_path / "level").write_text("")
    campaign = (tmp_path / "campaign.toml").read_text()
    (tmp_path / "campaign.toml").write_text(campaign.replace("1:4", "1,3,4").replace("contexts = 4", "contexts = 3"))
    assert journal_entries(tmp_path / "state")
    assert "measure: 0 done" in run_campaign(tmp_path / "campaign.toml", out).stderr
    assert not journal_entries(tmp_path / "state")
