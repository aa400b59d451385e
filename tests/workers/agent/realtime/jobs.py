"""Small tasksets for real hosts, and a program that reports how the kernel ran it."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest

from experiments.scheduling.resources import Resources
from experiments.scheduling.study import Configuration
from experiments.scheduling.tasksets import Task, Taskset
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import policies, program
from tests.workers.machines import IDLE_KNOB, PAPER_GRID
from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.realtime.cgroup import find_hierarchy
from workers.agent.realtime.syscalls import SCHED_DEADLINE
from workers.hosts.machine.taskset import TasksetRequest
from workers.hosts.taskset_needs import TasksetNeeds

LEVEL_GRID = {"level": "1:8"}
POLICIES = {"deadline": SCHED_DEADLINE, "fifo-edf": os.SCHED_FIFO}
# awk, because it can read files without forking, which SCHED_DEADLINE forbids. A tick is 10 ms of CPU time.
_WITNESS = """BEGIN {
    do { getline < "/proc/self/stat"; close("/proc/self/stat") } while ($14 + $15 < ticks)
    policy = $41; priority = $40
    while ((getline < "/proc/self/status") > 0) if ($1 == "Cpus_allowed_list:") cpus = $2
    while ((getline < "/proc/self/cgroup") > 0) if ($1 ~ /^0::/) group = substr($1, 4)
    getline runtime < "/proc/sys/kernel/sched_rt_runtime_us"
    print policy, priority, cpus, group, runtime >> report
}"""


class Sighting(NamedTuple):
    policy: int
    priority: int
    cpus: str
    group: str
    rt_runtime: int


def witness(report, ticks=3):
    """The command of a benchmark that computes for so many ticks, then adds a line to `report`."""
    return ["awk", "-v", f"ticks={ticks}", "-v", f"report={report}", _WITNESS]


def sightings(text):
    rows = map(str.split, text.splitlines())
    return [Sighting(int(policy), int(rank), cpus, group, int(runtime)) for policy, rank, cpus, group, runtime in rows]


class Study:
    """Tasks of these periods. The allocator believes that the program changes phase after 10 and 20 ms of CPU."""

    def __init__(self, scheduler, periods, cores=1, grid=None, divide=None, share=0.1, controller="user"):
        self.grid = grid or LEVEL_GRID
        parsed = Grid.parse(self.grid)
        resources = Resources.of(parsed, cores, ["level"] if self.grid == LEVEL_GRID else divide)
        self.dna = policies(resources, {"program": program(parsed, [10, 20, 30], _rates)})
        self.taskset = Taskset("light", share * len(periods), tuple(Task("program", share, each) for each in periods))
        self.needs = TasksetNeeds.of(scheduler, resources, [self.taskset], controller)

    def host(self, make_host, command, **table):
        if self.grid == LEVEL_GRID:
            table = {"knobs": {"level": IDLE_KNOB}} | table
        return make_host(command, grid=self.grid, counters=["task-clock"], tasksets=self.needs, **table)

    def request(self, duration, policy="static-dna", overrun=None):
        return TasksetRequest(self.taskset, Configuration(policy, "made-up"), self.dna, duration, overrun)


def _rates(level=1, cache=1, bandwidth=1, frequency=1):
    """Bound by the processor, then by the cache alone, then by bandwidth."""
    return [400 * frequency, 50 * cache * level, 50 * bandwidth * level * frequency**0.5]


def xeon_study(scheduler, periods, cores=1, **keywords):
    return Study(scheduler, periods, cores, PAPER_GRID, **keywords)


def put(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


def require_realtime_host():
    """The top of cgroup v2. Without what tasksets need the test skips, except in CI."""
    give_up = pytest.fail if os.environ.get("CI") == "true" and os.geteuid() == 0 else pytest.skip
    if os.geteuid() != 0 or len(os.sched_getaffinity(0)) < 2:
        give_up("real-time tasks need root and two CPUs")
    try:
        return find_hierarchy(Hardware(Path("/")))
    except Lacking as lack:
        return give_up(str(lack))
