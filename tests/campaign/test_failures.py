"""What a campaign tells of runs that it gave up, and of a host that it could not put back."""

import sqlite3
from contextlib import closing

from tests.campaign.driving import run_campaign


def test_lost_runs_and_a_failed_restore_show_in_the_exit_status_and_in_status(tmp_path, cli):
    (tmp_path / "campaign.toml").write_text(f"""
        name = "lossy"
        grid = {{ level = "1:4" }}
        measure = {{ contexts = 4, holdout = 0, runs = 1, attempts = 1, counters = ["task-clock"] }}
        model = {{ methods = ["nearest"] }}
        benchmarks = [{{ name = "picky", command = ["grep", "-v", "2", "level"] }}]

        [[hosts]]
        name = "here"
        kind = "local"
        state_directory = "{tmp_path / "state"}"
        knobs.level.apply = ["sh", "-c", "echo {{value}} > level"]
        knobs.level.restore = ["sh", "-c", "! grep . level"]
    """)
    out = tmp_path / "out"
    done = run_campaign(tmp_path / "campaign.toml", out, status=3)
    assert "genprof: host 'here' is not restored" in done.stderr and "report.html" in done.stdout
    status = cli("status", "--out", out).stdout
    assert "a host was not restored" in status and "3 of 4, 1 given up" in status
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        metrics = dict(database.execute("select key, value from latest_metrics"))
    assert (metrics["contexts"], metrics["runs_measured"], metrics["failed_runs"]) == (3, 3, 1)
