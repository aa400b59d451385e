"""A wheel, in an environment that cannot see the checkout, measuring a program that sometimes fails."""

import shutil
import subprocess
import sys
import sysconfig

import pandas as pd
import pytest

from tests.locations import ROOT
from tests.orchestrator.driving import local_host

PACKAGES = ("genprof", "experiments", "workers", "orchestrator")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    root = tmp_path_factory.mktemp("wheel")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, root / "source" / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, root / "source")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "./source"], cwd=root, check=True)
    shutil.rmtree(root / "source")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", root / "env"], check=True)
    subprocess.run([*pip, "--python", root / "env/bin/python", "install", "--no-deps", *root.glob("*.whl")], check=True)
    # The libraries are borrowed. A folder added this way does not bring its own editable install of genprof along.
    next(root.glob("env/lib/*/site-packages")).joinpath("libraries.pth").write_text(sysconfig.get_path("purelib"))
    return root / "env/bin/genprof"


def run_failing(genprof, folder, script):
    (folder / "campaign.toml").write_text(f"""
        name = "shaky"
        grid = {{ level = "1:4" }}
        measure = {{ contexts = 4, holdout = 0, runs = 2, attempts = 2, counters = ["page-faults"] }}
        model = {{ methods = ["nearest"] }}
        benchmarks = [{{ name = "it's $(odd)", command = ["sh", "-c", '{script}'] }}]
        {local_host(folder)}
    """)
    (folder / "experiments.py").write_text("raise SystemExit('the user has a module of this name too')")
    done = subprocess.run([genprof, "run", "campaign.toml"], cwd=folder, capture_output=True, text=True, timeout=400)
    assert (done.returncode, "Traceback" in done.stderr) == (4, False), done.stderr
    assert (folder / "level").read_text() == "found\n"
    return done


def test_a_failed_trial_stops_the_campaign_before_it_measures(installed, tmp_path):
    done = run_failing(installed, tmp_path, "echo no such input >&2; exit 7")
    assert "trial run" in done.stderr
    assert "no such input" in done.stderr
    assert not list(tmp_path.glob("genprof-out/shaky/measured/*"))


def test_a_passing_failure_is_retried_and_a_lasting_one_is_left_out(installed, tmp_path):
    script = "case $(cat level) in 2) echo too slow >&2; exit 1;; 3) ! mkdir once;; esac"
    done = run_failing(installed, tmp_path, script)
    folder = tmp_path / "genprof-out/shaky"
    assert "2 runs failed" in done.stderr
    runs = pd.read_parquet(folder / "measured").groupby("level")["run"].nunique()
    assert runs.to_dict() == {1: 2, 3: 2, 4: 2}
    assert "too slow" in (folder / "report.html").read_text()


def test_init_finds_its_template(installed, tmp_path):
    subprocess.run([installed, "init"], cwd=tmp_path, check=True)
    assert (tmp_path / "campaign.toml").read_text() == (ROOT / "orchestrator/commands/starter.toml").read_text()
