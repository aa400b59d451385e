"""The timeline of a taskset: when each task ran, and what the cores were given meanwhile."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from experiments.figures.style import literal
from experiments.scheduling.study import is_late
from experiments.scheduling.timeline import Timeline
from genprof.arrays import Floats, Ints

_IDLE_COLOUR, _LATE_COLOUR = (0.9, 0.9, 0.9, 1.0), "#B00020"
# Red is left out, since it marks late jobs.
_TASK_COLOURS = colormaps["tab20"]([0, 2, 4, 8, 10, 12, 16, 18, 1, 3, 5, 9, 11, 13, 17, 19])
_MOST_NAMED_TASKS = 30
_LONGEST_NAME = 24


def timeline(run: Timeline, title: str, source: str) -> Figure:
    resources = run.resources
    shown_axes = len(resources.divided) + bool(resources.frequency_axis)
    heights = [0.6 + 0.27 * min(len(run.taskset.tasks), _MOST_NAMED_TASKS), *[1.3] * shown_axes]
    figure = Figure(figsize=(11, sum(heights) + 1.3), layout="constrained")
    figure.suptitle(literal(f"{title} ({source})"), fontweight="bold", wrap=True)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    edges = np.append(run.decisions["time"].to_numpy(), run.end)
    tasks = run.decisions[[f"{core}.task" for core in run.cores]].to_numpy(np.int64)

    def levels(axis: str) -> Floats:
        return run.decisions[[f"{core}:{axis}" for core in run.cores]].to_numpy(float)

    _boxes(panels[0], edges, tasks, tasks - 0.3, tasks + 0.3, with_idle=False)
    _mark_jobs(panels[0], run)
    for panel, axis in zip(panels[1:], resources.divided, strict=False):
        tops = levels(axis.name).cumsum(axis=1)
        _boxes(panel, edges, tasks, tops - levels(axis.name), tops, with_idle=True)
        panel.set(ylabel=literal(f"{axis.name}\nof each core"), ylim=(0, axis.total or 1))
    if resources.frequency_axis:
        lowest, highest = resources.frequencies[0], resources.frequencies[-1]
        thickness = 0.03 * (highest - lowest or highest)
        # Cores at the same frequency lie side by side, not on top of each other.
        width = 2 * thickness / len(run.cores)
        bottoms = levels(resources.frequency_axis) - thickness + width * np.arange(len(run.cores))
        _boxes(panels[-1], edges, tasks, bottoms, bottoms + width, with_idle=False)
        panels[-1].set(ylabel=literal(resources.frequency_axis), ylim=(lowest - 3 * thickness, highest + 3 * thickness))
    panels[-1].set(xlabel="seconds from the first release", xlim=(run.start, run.end))
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _boxes(panel: Axes, edges: Floats, tasks: Ints, bottoms: Floats, tops: Floats, with_idle: bool) -> None:
    """A box for each decision and core, in its task's colour. The three arrays are (decisions, cores)."""
    row, core = np.nonzero((tasks >= 0) | with_idle)
    left, right, bottom, top = edges[row], edges[row + 1], bottoms[row, core], tops[row, core]
    corners = np.array([[left, bottom], [left, top], [right, top], [right, bottom]]).transpose(2, 0, 1)
    owners = tasks[row, core]
    colours = np.where(owners[:, None] >= 0, _TASK_COLOURS[owners % len(_TASK_COLOURS)], _IDLE_COLOUR)
    # Smoothing would draw a pale seam between every two boxes.
    panel.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0, antialiased=False))


def _mark_jobs(panel: Axes, run: Timeline) -> None:
    jobs, tasks = run.jobs, run.taskset.tasks
    late = is_late(jobs)
    met, missed = jobs[~late], jobs[late]
    panel.plot(jobs["release"], jobs["task"] + 0.35, "^", color="#222222", markersize=4, label="release")
    panel.plot(met["deadline"], met["task"] - 0.35, "v", color="#222222", markersize=4, label="deadline, met")
    panel.plot(missed["deadline"], missed["task"], "X", color=_LATE_COLOUR, markersize=8, label="deadline, missed")
    if len(tasks) <= _MOST_NAMED_TASKS:
        names = [literal(f"{number}: {task.benchmark[:_LONGEST_NAME]}") for number, task in enumerate(tasks)]
        panel.set_yticks(range(len(tasks)), names)
    panel.set(ylabel="task", ylim=(len(tasks) - 0.4, -0.6))
