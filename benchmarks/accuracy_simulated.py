"""Every method on the simulated Xeon's three-axis grid: 125 of 4,560 contexts, scored on 100 others."""

import argparse
from functools import cache
from itertools import product

import pandas as pd
from accuracy_figures import figures, plan_adaptively, show

from experiments.xeon import COUNTERS, PROGRAMS, simulate_run
from genprof.grid import Context, Grid, as_context
from genprof.methods import METHODS, fit
from genprof.profiles import Profile, ProfileSet
from genprof.seeds import random_stream

GRID = Grid.parse({"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"})
LATTICE = list(product((2, 6, 11, 15, 20), (1, 5, 10, 15, 20), (1.2, 1.5, 1.8, 2.0, 2.3)))
BATCHES = (25, 25, 25, 25, 25)
RUNS, UNSEEN = 3, 100


@cache
def simulate(program: str, context: Context, run: int) -> Profile:
    return simulate_run(program, dict(zip(GRID.axes, context, strict=True)), random_stream(0, program, context, run))


def study(program: str) -> list[dict]:
    def measure(contexts: list[Context]) -> ProfileSet:
        keys = product(map(as_context, contexts), range(RUNS))
        return ProfileSet.from_runs(GRID.axes, COUNTERS, ((*key, simulate(program, *key)) for key in keys))

    shuffled = map(as_context, random_stream(0, "unseen").permutation(GRID.contexts()))
    held_out = [context for context in shuffled if context not in LATTICE][:UNSEEN]
    planned = plan_adaptively(GRID, BATCHES, measure, held_out)
    trials = [("progress", "planned", planned), *((method, "even lattice", LATTICE) for method in METHODS)]
    return [
        {"method": method, "contexts": design, **figures(fit(measure(contexts), method), measure(held_out))}
        for method, design, contexts in trials
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", choices=PROGRAMS, default=["bodytrack", "canneal", "fluidanimate"])
    programs = parser.parse_args().programs
    rows = pd.DataFrame([row for program in programs for row in study(program)])
    print(f"simulated: means over {', '.join(programs)}")
    show(rows.groupby(["method", "contexts"], sort=False).mean())


if __name__ == "__main__":
    main()
