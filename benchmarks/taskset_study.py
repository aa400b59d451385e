"""The paper's study (400 tasksets of 60 s on 4 cores) in the simulator, in one process.

`parsec` replays the real measurements and generates from 25 contexts; `xeon` uses the simulated Xeon's eight programs
and 125 contexts.
"""

import argparse
import time

import pandas as pd
from scheduling_inputs import PAPER_GRID, PARSEC_GRID, parsec_runs, xeon_runs

from experiments.scheduling.phases import every_interval, find_phases
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.power import busy_watts
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import EMPIRICAL, configurations, simulate_tasksets
from experiments.scheduling.summary import summarize
from experiments.scheduling.tasksets import draw_taskset
from experiments.scheduling.truth import Truth
from experiments.xeon_programs import PROGRAMS
from genprof.methods import METHODS, fit
from genprof.planning import plan

pd.set_option("display.width", 160, "display.max_columns", None)

CORES = 4
DURATION = 60
UTILIZATIONS = [step / 5 for step in range(1, 21)]
COUNT = 20


def study(resources, complete, training, methods, seed):
    started = time.process_time()
    truth = Truth.of({name: every_interval(runs) for name, runs in complete.items()}, resources)
    dna = {}
    for profiles in (EMPIRICAL, *methods):
        maps = {}
        for name, runs in complete.items():
            seen = runs if profiles == EMPIRICAL else fit(training[name], profiles).generate(resources.contexts())
            maps[name] = RateMap.of(find_phases(seen), resources)
        dna[profiles] = DnaPolicies(resources, maps)
    print(f"fitting, generating and phases: {time.process_time() - started:.0f} s of CPU")
    wcets = {name: runs.select([resources.grid.maximum]).durations.max() for name, runs in training.items()}
    tasksets = [draw_taskset(wcets, total, number, seed) for total in UTILIZATIONS for number in range(COUNT)]
    watts, rows, seconds = busy_watts(resources.frequencies), [], []
    for configuration in configurations(resources, list(dna)):
        started = time.process_time()
        rows.append(
            simulate_tasksets(tasksets, configuration, dna[configuration.profiles], truth, DURATION, watts).tasksets
        )
        seconds.append(time.process_time() - started)
    results = pd.concat(rows)
    print(
        (summarize(results, CORES).set_index(["policy", "profiles", "tasksets"]) * 100).round(2).assign(cpu_s=seconds)
    )
    print(f"simulated {len(results):,} runs, {results['decisions'].sum():,} decisions, in {sum(seconds):.0f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["parsec", "xeon"], nargs="?", default="parsec")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["progress", "baseline"])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.data == "xeon":
        resources, chosen = Resources.of(PAPER_GRID, CORES), plan(PAPER_GRID, 125, seed=arguments.seed)
        complete = {program: xeon_runs(program, resources.contexts().tolist()) for program in PROGRAMS}
        training = {program: xeon_runs(program, chosen, 3) for program in PROGRAMS}
    else:
        resources, chosen = Resources.of(PARSEC_GRID, CORES), plan(PARSEC_GRID, 25, seed=arguments.seed)
        complete = parsec_runs()
        training = {name: runs.select(chosen) for name, runs in complete.items()}
    if complete:
        print(f"Simulated schedules, from {'simulated' if arguments.data == 'xeon' else 'replayed'} profiles (in %)")
        study(resources, complete, training, arguments.methods, arguments.seed)


if __name__ == "__main__":
    main()
