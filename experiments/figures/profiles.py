"""Figures of profiles: generated over measured, and the snapshot clouds that a bridge joins."""

import warnings

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from experiments.accuracy import COVERAGE
from experiments.figures.style import literal, new_figure
from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.grid import describe_context
from genprof.methods.base import Model
from genprof.profiles import Profile, ProfileSet

_MOST_COUNTERS = 4
_MOST_RUNS = 20


def _steps(profile: Profile, counter: int) -> tuple[Floats, Floats]:
    """The corners of a staircase of rates. Rates, not counts, so that a short last interval does not look like a drop.

    Matplotlib's own `stairs` walks through every corner in Python, and takes longer than all the rest of the figure.
    """
    edges = np.append(0.0, profile.time)
    return np.repeat(edges, 2)[1:-1], np.repeat(profile.counts[:, counter] / np.diff(edges), 2)


def _per_second(axis: Axis, counter: str) -> str:
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return literal(f"{counter} / s")


def generated_over_measured(model: Model, measured: ProfileSet, role: str, title: str, source: str) -> Figure:
    """The paper's Figure 5, with a column for each context of `measured` and a row for each counter."""
    runs, counters = measured.by_context(), measured.counters[:_MOST_COUNTERS]
    heading = f"{title}: {role}"
    figure, panels = new_figure(heading, source, len(counters), len(runs), (3.9, 3 if len(counters) == 1 else 1.9))
    for column, (context, profiles) in zip(panels.T, runs.items(), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GenprofWarning)
            likely, mean = (model.generate([context], readout=name).profile(0) for name in ("likely", "mean"))
            band = model.band([context], COVERAGE) if model.has_error_bars else None
        column[0].set_title(literal(describe_context(measured.axes, context)), fontsize="medium")
        column[-1].set_xlabel("time (s)")
        for counter, panel in enumerate(column):
            for profile in profiles[:_MOST_RUNS]:
                panel.plot(*_steps(profile, counter), color="0.55", lw=0.9, zorder=1, label=f"{source} runs")
            if band:
                (times, lower), (_, upper) = (_steps(edge.profile(0), counter) for edge in band)
                panel.fill_between(times, lower, upper, alpha=0.2, color="C0", lw=0, label="90 % band")
            panel.plot(*_steps(mean, counter), color="#D55E00", lw=1, ls="--", label="mean")
            panel.plot(*_steps(likely, counter), color="#0072B2", lw=1.4, label="most likely")
            panel.set_ylabel(_per_second(panel.yaxis, counters[counter]), fontsize="small")
            panel.set_ylim(bottom=0)
            panel.set_xlim(0, 1.02 * max(profile.duration for profile in (*profiles, likely, mean)))
    handles = dict(zip(*panels[0, 0].get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def snapshot_clouds(training: ProfileSet, interval: float, title: str, source: str) -> Figure:
    """The paper's Figure 2: the state of every training run that is still going, at three times."""
    figure, panels = new_figure(f"{title}: snapshots of the training runs", source, 1, 3, (3.9, 3.1))
    colour_axis = int(np.argmax([len(set(levels)) for levels in training.contexts.T]))
    levels = training.contexts[:, colour_axis]
    for panel, share in zip(panels[0], (0.1, 0.5, 0.9), strict=True):
        moment = share * np.median(training.durations)
        going = np.flatnonzero(training.durations > moment).tolist()
        window = np.array([max(moment - interval, 0), moment])
        rates = np.array([np.diff(training.profile(i).cumulative_at(window), axis=0)[0] for i in going])
        rates /= window[1] - window[0]
        several = len(training.counters) > 1
        across = rates[:, -1] if several else training.durations[going]
        dots = panel.scatter(across, rates[:, 0], c=levels[going], s=12, vmin=levels.min(), vmax=levels.max())
        panel.set_title(f"at {moment:.3g} s", fontsize="medium")
        panel.set_xlabel(_per_second(panel.xaxis, training.counters[-1]) if several else "execution time (s)")
        panel.set_ylabel(_per_second(panel.yaxis, training.counters[0]))
    figure.colorbar(dots, ax=panels[0, -1], label=literal(training.axes[colour_axis]))
    return figure
