"""The paper's study (400 tasksets of 60 s on 4 cores) in the simulator, in one process.

`parsec` replays the real measurements and generates from 25 adaptively planned contexts; `xeon` uses the simulated
Xeon's eight programs and 125 spread contexts of 3 runs each. The last table has the means over the seeds.
"""

import argparse
import time
from itertools import product

import pandas as pd
from inputs import PAPER_GRID, PARSEC_GRID, parsec_runs, shared_by, xeon_runs

from experiments.scheduling.margin import allowances
from experiments.scheduling.phases import every_interval, find_phases, with_measured
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.policy_names import DVFS_DNA, POLICIES, PRICED_DNA, STATIC_DNA
from experiments.scheduling.power import busy_watts
from experiments.scheduling.prices import demand, least_job_costs
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.study import EMPIRICAL, configurations, simulate_tasksets
from experiments.scheduling.summary import CONFIGURATION, by_utilization, summarize, with_verdicts
from experiments.scheduling.tasksets import draw_taskset
from experiments.scheduling.truth import Truth
from experiments.scheduling.variation import Variation
from experiments.xeon_programs import PROGRAMS
from genprof.methods import METHODS, fit
from genprof.planning import plan

pd.set_option("display.width", 200, "display.max_columns", None)

CORES = 4
DURATION = 60
UTILIZATIONS = [step / 5 for step in range(1, 21)]
COUNT = 20


def generated_policies(resources, training, method):
    maps, allowed = {}, {}
    for name, runs in training.items():
        model = fit(runs, method)
        maps[name] = RateMap.of(find_phases(with_measured(model.generate(resources.contexts()), runs)), resources)
        allowed[name] = allowances(runs, model, resources)
    return DnaPolicies(resources, maps, allowed)


def energy_on_both(results):
    """For each profiles: what priced DNA and DVFS-DNA save, in %, on the tasksets that both schedule."""
    rows = with_verdicts(results).query(f"schedulable and policy in {[DVFS_DNA, PRICED_DNA]}")
    both = rows.pivot(index=["profiles", "taskset"], columns="policy", values="energy_saved").dropna()
    return both.groupby("profiles").mean().unstack() * 100


def study(resources, tables, complete_maps, training, arguments, seed):
    """Prints its tables, and returns the summary in per cent."""
    started = time.process_time()
    # Jobs vary as other runs of the training contexts do, which no policy has seen. PARSEC has no repeats.
    unseen = training
    if arguments.data == "xeon":
        unseen = {name: xeon_runs(name, runs.by_context(), 3, seed=1) for name, runs in training.items()}
    variations = {name: Variation.of(runs, resources) for name, runs in unseen.items()}
    truth = Truth.of(tables, resources, variations)
    allowed = {name: allowances(runs, None, resources) for name, runs in training.items()}
    dna = {EMPIRICAL: DnaPolicies(resources, complete_maps, allowed)}
    dna |= {method: generated_policies(resources, training, method) for method in arguments.methods}
    print(f"fitting, generating and phases: {time.process_time() - started:.0f} s of CPU")
    wcets = {name: runs.select([resources.grid.maximum]).durations.max() for name, runs in training.items()}
    tasksets = [draw_taskset(wcets, total, number, seed) for total, number in product(UTILIZATIONS, range(COUNT))]
    watts, rows, seconds = busy_watts(resources.frequencies), [], []
    for configuration in configurations(resources, list(dna), arguments.policies):
        if arguments.quick and (configuration.policy == STATIC_DNA) != (configuration.profiles == EMPIRICAL):
            continue
        started, policies = time.process_time(), dna[configuration.profiles]
        rows.append(simulate_tasksets(tasksets, configuration, policies, truth, DURATION, watts, seed).tasksets)
        seconds.append(time.process_time() - started)
    results = pd.concat(rows, ignore_index=True)
    summary = summarize(results, CORES).set_index(CONFIGURATION).filter(regex="schedulable|jobs|saved$") * 100
    if {DVFS_DNA, PRICED_DNA} <= set(results["policy"]):
        summary["saved_on_both"] = energy_on_both(results)
    summary["cpu_s"] = seconds
    costs = {name: least_job_costs(table, variations[name], resources) for name, table in tables.items()}
    possible = {taskset.name for taskset in tasksets if demand(taskset, costs, CORES, DURATION) <= 1}
    if not set(results.loc[results["misses"] == 0, "taskset"]) <= possible:
        raise SystemExit("a policy scheduled a taskset that the bound rules out")
    summary.loc[("bound", ""), "schedulable"] = 100 * len(possible) / len(tasksets)
    print(summary.round(2))
    curves = by_utilization(results).pivot(index="utilization", columns=CONFIGURATION, values="schedulable")
    print(curves.mul(100).round(), flush=True)
    return summary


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
        resources = shared_by(CORES, PAPER_GRID)
        complete = {program: xeon_runs(program, resources.contexts().tolist()) for program in PROGRAMS}

        def spread(seed):
            chosen = plan(PAPER_GRID, arguments.contexts or 125, seed=seed)
            return {program: xeon_runs(program, chosen, 3) for program in PROGRAMS}

        return resources, complete, spread
    grid, complete = PARSEC_GRID, parsec_runs()

    def planned(seed):
        return {name: planned_runs(grid, runs, arguments.contexts or 25, seed) for name, runs in complete.items()}

    return shared_by(CORES, grid), complete, planned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["parsec", "xeon"], nargs="?", default="parsec")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["progress", "baseline"])
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)
    parser.add_argument("--quick", action="store_true", help="static DNA on complete profiles, the others on generated")
    parser.add_argument("--contexts", type=int, help="to generate from")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="each plans and draws tasksets anew")
    arguments = parser.parse_args()
    resources, complete, training = inputs(arguments)
    if not complete:
        return
    tables = {name: every_interval(runs) for name, runs in complete.items()}
    maps = {name: RateMap.of(find_phases(runs), resources) for name, runs in complete.items()}
    source, summaries = "simulated" if arguments.data == "xeon" else "replayed", {}
    for seed in arguments.seeds:
        print(f"Seed {seed}: simulated schedules, from {source} profiles (in %)")
        summaries[seed] = study(resources, tables, maps, training(seed), arguments, seed)
    by_seed = pd.DataFrame({seed: summary["schedulable"] for seed, summary in summaries.items()})
    print("Schedulable in %, by seed (simulated)", by_seed.round(2), sep="\n")
    means = pd.concat(summaries.values()).groupby(CONFIGURATION, sort=False).mean()
    print("Means over the seeds, in % (simulated)", means.round(2), sep="\n")


if __name__ == "__main__":
    main()
