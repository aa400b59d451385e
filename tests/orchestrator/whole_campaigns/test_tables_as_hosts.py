"""Campaigns on runs that exist already: replayed, imported, or both beside a second platform."""

import numpy as np
import pandas as pd
import pytest

from experiments.xeon import COUNTERS, simulate_run
from genprof.errors import InputError
from genprof.formats.tables.table import read_table, write_table
from genprof.profiles import ProfileSet
from orchestrator.campaign.file import load_campaign
from orchestrator.campaign.platforms import group_hosts
from orchestrator.campaign.subjects import find_subjects
from orchestrator.stages.plan import choose_holdout, imported_training
from tests.orchestrator.driving import mlflow_rows, mlflow_runs, run_campaign, stored_runs

LOCAL_HOST = 'hosts = [{ name = "here", kind = "local" }]'


def write_runs(path, ways, frequency=2.3):
    rng = np.random.default_rng(0)
    runs = [
        ((cache,), run, simulate_run("canneal", {"cache": cache, "frequency": frequency}, rng))
        for cache in ways
        for run in range(2)
    ]
    write_table(path, {"canneal": ProfileSet.from_runs(["cache"], COUNTERS, runs)})


def test_parsec_trained_on_25_contexts_is_scored_on_the_rest(parsec_table, tmp_path):
    (tmp_path / "parsec.toml").write_text(f"""
        name = "parsec"
        grid = {{ cache = "2:20", bandwidth = "2:20" }}
        measure = {{ contexts = 25, holdout = "rest" }}
        model = {{ methods = ["progress", "baseline"], budget_steps = 0 }}
        hosts = [{{ name = "xeon", kind = "replay", table = "{parsec_table}" }}]
    """)
    run_campaign(tmp_path / "parsec.toml", tmp_path / "out")
    accuracy = pd.read_csv(tmp_path / "out/parsec/accuracy.csv").query("method == 'progress'")
    assert accuracy[["benchmark", "contexts", "holdout", "source"]].values.tolist() == [
        ["canneal", 25, 336, "replayed"],
        ["fft", 25, 336, "replayed"],
    ]
    assert (accuracy["improvement"] > 0.25).all()
    assert list(mlflow_runs(tmp_path / "out/mlflow.db")["source"]) == ["replayed"] * 5


def test_imported_runs_need_no_host_and_may_lie_off_the_grid(tmp_path):
    write_runs(tmp_path / "mine.csv", [2, 3, 5, 8, 13, 17, 20])
    (tmp_path / "mine.toml").write_text("""
        name = "mine"
        grid = { cache = "2,4,20" }
        measure = { imported = "mine.csv", holdout = 1 }
        model = { methods = ["nearest"], budget_steps = 0 }
    """)
    done = run_campaign(tmp_path / "mine.toml", tmp_path / "out")
    accuracy = pd.read_csv(tmp_path / "out/mine/accuracy.csv")
    assert accuracy[["contexts", "holdout", "runs", "source"]].values.tolist() == [[6, 1, 12, "measured"]]
    assert "6 contexts, 4 of them off the grid of 3" in done.stdout
    assert 0 < accuracy["time_saved"].item() < 0.5
    assert pd.read_csv(tmp_path / "out/mine/budget.csv")["share_of_contexts"].tolist() == pytest.approx([6 / 7])
    logged = mlflow_rows(
        tmp_path / "out/mlflow.db", "select key, value from params where key in ('runs', 'measure.runs')"
    )
    assert sorted(logged) == [("measure.runs", "2"), ("runs", "2")]


def imported_subject(folder, keys):
    write_runs(folder / "mine.csv", range(2, 17))
    (folder / "mine.toml").write_text(f'name = "mine"\ngrid.cache = "2:20"\nmeasure.imported = "mine.csv"\n{keys}')
    campaign = load_campaign(folder / "mine.toml")
    (subject,) = find_subjects(campaign, group_hosts(campaign, {"here": {"cpu": "Xeon"}}))
    subject.training = imported_training(subject, 0)
    return subject


def test_an_import_holds_out_the_rest_as_the_dry_run_says(tmp_path):
    subject = imported_subject(tmp_path, 'measure.holdout = "rest"')
    assert (len(subject.training), len(choose_holdout(subject, 0))) == subject.budget == (12, 3)


def test_figure_7_of_a_head_start_is_not_trained_on_one_corner(tmp_path):
    keys = 'benchmarks = [{ name = "canneal", command = ["true"] }]\n' + LOCAL_HOST
    training = imported_subject(tmp_path, keys).training
    assert len(training) == 15
    assert set(training[:2]) == {(2,), (16,)}


def test_the_dry_run_counts_a_head_start(tmp_path, cli):
    keys = 'measure.contexts = 8\nmeasure.holdout = 3\nbenchmarks = [{ name = "canneal", command = ["true"] }]\n'
    imported_subject(tmp_path, keys + LOCAL_HOST)
    work = cli("run", tmp_path / "mine.toml", "--dry-run").stdout
    assert "15 contexts to train on and 3 to score on, 60 runs, 30 of them imported" in work


