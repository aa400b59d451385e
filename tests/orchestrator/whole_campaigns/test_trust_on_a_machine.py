"""A real machine with a knob that does nothing, and a program that replaces itself in mid-campaign."""

import json
import os
import re

from genprof.formats.tables.table import read_record
from tests.orchestrator.driving import local_host, mlflow_rows, mlflow_runs, run_campaign, stored_runs

# The knob only counts its calls, and installs the second build at the first one after a run was stored.
KNOB = "echo >> calls; ! ls out/lab/measured/*.parquet > /dev/null 2>&1 || [ ! -e next ] || mv next program # {value}"


def test_both_are_told_everywhere_and_a_resume_leaves_the_host_alone(tmp_path, cli):
    for name in ("program", "next"):
        (tmp_path / name).write_text(f"#!/bin/sh\n# {name}\nnice > niceness\nexec sleep 0.1\n")
        (tmp_path / name).chmod(0o755)
    host = re.sub(r"apply = .*", f"apply = {json.dumps(['sh', '-c', 'sh knob.sh {value}'])}", local_host(tmp_path))
    (tmp_path / "knob.sh").write_text(KNOB)
    (tmp_path / "campaign.toml").write_text(f"""
        name = "lab"
        grid = {{ level = "1:2" }}
        measure = {{ contexts = 2, runs = 3, repeat_budget = 0, reference_every = 0, counters = ["task-clock"] }}
        model = {{ methods = ["nearest"] }}
        benchmarks = [{{ name = "nap", command = ["./program"] }}]
        {host}
    """)
    out, folder = tmp_path / "out", tmp_path / "out/lab"
    done = run_campaign(tmp_path / "campaign.toml", out)

    assert int((tmp_path / "niceness").read_text()) == os.nice(0)
    assert "nap has changed: ./program" in done.stderr
    assert len(stored_runs(folder)) == 6 and list((folder / "set-aside").iterdir())
    assert len({read_record(path)["build"]["./program"] for path in stored_runs(folder)}) == 1
    checks = {check["topic"]: check for check in json.loads((folder / "trust.json").read_text())}
    assert checks["Builds"]["verdict"] == "handled"
    assert checks["Knobs' effect"]["verdict"] == "warning"
    words = "the knob of axis"
    description = mlflow_runs(out / "mlflow.db").query("`genprof.role` == 'campaign'")["mlflow.note.content"].item()
    for text in (done.stderr, cli("status", "--out", out).stdout, (folder / "report.html").read_text(), description):
        assert words in text
    assert "Doubts remain" in done.stdout
    metrics = dict(mlflow_rows(out / "mlflow.db", "select key, value from metrics"))
    # On a loaded machine the short check cannot tell.
    assert metrics["trust/knobs_without_effect"] + metrics["trust/knobs_undecided"] == 1

    calls = (tmp_path / "calls").read_text()
    assert words in run_campaign(tmp_path / "campaign.toml", out).stderr
    assert (tmp_path / "calls").read_text() == calls
