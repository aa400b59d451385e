import itertools
from collections import Counter

import numpy as np
import pytest

from genprof.errors import InputError
from genprof.formats.tables.table import write_table
from genprof.grid import Grid
from genprof.methods import fit
from genprof.planning import next_runs, plan
from genprof.profiles import Profile, ProfileSet

pytestmark = pytest.mark.filterwarnings("error")

GRID = Grid.parse({"x": "2:20", "y": "2:20"})


def cliff_in_x(x, _):
    return 1 + 3 / (1 + (x / 12.5) ** 30)


def cliff_in_y(x, y):
    return cliff_in_x(y, x)


def measure(seconds, contexts):
    runs = ((context, 0, Profile(np.array([seconds(*context)]), np.array([[1e9]]))) for context in contexts)
    return ProfileSet.from_runs(GRID.axes, ["instructions"], runs)


def adaptive(*programs):
    chosen = []
    for count in (9, 4, 4, 4, 4):
        chosen += plan(GRID, count, [measure(program, chosen) for program in programs])
    return chosen


def error(seconds, contexts):
    predicted = fit(measure(seconds, contexts)).generate(GRID.contexts()).durations
    return np.abs(predicted / [seconds(*context) for context in GRID.contexts()] - 1).mean()


def test_a_first_plan_starts_at_the_corners_and_covers_the_grid():
    contexts = plan(GRID, 25)
    assert contexts[:2] == [GRID.minimum, GRID.maximum] and set(contexts[2:4]) == {(2, 20), (20, 2)}
    assert len(set(contexts)) == 25 and all(context in GRID for context in contexts)
    assert np.abs(GRID.contexts()[:, None] - contexts).max(axis=2).min(axis=1).max() <= 6
    assert plan(GRID, 9) == contexts[:9]


def test_adaptive_planning_finds_a_cliff_that_a_first_plan_cannot_know():
    chosen = adaptive(cliff_in_x)
    assert len(set(chosen)) == 25
    assert {11, 12, 13, 14} <= {x for x, _ in chosen}
    assert error(cliff_in_x, chosen) < 0.7 * error(cliff_in_x, plan(GRID, 25))


def test_a_plan_for_two_benchmarks_serves_both():
    chosen = adaptive(cliff_in_x, cliff_in_y)
    assert error(cliff_in_x, chosen) < 0.01 and error(cliff_in_y, chosen) < 0.01


@pytest.mark.parametrize("known", [1, 3, 12])
def test_measured_and_excluded_contexts_are_never_picked(known):
    candidates = set(itertools.product((2, 5, 9, 20), repeat=2))
    measured, excluded = plan(GRID, known), [(20, 20), (5, 5), (99, 99)]
    free = candidates - set(measured) - set(excluded)
    options = {"exclude": excluded, "candidates": [*candidates, (2.5, 2)]}
    assert set(plan(GRID, len(free), [measure(cliff_in_x, measured)], **options)) == free
    with pytest.raises(InputError, match=f"{len(free)} of the grid's 361 are left"):
        plan(GRID, len(free) + 1, [measure(cliff_in_x, measured)], **options)


@pytest.mark.parametrize("specs", [{"a": 3}, {"a": "-3:3", "b": 0}, {"a": "1.2:2.3:0.1"}, dict.fromkeys("abcd", "0,1")])
def test_a_whole_grid_can_be_planned(specs):
    grid = Grid.parse(specs)
    assert sorted(plan(grid, len(grid))) == [tuple(row) for row in grid.contexts()]


def test_a_million_contexts():
    grid = Grid.parse(dict.fromkeys("abc", "1:100"))
    contexts = plan(grid, 12)
    assert len(set(contexts)) == 12 and contexts == plan(grid, 12) != plan(grid, 12, seed=1)


def test_the_command_prints_new_contexts_as_csv(cli, tmp_path):
    first = plan(GRID, 9)
    write_table(tmp_path / "runs.csv", [("cliff", measure(cliff_in_x, first))])
    done = cli("plan", "--grid", "x=2:20", "--grid", "y=2:20", "--count", 4, "--measured", tmp_path / "runs.csv")
    expected = plan(GRID, 4, [measure(cliff_in_x, first)])
    assert done.stdout.splitlines() == ["x,y", *(f"{x:.0f},{y:.0f}" for x, y in expected)]


def test_the_command_counts_only_the_chosen_platform_as_measured(cli, tmp_path):
    (tmp_path / "runs.csv").write_text("platform,x,time,instructions\nold,2,1,5\nnew,20,1,5\n")
    words = ["plan", "--grid", "x=2:20", "--count", 1, "--platform", "old"]
    assert cli(*words, "--measured", tmp_path / "runs.csv").stdout.splitlines() == ["x", "20"]
    assert "Add --measured" in cli(*words).stderr


@pytest.mark.parametrize(("count", "message"), [(0, "1 context or more"), (20, "19 of the grid's 19")])
def test_the_command_refuses_an_impossible_count(cli, count, message):
    done = cli("plan", "--grid", "x=2:20", "--count", count)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


def timed(contexts, seed=0):
    jitter = np.random.default_rng(seed).lognormal(0, 0.02, 200)[: len(contexts)]
    seconds = [(1 + 8 / x) / y**0.2 for x, y in contexts] * jitter
    return ProfileSet.from_times(GRID.axes, np.reshape(contexts, (-1, 2)), seconds)


def test_a_disturbed_run_does_not_move_the_plan():
    clean = timed(plan(GRID, 9) * 3)
    rows, seconds = np.vstack([clean.contexts, clean.contexts[4]]), np.append(clean.durations, 99)
    disturbed = ProfileSet.from_times(GRID.axes, rows, seconds)
    assert plan(GRID, 4, [disturbed]) == plan(GRID, 4, [clean]) != plan(GRID, 4, [disturbed], keep_odd_runs=True)


def test_next_runs_mixes_repeats_with_new_contexts_and_states_an_honest_error():
    # The error is stated against a mean of five runs.
    jitter = np.random.default_rng(9).lognormal(0, 0.02, (5, len(GRID))).mean(axis=0)
    stated, true, truth = [], [], [(1 + 8 / x) / y**0.2 for x, y in GRID.contexts()] * jitter
    for seed in range(4):
        taken = plan(GRID, 9)
        contexts, too_early = next_runs(GRID, 24, timed(taken, seed))
        taken += contexts
        assert too_early == np.inf and len(taken) == 33 and 15 <= len(set(taken)) < 30
        model = fit(timed(taken, seed))
        stated.append(model.expected_error(GRID).mean())
        true.append(np.abs(model.generate(GRID).durations / truth - 1).mean())
    assert next_runs(GRID, 0, timed(taken, seed)).expected_error == pytest.approx(stated[-1])
    assert 0.5 < np.mean(true) / np.mean(stated) < 1.2


def test_next_runs_keeps_to_its_limits():
    first = plan(GRID, 9)
    contexts = next_runs(GRID, 50, timed(first), max_contexts=11, max_runs=3, exclude=first[:1]).contexts
    runs = Counter(first + contexts)
    assert runs.pop(first[0]) == 1 and list(runs.values()) == [3] * 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"x": "2:20"}, 2), "Grid.parse"),
        ((GRID, 2.5), "whole number"),
        ((GRID, 2, timed([(2, 2)])), r"Write \[runs\]"),
        ((GRID, 2, {"fft": timed([(2, 2)])}), r"table.values\(\)"),
        ((GRID, 2, ["runs.csv"]), "must be a ProfileSet"),
    ],
)
def test_mistakes_say_what_to_do(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(*arguments)
