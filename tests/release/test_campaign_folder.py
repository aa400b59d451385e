"""A simulated campaign that the first release finished in another folder: its files open, and it resumes."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import genprof
from experiments.scheduling.outcome_file import read_outcomes
from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.tasksets import tasksets_from_json
from tests.release.stored import ASKED, AXES, assert_same_runs, assert_same_samples, contents, run_genprof, unpack

METHODS = ["progress", "baseline"]


def unpack_campaign(root):
    unpack("campaign", root)
    out = root / "genprof-out"
    return SimpleNamespace(file=root / "campaign.toml", out=out, folder=out / "pinned", expected=root / "expected")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack_campaign(tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    campaign = unpack_campaign(tmp_path_factory.mktemp("resumed"))
    run_genprof("run", campaign.file, "--out", campaign.out)
    return campaign


@pytest.fixture(scope="module")
def client(resumed):
    from mlflow import MlflowClient

    uri = f"sqlite:///{resumed.out / 'mlflow.db'}"
    return MlflowClient(uri, registry_uri=uri)


def rows(campaign, query):
    with closing(sqlite3.connect(campaign.out / "mlflow.db")) as database:
        found = database.execute(query).fetchall()
    assert found, query
    return found


def test_the_measured_runs_and_their_records_open(stored):
    measured = stored.folder / "measured"
    table = genprof.read_table(measured, AXES)
    assert table.source == "simulated"
    assert_same_runs(table["fft"], stored.expected / "measured.npz", tolerance=1e-12)
    for path in measured.glob("*.parquet"):
        assert genprof.read_record(path)["applied"] == pd.read_parquet(path)[AXES].iloc[0].to_dict()


@pytest.mark.parametrize("method", METHODS)
def test_the_models_give_the_same_profiles(stored, method):
    model = genprof.load_model(stored.folder / f"models/fft/{method}.npz")
    assert_same_runs(model.generate(ASKED), stored.expected / f"{method}.npz")


def test_the_tasksets_open(stored):
    (path,) = (stored.folder / "tasksets").iterdir()
    tasksets = tasksets_from_json(path.read_text())
    assert len(tasksets) == 4
    for taskset, written in zip(tasksets, json.loads(path.read_text())["tasksets"], strict=True):
        assert (taskset.name, taskset.utilization) == (written["name"], written["utilization"])
        for task, fields in zip(taskset.tasks, written["tasks"], strict=True):
            assert {name: getattr(task, name) for name in fields} == fields


@pytest.mark.parametrize("profiles", [*METHODS, "empirical", "truth"])
def test_the_phase_tables_open(stored, profiles):
    path = stored.folder / f"phases/fft/{profiles}/00000.npz"
    table = PhaseTable.from_bytes(path.read_bytes())
    with np.load(path) as written:
        for name in ("axes", "contexts", "wcets", "offsets", "ends", "rates"):
            np.testing.assert_array_equal(getattr(table, name), written[name])


def test_the_taskset_results_open(stored):
    paths = list((stored.folder / "simulations").rglob("*.parquet"))
    assert len(paths) == 14
    for path in paths:
        outcomes, written = read_outcomes(path), pq.read_table(path)
        tasksets = pd.DataFrame(json.loads(written.schema.metadata[b"genprof.tasksets"])["tasksets"])
        for found, wanted in [(outcomes.tasksets, tasksets), (outcomes.jobs, written.to_pandas())]:
            pd.testing.assert_frame_equal(found[wanted.columns], wanted, check_dtype=False, check_categorical=False)


def test_status_reads_the_folder_before_and_after_resuming(stored, resumed):
    for campaign in (stored, resumed):
        assert "pinned" in run_genprof("status", "--out", campaign.out)


def test_resuming_measures_nothing_again(stored, resumed):
    # Each file holds the time at which it was stored, so a run that was simulated again would differ.
    before = contents(stored.folder / "measured")
    assert len(before) == (15 + 3) * 2
    assert contents(resumed.folder / "measured") == before
    assert not contents(resumed.folder / "set-aside")


def test_resuming_gives_every_result(stored, resumed):
    labels = {
        "accuracy.csv": ["benchmark", "method", "contexts", "source"],
        "tasksets.csv": ["taskset", "utilization", "policy", "profiles", "source"],
    }
    for name, columns in labels.items():
        before, after = (pd.read_csv(campaign.folder / name)[columns] for campaign in (stored, resumed))
        assert set(before.itertuples(index=False)) <= set(after.itertuples(index=False))
    assert (resumed.folder / "report.html").stat().st_size


def test_the_old_mlflow_runs_stay_readable(stored, client):
    for run, key, value in rows(stored, "SELECT run_uuid, key, value FROM params"):
        assert client.get_run(run).data.params[key] == value
    for run, key, step, value in rows(stored, "SELECT run_uuid, key, step, value FROM metrics"):
        assert (step, value) in [(point.step, point.value) for point in client.get_metric_history(run, key)]
    for (run,) in rows(stored, "SELECT run_uuid FROM runs"):
        assert client.get_run(run).data.tags["source"] == "simulated"
        before = {path.name for path in (stored.out / "mlartifacts" / run / "artifacts").iterdir()}
        assert before <= {artifact.path for artifact in client.list_artifacts(run)}


@pytest.mark.parametrize("method", METHODS)
def test_a_logged_model_predicts_the_same(stored, client, method, tmp_path):
    import mlflow.pyfunc

    ((run,),) = rows(stored, f"SELECT run_uuid FROM params WHERE key = 'method' AND value = '{method}'")
    logged = Path(client.download_artifacts(run, "model", str(tmp_path)))
    assert contents(logged) == contents(stored.out / "mlartifacts" / run / "artifacts/model")
    table = mlflow.pyfunc.load_model(str(logged)).predict(pd.DataFrame(ASKED, columns=AXES))
    with np.load(stored.expected / f"{method}.npz") as expected:
        np.testing.assert_array_equal(table[AXES], np.repeat(expected["contexts"], expected["lengths"], axis=0))
        assert_same_samples(table["time"], table[expected["counters"].tolist()].to_numpy(), expected)
