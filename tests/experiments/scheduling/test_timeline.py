import numpy as np
import pytest

from experiments.figures.timeline import timeline
from experiments.scheduling.resources import Resources
from experiments.scheduling.tasksets import Task, Taskset
from experiments.scheduling.timeline import Timeline
from experiments.scheduling.truth import Truth
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import policies, program


def simulated(*tasks):
    grid = Grid.parse({"cache": "1:3", "frequency": "1,2"})
    resources = Resources.of(grid, 1)
    programs = {"$a$": program(grid, [60], lambda cache, frequency: [10 * cache * frequency])}
    taskset = Taskset("own", 0, tuple(Task("$a$", 0.1, *times) for times in tasks))
    return Timeline.simulated(taskset, policies(resources, programs).static, Truth.of(programs, resources), 200, 0)


def boxes(panel):
    return [path.get_extents().extents.round(6).tolist() for path in panel.collections[0].get_paths()]


def test_the_figure_shows_when_each_task_ran_and_with_what():
    figure = timeline(simulated((4,), (4, 1.5)), "Taskset own", "simulated")
    jobs, cache, _ = figure.axes
    assert "(simulated)" in figure.get_suptitle() and jobs.get_xlim() == (0, 12)
    assert boxes(jobs)[:3] == [[0, 0.7, 1, 1.3], [1, -0.3, 2, 0.3], [4, 0.7, 5, 1.3]]
    assert boxes(cache)[:3] == [[0, 0, 1, 3], [1, 0, 2, 3], [2, 0, 4, 1]]
    assert jobs.get_yticklabels()[0].get_text() == r"0: \$a\$"


def test_the_window_moves_to_the_first_missed_deadline():
    # The two tasks need slightly more than the core, so they fall behind slowly.
    run = simulated((2,), (1.97,))
    missed = run.jobs.loc[run.jobs["finish"] > run.jobs["deadline"] + 1e-6, "deadline"].min()
    assert 0 < run.start < missed < run.end
    times = run.decisions["time"].to_numpy()
    assert times[0] <= run.start < times[1] and np.diff(times) == pytest.approx(1)
    assert timeline(run, "", "simulated").axes[0].lines[2].get_xdata().min() == missed