@pytest.mark.parametrize("order", [("one", "both"), ("both", "one")])
def test_a_benchmark_that_one_table_lacks_is_never_dropped_silently(tmp_path, cli, order):
    write_runs(tmp_path / "one.csv", [2, 3])
    runs = pd.read_csv(tmp_path / "one.csv")
    pd.concat([runs, runs.assign(benchmark="fft")]).to_csv(tmp_path / "both.csv", index=False)
    hosts = ", ".join(f'{{ name = "{name}", kind = "replay", table = "{name}.csv" }}' for name in order)
    (tmp_path / "two.toml").write_text(f'name = "two"\ngrid.cache = "2:3"\nhosts = [{hosts}]')
    done = cli("run", tmp_path / "two.toml", "--dry-run")
    assert done.returncode == 2 and "one.csv: has no runs of benchmark 'fft'" in done.stderr


def test_a_benchmark_that_the_import_spells_otherwise_is_pointed_out(tmp_path, cli):
    imported_subject(tmp_path, 'benchmarks = [{ name = "Canneal", command = ["true"] }]\n' + LOCAL_HOST)
    assert "Did you mean 'canneal'?" in cli("run", tmp_path / "mine.toml", "--dry-run").stdout


ODD_NAME = "../$\\frac$ <b>'%s\"\t\N{SNOWMAN}".ljust(200, "\N{SNOWMAN}")


def write_times(path, benchmark=ODD_NAME):
    rng = np.random.default_rng(0)
    rows = [(benchmark, cache, 30 / cache * rng.lognormal(0, 0.01)) for cache in range(2, 21) for _ in range(3)]
    pd.DataFrame(rows, columns=["benchmark", "cache", "seconds"]).to_csv(path, index=False)


def test_execution_times_alone_make_a_campaign_whatever_the_benchmark_is_called(tmp_path):
    write_times(tmp_path / "times.csv")
    (tmp_path / "times.toml").write_text("""
        name = "times"
        grid = { cache = "2:20" }
        measure = { imported = "times.csv", planning = "lattice", contexts = 10, holdout = 5 }
        model = { budget_steps = 1, progress = { keep_odd_runs = true } }
    """)
    done = run_campaign(tmp_path / "times.toml", tmp_path / "out")
    folder = tmp_path / "out/times"
    accuracy = pd.read_csv(folder / "accuracy.csv").set_index("method")
    assert list(accuracy.index) == ["progress", "baseline", "nearest"]
    assert accuracy["dtw"].isna().all() and "nan" not in done.stdout
    assert accuracy.loc["progress", "runtime_error"] < 0.03 < accuracy.loc["progress", "nearest_runtime_error"]
    assert list(read_table(folder / "measured")) == [ODD_NAME]
    assert (pd.read_json(folder / "timings.json")[["fit_seconds", "generate_seconds"]] > 0).all(axis=None)
    assert list(mlflow_runs(tmp_path / "out/mlflow.db")["status"]) == ["FINISHED"] * 4
    logged = dict(mlflow_rows(tmp_path / "out/mlflow.db", "select key, value from params"))
    assert (logged["measure.planning"], logged["model.progress.keep_odd_runs"]) == ("lattice", "True")


@pytest.mark.parametrize(
    ("benchmark", "keys", "expected"),
    [
        ("x" * 201, "", "times.csv: the name of benchmark 'xxx.* over 200 characters"),
        ("\N{SNOWMAN}" * 90, "tasksets = { cores = 1 }", "too long to name a folder"),
        ("fft", 'model.methods = ["paper"]', "times alone.*'paper' needs them"),
        ("fft", "tasksets = { cores = 1 }", r"times alone.*\[tasksets\] needs them"),
        ("fft", 'benchmarks = [{ name = "fft", command = ["true"] }]\n' + LOCAL_HOST, "times alone.*host 'here'"),
        ("fft", 'measure.counters = ["cycles"]', "times.csv: holds execution times alone"),
    ],
)
def test_what_a_table_cannot_give_is_refused_by_name(tmp_path, benchmark, keys, expected):
    write_times(tmp_path / "times.csv", benchmark)
    (tmp_path / "times.toml").write_text(f'name = "times"\ngrid.cache = "2:20"\nmeasure.imported = "times.csv"\n{keys}')
    with pytest.raises(InputError, match=expected):
        campaign = load_campaign(tmp_path / "times.toml").suited_to_its_counters()
        find_subjects(campaign, group_hosts(campaign, {"here": {"cpu": "Xeon"}}))


def test_platforms_get_their_own_models_and_stop_at_the_target(tmp_path, cli):
    for name, frequency in (("slow", 1.2), ("fast", 2.3)):
        write_runs(tmp_path / f"{name}.csv", range(2, 21), frequency)
    (tmp_path / "two.toml").write_text("""
        name = "two"
        grid = { cache = "2:20" }
        measure = { contexts = 16, holdout = 3, target_error = 0.2 }
        model = { methods = ["nearest"], budget_steps = 0 }
        hosts = [
            { name = "slow", kind = "replay", table = "slow.csv" },
            { name = "fast", kind = "replay", table = "fast.csv" },
        ]
    """)
    done = run_campaign(tmp_path / "two.toml", tmp_path / "out")
    folder = tmp_path / "out/two"
    assert "2 platforms" in done.stderr
    assert done.stderr.count("which meets the target") == 2
    trained = pd.read_csv(folder / "accuracy.csv")["runs"]
    assert (trained < 16 * 2).all()
    assert len(stored_runs(folder)) == trained.sum() + 2 * 3 * 2
    times = sorted(pd.read_csv(folder / "estimates.csv").query("cache == 20")["generated_runtime"])
    assert times[1] > 1.4 * times[0]
    pooled = cli("generate", folder / "measured", "--grid", "cache=2:20", "-o", tmp_path / "pooled.csv")
    assert (pooled.returncode, "platform" in pooled.stderr) == (2, True)
