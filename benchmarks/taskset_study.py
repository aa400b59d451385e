"""The paper's study (400 tasksets of 60 s on 4 cores) in the simulator, in one process.

`parsec` replays the real measurements and generates from 25 adaptively planned contexts; `xeon` uses the simulated
Xeon's eight programs and 125 spread contexts.
"""

import argparse
import time
from itertools import product

import pandas as pd
from scheduling_inputs import PAPER_GRID, PARSEC_GRID, parsec_runs, xeon_runs

from experiments.scheduling.phases import every_interval, find_phases, with_measured
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.power import busy_watts
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.study import EMPIRICAL, configurations, simulate_tasksets
from experiments.scheduling.summary import CONFIGURATION, by_utilization, summarize
from experiments.scheduling.tasksets import draw_taskset
from experiments.scheduling.truth import Truth
from experiments.xeon_programs import PROGRAMS
from genprof.grid import Grid
from genprof.methods import METHODS, fit
from genprof.planning import plan

pd.set_option("display.width", 160, "display.max_columns", None)

CORES = 4
DURATION = 60
UTILIZATIONS = [step / 5 for step in range(1, 21)]
COUNT = 20


def study(resources, complete, training, methods, seed):
    """Prints its tables, and returns the per cent that each configuration schedules."""
    started = time.process_time()
    truth = Truth.of({name: every_interval(runs) for name, runs in complete.items()}, resources)
    dna = {}
    for profiles in (EMPIRICAL, *methods):
        maps = {}
        for name, runs in complete.items():
            seen = runs
            if profiles != EMPIRICAL:
                seen = with_measured(fit(training[name], profiles).generate(resources.contexts()), training[name])
            maps[name] = RateMap.of(find_phases(seen), resources)
        dna[profiles] = DnaPolicies(resources, maps)
    print(f"fitting, generating and phases: {time.process_time() - started:.0f} s of CPU")
    wcets = {name: runs.select([resources.grid.maximum]).durations.max() for name, runs in training.items()}
    tasksets = [draw_taskset(wcets, total, number, seed) for total, number in product(UTILIZATIONS, range(COUNT))]
    watts, rows, seconds = busy_watts(resources.frequencies), [], []
    for configuration in configurations(resources, list(dna)):
        started = time.process_time()
        rows.append(
            simulate_tasksets(tasksets, configuration, dna[configuration.profiles], truth, DURATION, watts).tasksets
        )
        seconds.append(time.process_time() - started)
    results = pd.concat(rows)
    summary = summarize(results, CORES).set_index([*CONFIGURATION, "tasksets"]) * 100
    print(summary.round(2).assign(cpu_s=seconds))
    print(
        by_utilization(results).pivot(index="utilization", columns=CONFIGURATION, values="schedulable").mul(100).round()
    )
    print(f"simulated {len(results):,} runs, {results['decisions'].sum():,} decisions, in {sum(seconds):.0f} s of CPU")
    return summary["schedulable"].droplevel("tasksets")


def planned_runs(grid, runs, count, seed):
    """The runs of the contexts that a campaign's adaptive rounds choose."""
    chosen = plan(grid, min(count, 9), seed=seed)
    while len(chosen) < count:
        size = min(count - len(chosen), max(4, len(chosen) // 3))
        chosen += plan(grid, size, [runs.select(chosen)], exclude=chosen, seed=seed)
    return runs.select(chosen)


def inputs(arguments):
    """The resources, each benchmark's complete runs, and a function from a seed to its training runs."""
    if arguments.data == "xeon":
        resources = Resources.of(PAPER_GRID, CORES)
        complete = {program: xeon_runs(program, resources.contexts().tolist()) for program in PROGRAMS}

        def spread(seed):
            chosen = plan(PAPER_GRID, arguments.contexts or 125, seed=seed)
            return {program: xeon_runs(program, chosen, 3) for program in PROGRAMS}

        return resources, complete, spread
    grid, complete = Grid.parse(dict.fromkeys(PARSEC_GRID.axes, f"{arguments.lowest}:20")), parsec_runs()

    def planned(seed):
        return {name: planned_runs(grid, runs, arguments.contexts or 25, seed) for name, runs in complete.items()}

    return Resources.of(grid, CORES), complete, planned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["parsec", "xeon"], nargs="?", default="parsec")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["progress", "baseline"])
    parser.add_argument("--contexts", type=int, help="to generate from")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="each plans and draws tasksets anew")
    parser.add_argument("--lowest", type=int, default=2, help="PARSEC's lowest level; from 4, no context is a copy")
    arguments = parser.parse_args()
    resources, complete, training = inputs(arguments)
    if not complete:
        return
    source, schedulable = "simulated" if arguments.data == "xeon" else "replayed", {}
    for seed in arguments.seeds:
        print(f"Seed {seed}: simulated schedules, from {source} profiles (in %)")
        schedulable[seed] = study(resources, complete, training(seed), arguments.methods, seed)
    table = pd.DataFrame(schedulable)
    print("Schedulable in %, by seed (simulated)", table.assign(mean=table.mean(axis=1)).round(2), sep="\n")


if __name__ == "__main__":
    main()
