"""A light taskset on this machine against the simulator, and the controller's overheads. Needs root and two CPUs."""

import os
import sys
import tempfile
import time
from itertools import product

import numpy as np
import pandas as pd
from inputs import PAPER_GRID, PARSEC_GRID, parsec_runs, shared_by, xeon_runs

from experiments.scheduling.overheads import overheads
from experiments.scheduling.phases import every_interval, find_phases
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import simulate
from experiments.scheduling.study import STATIC_DNA, Configuration
from experiments.scheduling.tasksets import Task, Taskset, draw_taskset
from experiments.scheduling.truth import Truth
from experiments.xeon_programs import PROGRAMS
from genprof.grid import Grid
from genprof.profiles import ProfileSet
from workers.agent.allocator import IDLE, Allocator
from workers.hosts.base import RunRequest, Workload
from workers.hosts.machine.host import MachineHost
from workers.hosts.machine.settings import LocalHostSettings
from workers.hosts.machine.taskset import TasksetRequest
from workers.hosts.taskset_needs import TasksetNeeds
from workers.settings import BenchmarkSettings

# Each program's loop count and reference utilization.
TASKS = {"short": (500_000, 0.2), "medium": (1_500_000, 0.15), "long": (5_000_000, 0.15)}
RUNS, DURATION = 40, 10
REPLAYED_DECISIONS = 5000


def policies(resources, runs):
    return DnaPolicies(resources, {name: RateMap.of(find_phases(own), resources) for name, own in runs.items()})


def compare_with_simulator(state):
    grid = Grid.parse({"level": "1"})
    resources = Resources.of(grid, 1, ["level"])
    commands = {
        name: ["awk", f"BEGIN {{ for (i = 0; i < {loops}; i++) s += i }}"] for name, (loops, _) in TASKS.items()
    }
    workload = Workload(
        campaign="benchmark",
        grid=grid,
        benchmarks=tuple(BenchmarkSettings(name=name, command=command) for name, command in commands.items()),
        counters=("task-clock",),
        interval=0.01,
        seed=0,
        tasksets=TasksetNeeds("fifo-edf", resources, len(TASKS), 0.5, {}),
    )
    table = {"name": "here", "kind": "local", "state_directory": state}
    host = MachineHost(LocalHostSettings(**table, knobs={"level": {"apply": ["true", "{value}"]}}), workload)
    # The agent inherits this, so that other work on the machine stretches the profiles no more than it does the jobs.
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    report = host.open()
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    try:
        report.require_complete()
        # In turns, because the speed of a shared machine drifts.
        measured = {name: [] for name in TASKS}
        for run, name in product(range(RUNS), TASKS):
            measured[name].append((grid.maximum, run, host.measure(RunRequest(name, grid.maximum, run)).profile))
        runs = {name: ProfileSet.from_runs(grid.axes, workload.counters, own) for name, own in measured.items()}
        tasks = tuple(Task(name, share, runs[name].durations.max() / share) for name, (_, share) in TASKS.items())
        taskset, dna = Taskset("light", 0.5, tasks), policies(resources, runs)
        result = host.run_taskset(TasksetRequest(taskset, Configuration(STATIC_DNA, "empirical"), dna, DURATION))
    finally:
        host.close()
    truth = Truth.of({name: every_interval(own) for name, own in runs.items()}, resources)
    schedule, jobs = simulate(taskset, dna.static, truth, DURATION), result.jobs
    responses = {"measured": jobs["finish"] - jobs["release"], "simulated": schedule.finish - schedule.release}
    milliseconds = 1e3 * pd.DataFrame(responses)
    by_task = milliseconds.groupby(jobs["benchmark"], sort=False)
    print(f"Response times in ms under fifo-edf on one core; {result.row['misses']} of {len(jobs)} jobs were late")
    print(by_task.agg(["mean", "max"]).round(1).to_string())
    spans = (f"{1e3 * own.durations.min():.0f} to {1e3 * own.durations.max():.0f} ms" for own in runs.values())
    print("each program alone:", ", ".join(spans))
    print("periods:", ", ".join(f"{1e3 * task.period:.0f} ms" for task in tasks))
    errors = (milliseconds["simulated"] / milliseconds["measured"] - 1).abs()
    print(f"job by job, the simulator is off by {errors.median():.1%} at the median, {errors.mean():.1%} on average\n")
    steps = {step: result.decisions[step] for step in ("decide", "noticed")} | dict(jobs[["startup", "held_up"]])
    print("Overheads of that run in µs")
    print(overheads({step: values.to_numpy() for step, values in steps.items()}).round(1).to_string(), end="\n\n")


def after_a_sleep(decide, phases):
    time.sleep(0.001)
    # CPU time: the controller has a core of its own, and this script has not.
    began = time.thread_time()
    decide(phases)
    return time.thread_time() - began


def replay_decisions(grid, runs):
    """The seconds for each decision of simulated four-core tasksets, after a sleep, as in the controller.

    Beside each is its peer: a decision for one busy core, which needs no search.
    """
    resources = shared_by(4, grid)
    tables = policies(resources, runs).static
    truth = Truth.of({name: every_interval(own) for name, own in runs.items()}, resources)
    wcets = {name: float(own.select([grid.maximum]).durations.max()) for name, own in runs.items()}
    utilizations, seconds = (1.0, 2.0, 3.0, 4.0), []
    for utilization in utilizations:
        taskset, allocator = draw_taskset(wcets, utilization, 0, seed=1), Allocator(tables.to_json())
        alone = (0, IDLE, IDLE, IDLE)
        log = simulate(taskset, tables, truth, 60, log=REPLAYED_DECISIONS // len(utilizations)).log
        for phases in map(tuple, log.phases.tolist()):
            seconds.append((after_a_sleep(allocator.decide, phases), after_a_sleep(allocator.decide, alone)))
    return np.array(seconds).T


def main():
    if os.geteuid() != 0 or len(os.sched_getaffinity(0)) < 2:
        sys.exit("real-time tasks need root and two CPUs")
    with tempfile.TemporaryDirectory() as state:
        compare_with_simulator(state)
    grid = Grid(PAPER_GRID.axes, (*PAPER_GRID.levels[:2], PAPER_GRID.maximum[2:]))
    inputs = {"PARSEC": (PARSEC_GRID, parsec_runs())}
    inputs["simulated Xeon"] = (grid, {program: xeon_runs(program, grid.contexts().tolist()) for program in PROGRAMS})
    print("Deciding for four cores in µs, replaying the simulator's schedules (the paper's C: mean 1.07, 99th 6.2)")
    seconds = {}
    for name, (grid, runs) in inputs.items():
        if runs:
            seconds[name], seconds[f"{name}, no search"] = replay_decisions(grid, runs)
    print(overheads(seconds).round(1).to_string())


if __name__ == "__main__":
    main()
