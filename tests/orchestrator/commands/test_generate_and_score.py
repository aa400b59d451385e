import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from genprof.errors import GenprofWarning
from genprof.formats.model_file import load_model
from genprof.formats.tables.table import read_table
from genprof.methods import METHODS
from orchestrator.commands import generate

GRID = ("--grid", "speed=1:3:0.5")


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Two programs of 600 and 1,200 instructions, whose rate is in proportion to the one axis."""
    monkeypatch.chdir(tmp_path)
    rows = [
        (name, speed, (step + 1) / 100, 10 * speed, "simulated")
        for name, work in (("short", 60), ("long", 120))
        for speed in (1, 2, 3)
        for step in range(work // speed)
    ]
    pd.DataFrame(rows, columns=["benchmark", "speed", "time", "instructions", "source"]).to_csv("in.csv", index=False)
    return "in.csv"


def frame_of(done):
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def test_without_an_output_every_context_goes_to_stdout_with_its_source(cli, table):
    frame = frame_of(cli("generate", table, *GRID, "--method", "paper"))
    totals = frame.groupby(["benchmark", "speed"])["instructions"].sum()
    np.testing.assert_allclose(totals, [1200] * 5 + [600] * 5)
    assert set(frame["source"]) == {"simulated"}


def test_batches_change_neither_samples_nor_the_number_of_warnings(cli, table, monkeypatch):
    words = ("generate", table, "--grid", "speed=1:6", "--method", "paper", "--benchmark", "short", "--samples", 3)
    with pytest.warns(GenprofWarning):
        whole = cli(*words)
    monkeypatch.setattr(generate, "_ROWS_PER_BATCH", 1)
    with pytest.warns(GenprofWarning, match="short: asked to extrapolate") as caught:
        assert cli(*words).stdout == whole.stdout
    assert len(caught) == 1
    assert set(frame_of(whole)["run"]) == {0, 1, 2}


def test_the_saved_model_gives_what_was_written(cli, table):
    options = ("--method", "paper", "--benchmark", "long", "--interval", 0.025, "--readout", "mean")
    assert cli("generate", table, *GRID, *options, "--save-model", "m.model", "-o", "out.parquet").returncode == 0
    written = read_table("out.parquet")["long"]
    assert written.time[0] == 0.025
    np.testing.assert_array_equal(
        load_model("m.model").generate(written.contexts, readout="mean").counts, written.counts
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--benchmark", "shrot"], "Did you mean 'short'"),
        (["--save-model", "m"], "Add --benchmark"),
        (["--samples", "0"], "--samples 0"),
        (["--samples", "2", "--readout", "mean"], "one profile a context"),
        (["--interval", "nan"], "interval is nan"),
        (["--samples", "1000000"], "one context would get"),
        (["--interval", "1e-5", "--samples", "80", "--grid", "speed=1:3:0.001"], "the output would have"),
        (["-o", "in.csv"], "would overwrite"),
        (["-o", "absent/out.csv"], "folder"),
        (["-o", "out.xlsx"], "End the name in"),
        (["-o", "same.csv", "--save-model", "same.csv"], "both -o and --save-model"),
    ],
)
def test_generate_refuses_with_one_line_and_writes_nothing(cli, table, tmp_path, words, message):
    done = cli("generate", table, *(() if "--grid" in words else GRID), *words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == [table]


def test_score_prints_a_row_for_each_shared_context_and_a_summary(cli, table):
    cli("generate", table, *GRID, "--method", "nearest", "-o", "out.parquet")
    truth = pd.read_csv(table)
    truth.assign(time=truth["time"] * 2).to_csv("slower.csv", index=False)
    done = cli("score", "out.parquet", "slower.csv")
    frame = frame_of(done)
    assert list(frame.columns) == ["benchmark", "speed", "dtw", "runtime_error", "dtw_method", "source"]
    np.testing.assert_allclose(frame[["dtw", "runtime_error"]], [[1, 0.5]] * 6)
    assert "short: mean DTW 1.0000 (exact), execution-time error 50.0 %" in done.stderr
    assert "(simulated)" in done.stderr


def test_platforms_are_selected_and_never_pooled(cli, table):
    old = pd.read_csv(table).assign(platform="old")
    pd.concat([old, old.assign(platform="new", time=old["time"] / 2)]).to_csv("both.csv", index=False)
    words = ("generate", "both.csv", *GRID, "--method", "nearest", "-o", "out.csv")
    assert "--platform" in cli(*words).stderr
    assert cli(*words, "--platform", "new").returncode == 0
    assert frame_of(cli("score", "out.csv", "both.csv", "--platform", "new"))["runtime_error"].max() < 1e-9
    old.to_csv("old.csv", index=False)
    with pytest.warns(GenprofWarning, match="another platform, 'old'"):
        cli("score", "out.csv", "old.csv")


@pytest.mark.parametrize(
    ("change", "words", "message"),
    [
        (lambda frame: frame.assign(speed=frame["speed"] + 10), [], "no context in common"),
        (lambda frame: frame.assign(benchmark=frame["benchmark"] + "er"), [], "no benchmark in common"),
        (lambda frame: frame.rename(columns={"speed": "cache"}), [], "has no column 'speed'"),
        (lambda frame: frame, ["-o", "other.csv"], "would overwrite"),
    ],
)
def test_score_refuses_tables_that_cannot_be_compared(cli, table, change, words, message):
    change(pd.read_csv(table)).to_csv("other.csv", index=False)
    done = cli("score", table, "other.csv", *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.filterwarnings("ignore::genprof.errors.GenprofWarning")
@pytest.mark.parametrize("method", METHODS)
def test_real_runs_with_one_axis_and_one_run(cli, shared_data, tmp_path, method):
    source, output = shared_data / "canneal-dvfs.csv", tmp_path / "out.csv"
    assert cli("generate", source, "--grid", "frequency=1.2:2.1:0.05", "--method", method, "-o", output).returncode == 0
    assert len(read_table(output)["canneal"]) == 19
    # The kernel of `paper` mixes neighbouring contexts even at a measured one, and their totals differ by 10 %.
    assert frame_of(cli("score", output, source))["runtime_error"].mean() < (0.1 if method == "paper" else 0.05)


def test_the_baseline_agrees_with_an_independent_one_on_real_runs(shared_data):
    scorer = shared_data.parent / "tools/score_parsec.py"
    command = [sys.executable, scorer, "--train", "even", "--method", "baseline"]
    summary = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    assert abs(float(summary.split()[2])) < 0.5


def test_a_dash_for_the_output_is_stdout(cli, table):
    assert len(frame_of(cli("generate", table, *GRID, "--method", "nearest", "-o", "-"))) > 0
    assert frame_of(cli("score", table, table, "-o", "-"))["dtw"].tolist() == [0] * 6


def test_the_methods_options_reach_the_model(cli, table):
    options = ("--option", "snapshot_step=0.02", "--option", "epsilon=.5", "--option", "max-iterations=1e3")
    frame_of(cli("generate", table, *GRID, "--method", "paper", *options, "--benchmark", "long", "--save-model", "m"))
    settings = load_model("m").settings
    assert (settings["intervals_per_snapshot"], settings["epsilon"], settings["max_iterations"]) == (2, 0.5, 1000)
