import json

import numpy as np
import pandas as pd
import pytest

from genprof.formats.phase_folders import read_phases
from genprof.formats.table import write_table
from genprof.grid import Grid
from genprof.profiles import Profile, ProfileSet
from tests.campaign.driving import run_campaign

GRID = {"cache": "2:8", "bandwidth": "1:6", "frequency": "1,2"}
CAMPAIGN = """
name = "study"
[grid]
cache = "2:8"
bandwidth = "1:6"
frequency = "1,2"
[measure]
contexts = 4
holdout = 0
runs = 1
planning = "spread"
[model]
methods = ["nearest"]
budget_steps = 0
[[benchmarks]]
name = "fft"
[[hosts]]
name = "one"
{host}
[tasksets]
cores = 2
count = 3
duration = 5
{tasksets}
"""
REPLAY = 'kind = "replay"\ntable = "table.csv"'


def campaign_in(folder, host='kind = "simulated"', tasksets='utilization = "0.5,2"'):
    path = folder / "study.toml"
    path.write_text(CAMPAIGN.format(host=host, tasksets=tasksets))
    return path


def seconds_of(cache, bandwidth, frequency):
    return 0.05 + 0.2 / cache + 0.1 / frequency


def write_replay_table(folder, contexts):
    runs = [(at, 0, Profile(np.array([seconds_of(*at)]), np.array([[1e6]])).resample()) for at in contexts]
    write_table(folder / "table.csv", [("fft", ProfileSet.from_runs(GRID, ["instructions"], runs))])


def test_a_replayed_study_is_stored_reported_and_resumed(tmp_path):
    write_replay_table(tmp_path, Grid.parse(GRID).contexts())
    out = tmp_path / "out"
    folder = out / "study"
    drive = run_campaign(campaign_in(tmp_path, REPLAY, 'utilization = "0.1,2"'), out)
    assert "Tasksets (simulated from replayed profiles)" in drive.stdout
    rows, jobs = pd.read_csv(folder / "tasksets.csv"), pd.read_parquet(folder / "jobs.parquet")
    assert list(rows)[:8] == ["taskset", "utilization", "policy", "profiles", "source", "jobs", "misses", "energy"]
    assert len(rows) == 6 * 5 and set(rows["source"]) == {"simulated"} and not rows["optimistic"].any()
    assert (rows.groupby("taskset")["jobs"].nunique() == 1).all()
    assert len(jobs) == rows["jobs"].sum() and (jobs["finish"] > jobs["deadline"]).sum() == rows["misses"].sum() > 0
    # A task that runs alone shows the table's own times, at contexts that the campaign did not all measure.
    alone = jobs[(jobs["utilization"] == 0.1) & (jobs["profiles"] == "empirical")]
    responses = (alone["finish"] - alone["release"]).groupby(alone["policy"]).max().to_dict()
    expected = {"even": seconds_of(4, 3, 2), "static-dna": seconds_of(6, 5, 2), "dvfs-dna": seconds_of(6, 5, 1)}
    assert responses == pytest.approx(expected)
    (stored,) = (json.loads(path.read_text()) for path in (folder / "tasksets").glob("*.json"))
    assert stored["wcets"] == {"fft": pytest.approx(seconds_of(8, 6, 2))} and len(stored["tasksets"]) == 6
    assert len(list(folder.glob("phase-folders/fft/*/wcet.txt"))) == 84
    exported = read_phases(folder / "phase-folders/fft/255_432_2000/phases.txt")
    assert exported.duration == pytest.approx(seconds_of(8, 6, 2))
    assert len(list(folder.glob("figures/tasksets/*.png"))) == 3
    assert "whole replayed table" in (folder / "report.html").read_text()

    next(folder.glob("simulations/*/even-*/u2-0.parquet")).unlink()
    drive = run_campaign(campaign_in(tmp_path, REPLAY, 'utilization = "0.1,1,2"'), out)
    assert "phases: 0 done" in drive.stderr and "export: 0 done" in drive.stderr and "tasksets: 6 done" in drive.stderr
    again = pd.read_csv(folder / "tasksets.csv")
    pd.testing.assert_frame_equal(again[again["utilization"] != 1].reset_index(drop=True), rows)


def test_a_sparse_table_is_optimistic_and_a_simulated_host_is_its_own_truth(tmp_path):
    write_replay_table(tmp_path, [(2, 1, 1), (4, 3, 2), (5, 2, 1), (8, 6, 2)])
    hosts = f'{REPLAY}\n[[hosts]]\nname = "two"\nkind = "simulated"'
    tasksets = 'utilization = "0.5,2"\nfrequency_axis = ""\nrates = "worst"'
    drive = run_campaign(campaign_in(tmp_path, hosts, tasksets), tmp_path / "out")
    folder = tmp_path / "out/study"
    rows = pd.read_csv(folder / "tasksets.csv")
    assert set(rows["policy"]) == {"even", "static-dna"}
    assert set(rows[["profile_source", "truth", "optimistic", "profiles"]].itertuples(index=False, name=None)) == {
        ("replayed", "generated", True, "nearest"),
        ("simulated", "simulated host", False, "empirical"),
        ("simulated", "simulated host", False, "nearest"),
    }
    assert drive.stdout.count("optimistic") == 1 and "are optimistic" in (folder / "report.html").read_text()
    assert {path.parent.name for path in folder.glob("phase-folders/*/fft")} == set(rows["platform"])


@pytest.mark.parametrize(
    ("tasksets", "message"),
    [
        ("totals = {cache = 3}", "2 cores need 4 of 'cache'"),
        ('divide = ["cash"]', "Did you mean 'cache'"),
        ("watts = [1, 2, 3]", "3 values for 2 frequencies"),
        ('utilization = "0:2"', "at least 0.001"),
        ("utilization = 75", "1 is one busy core"),
        ('utilization = "0.001:4:0.0001"', "over the limit"),
        ('on = "hosts"', 'kind "ssh" or "local"'),
    ],
)
def test_faults_surface_before_anything_is_measured(tmp_path, cli, tasksets, message):
    result = cli("run", campaign_in(tmp_path, tasksets=tasksets), "--out", tmp_path / "out")
    assert result.returncode == 2 and message in result.stderr and "study.toml: tasksets" in result.stderr
    assert not (tmp_path / "out").exists()
