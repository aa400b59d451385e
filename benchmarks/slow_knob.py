"""Each kind of DNA on one real core at utilization 0.2, with a knob that slows the program up to sixfold.

The program reads the knob's level once, as it starts, so it also shows at which level an idle core waits. It needs
root and two CPUs, and takes about 15 s.
"""

import os
import tempfile
from itertools import product

import pandas as pd

from experiments.scheduling.margin import allowances
from experiments.scheduling.phases import find_phases, with_measured
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.policy_names import DVFS_DNA, PRICED_DNA, STATIC_DNA
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import Configuration
from experiments.scheduling.tasksets import Task, Taskset
from genprof.grid import Grid
from genprof.methods import fit
from genprof.profiles import ProfileSet
from workers.hosts.base import RunRequest, Workload
from workers.hosts.machine.host import MachineHost
from workers.hosts.machine.settings import LocalHostSettings
from workers.hosts.machine.taskset import TasksetRequest
from workers.hosts.taskset_needs import TasksetNeeds
from workers.settings import BenchmarkSettings

GRID = Grid.parse({"frequency": "1:6"})
TRAINING_LEVELS, RUNS = (1.0, 2.0, 4.0, 6.0), 3
UTILIZATION, JOBS = 0.2, 8
PROGRAM = "BEGIN { getline level < file; for (i = 0; i < 4500000 / level; i++) sum += i }"


def study(host, resources):
    runs = [
        ([level], run, host.measure(RunRequest("loop", (level,), run)).profile)
        for run, level in product(range(RUNS), TRAINING_LEVELS)
    ]
    training = ProfileSet.from_runs(GRID.axes, ["task-clock"], runs)
    slowest, fastest = (training.select([context]).durations for context in (GRID.minimum, GRID.maximum))
    print(f"The program takes {fastest.mean():.2f} s at the highest level, and {slowest.mean():.2f} s at the lowest")
    model = fit(training, "progress")
    rates = RateMap.of(find_phases(with_measured(model.generate(resources.contexts()), training)), resources)
    dna = DnaPolicies(resources, {"loop": rates}, {"loop": allowances(training, model, resources)})
    task = Task("loop", UTILIZATION, fastest.max() / UTILIZATION)
    for policy in (STATIC_DNA, DVFS_DNA, PRICED_DNA):
        taskset, configuration = Taskset("light", UTILIZATION, (task,)), Configuration(policy, "progress")
        result = host.run_taskset(TasksetRequest(taskset, configuration, dna, JOBS * task.period))
        levels = sorted(set(result.decisions.filter(like=":frequency").to_numpy().ravel().tolist()))
        yield {name: result.row[name] for name in ("policy", "jobs", "misses", "worst_response", "epsilon")} | {
            "levels": levels
        }


def main():
    resources = Resources.of(GRID, 1)
    with tempfile.TemporaryDirectory() as folder:
        workload = Workload(
            campaign="benchmark",
            grid=GRID,
            benchmarks=(BenchmarkSettings(name="loop", command=["awk", "-v", f"file={folder}/level", PROGRAM]),),
            counters=("task-clock",),
            interval=0.01,
            seed=0,
            tasksets=TasksetNeeds("fifo-edf", resources, 1, UTILIZATION, {}),
        )
        # The file is replaced whole, so that the program never reads it empty.
        knob = {"kind": "command", "apply": ["sh", "-c", f"cd {folder} && echo {{value}} > new && mv new level"]}
        settings = LocalHostSettings(
            name="here", kind="local", state_directory=f"{folder}/state", knobs={"frequency": knob}
        )
        host = MachineHost(settings, workload)
        # The agent inherits this priority, so that other work on the machine does not stretch the measured runs.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        report = host.open()
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        try:
            report.require_complete()
            rows = pd.DataFrame(study(host, resources))
        finally:
            host.close()
    print("Measured under fifo-edf", rows.round(2).to_string(index=False), sep="\n")


if __name__ == "__main__":
    main()
