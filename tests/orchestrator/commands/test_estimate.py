import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import genprof

GRID = ("--grid", "cache=2:8", "threads=1:4")


def seconds(cache, threads):
    return 16 / cache / threads


@pytest.fixture(autouse=True)
def times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        (name, cache, threads, scale * seconds(cache, threads) * noise, "simulated")
        for name, scale in (("fft", 1), ("slow", 100))
        for cache in (2, 4, 8)
        for threads in (1, 2, 4)
        for noise in (0.99, 1, 1.01)
    ]
    pd.DataFrame(rows, columns=["benchmark", "cache", "threads", "seconds", "source"]).to_csv("times.csv", index=False)


def frame_of(done):
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def test_every_context_gets_a_time_within_its_interval(cli):
    done = cli("estimate", "times.csv", *GRID, "--benchmark", "fft")
    frame = frame_of(done)
    assert len(frame) == 28 and set(frame["source"]) == {"simulated"} and "never a safe bound" in done.stderr
    np.testing.assert_allclose(frame["seconds"], seconds(frame["cache"], frame["threads"]), rtol=0.1)
    assert (frame["seconds_q05"] < frame["seconds"]).all() and (frame["seconds"] < frame["seconds_q95"]).all()


def test_a_deadline_leaves_the_least_contexts_and_says_where_there_is_none(cli):
    whole = frame_of(cli("estimate", "times.csv", *GRID, "--benchmark", "fft"))
    meeting = whole.loc[whole["seconds_q95"] <= 1.55, ["cache", "threads"]].to_numpy()
    least = [context.tolist() for context in meeting if (meeting <= context).all(axis=1).sum() == 1]
    done = cli("estimate", "times.csv", *GRID, "--deadline", 1.55)
    assert frame_of(done)[["cache", "threads"]].to_numpy().tolist() == least and len(least) > 1
    assert "slow: no context of the grid meets the deadline" in done.stderr and "cache=8, threads=4" in done.stderr


def test_a_stored_model_gives_the_same_with_its_source_whatever_the_order_of_the_axes(cli):
    generated = frame_of(cli("generate", "times.csv", *GRID, "--benchmark", "fft", "--save-model", "fft.bin"))
    direct = frame_of(cli("estimate", "times.csv", *GRID, "--benchmark", "fft"))
    stored = frame_of(cli("estimate", "fft.bin", "--grid", "threads=1:4", "cache=2:8", "--benchmark", "fft"))
    pd.testing.assert_frame_equal(stored.sort_values(["cache", "threads"], ignore_index=True)[direct.columns], direct)
    np.testing.assert_allclose(generated["seconds"], direct["seconds"], rtol=1e-5)


def test_a_model_without_error_bars_gives_times_but_no_answer_to_a_deadline(cli):
    genprof.save_model(genprof.fit(genprof.read_table("times.csv")["fft"], "nearest"), "m.npz")
    frame = frame_of(cli("estimate", "m.npz", *GRID))
    assert frame["seconds"][0] == 8 and frame["seconds_q95"].isna().all()
    for words, message in (
        ((*GRID, "--deadline", 9), "needs quantiles"),
        (("--grid", "cache=2:8"), "is a model of cache, threads"),
        ((*GRID, "--keep-odd-runs"), "already fitted"),
    ):
        done = cli("estimate", "m.npz", *words)
        assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
    Path("m.npz").write_bytes(Path("m.npz").read_bytes()[:99])
    assert "damaged" in cli("estimate", "m.npz", *GRID).stderr


def test_an_odd_run_is_named_and_can_be_kept(cli):
    with open("times.csv", "a") as table:
        table.write("fft,4,2,40,simulated\n")
    words = ("--grid", "cache=4", "threads=2", "--benchmark", "fft")
    with pytest.warns(genprof.GenprofWarning, match="took 40 s"):
        without = frame_of(cli("estimate", "times.csv", *words))
        cli("generate", "times.csv", *words, "--save-model", "fft.model")
    with pytest.warns(genprof.GenprofWarning, match="fitted without 1 run that"):
        cli("estimate", "fft.model", *words)
    kept = frame_of(cli("estimate", "times.csv", *words, "--keep-odd-runs"))
    assert without["seconds_q95"][0] < 2.5 and kept["seconds_q95"][0] > 10


def test_plan_takes_times_alone(cli):
    planned = frame_of(cli("plan", *GRID, "--count", 2, "--measured", "times.csv"))
    assert len(planned) == 2 and planned.merge(pd.read_csv("times.csv")).empty


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["estimate", "--deadline", "0"], "above 0"),
        (["estimate", "--deadline", "nan"], "above 0"),
        (["estimate", "-o", "times.csv"], "would overwrite"),
        (["estimate", "--option", "epsilon=.1"], "option of method 'paper'"),
        (["generate", "--method", "paper"], "needs counters"),
        (["export", "-o", "synth"], "needs counters"),
        (["generate", "--method", "paper", "--option", "snapshot-step=fast"], "snapshot_step is 'fast'"),
        (["generate", "--option", "interval"], "write NAME=VALUE"),
        (["generate", "--option", "interval=0.1", "--interval", "0.2"], "different intervals"),
    ],
)
def test_a_mistake_gets_one_message_and_no_output(cli, words, message):
    done = cli(words[0], "times.csv", *words[1:], *GRID)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


def test_plan_keeps_the_name_of_an_axis_from_being_a_formula(cli):
    header, *rows = cli("plan", "--grid", "@a=-1,0.00001", "--count", 2).stdout.splitlines()
    assert (header, sorted(rows)) == ("'@a", ["-1", "0.00001"])
