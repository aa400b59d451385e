import numpy as np
import pytest

from experiments.scheduling.margin import allowances
from experiments.scheduling.phases import every_interval
from experiments.scheduling.policies import even_tables
from experiments.scheduling.prices import least_job_costs
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import simulate
from experiments.scheduling.tasksets import Task, Taskset
from experiments.scheduling.truth import Truth
from experiments.scheduling.variation import Variation, half_of
from genprof.grid import Grid
from genprof.profiles import Profile, ProfileSet

RESOURCES = Resources.of(Grid.parse({"frequency": "1:4"}), 1)


def runs_of(seconds):
    runs = [
        ([level], number, Profile(np.array([time]), np.array([[100.0]])))
        for level, times in seconds.items()
        for number, time in enumerate(times)
    ]
    return ProfileSet.from_runs(["frequency"], ["instructions"], runs[::-1])


def test_the_halves_share_no_run_unless_it_is_the_only_one():
    runs = runs_of({1: [1, 2, 3, 4, 5], 2: [6, 7], 3: [8]})
    assert sorted(half_of(runs, "truth").durations) == [1, 3, 5, 6, 8]
    assert sorted(half_of(runs, "profiles").durations) == [2, 4, 7, 8]


def test_a_context_without_repeats_varies_like_the_nearest_with_some():
    variation = Variation.from_bytes(Variation.of(runs_of({1: [11, 9], 2: [5], 4: [1, 3, 2]}), RESOURCES).to_bytes())
    assert variation.slowest == pytest.approx([1.1, 1.1, 1.5, 1.5])
    assert variation.fastest == pytest.approx([0.9, 0.9, 0.5, 0.5])
    assert variation.repeated.tolist() == [True, False, False, True]
    assert Variation.of(runs_of({1: [11], 2: [5]}), RESOURCES).slowest.tolist() == [1] * 4


def test_jobs_take_the_times_of_the_runs_that_the_profiles_do_not_see():
    runs = runs_of({1: [9], 2: [9], 3: [9], 4: [0.1, 7, 0.2, 8, 0.6]})
    table, variation = every_interval(half_of(runs, "truth")), Variation.of(runs, RESOURCES, "truth")
    truth, taskset = Truth.of({"a": table}, RESOURCES, {"a": variation}), Taskset("one", 0.6, (Task("a", 0.6, 1),))

    def times(seed):
        schedule = simulate(taskset, even_tables(RESOURCES, "a"), truth, 300, seed=seed)
        return (schedule.finish - schedule.release).round(6).tolist()

    values, counts = np.unique(times(1), return_counts=True)
    assert values.tolist() == [0.1, 0.2, 0.6] and counts.min() > 75
    assert times(1) == times(1) != times(2)
    assert least_job_costs(table, variation, RESOURCES)[0] == pytest.approx(0.1)


def test_slow_runs_of_the_truth_do_not_show_in_an_allowance():
    runs = runs_of({4: [1, 0.9, 9, 1.1]})
    assert allowances(half_of(runs, "profiles"), None, RESOURCES) == pytest.approx([1.1] * 4)
    assert Variation.of(runs, RESOURCES, "truth").slowest == pytest.approx([1.8] * 4)
