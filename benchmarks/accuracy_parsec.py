"""Errors and error bars of `progress` on real PARSEC phase tables: 25 planned contexts, scored on the rest."""

import sys
from itertools import product

import pandas as pd
from accuracy_figures import figures, plan_adaptively, show
from scheduling_inputs import parsec_runs

from genprof.grid import Grid
from genprof.methods import fit

GRID = Grid.parse({"cache": "2:20", "bandwidth": "2:20"})
BATCHES = (9, 4, 4, 4, 4)
# These were looked at while the method was designed, so they are never scored here.
SEEN_IN_DESIGN = {*product((2, 6, 11, 15, 20), repeat=2), *product((2, 4, 7, 12, 20), repeat=2)}
COVERAGE_TARGET = (85, 97)


def main() -> int:
    rows = {}
    for name, runs in parsec_runs().items():
        chosen = plan_adaptively(GRID, BATCHES, runs.select)
        unseen = runs.select(set(runs.by_context()) - set(chosen) - SEEN_IN_DESIGN)
        rows[name] = {"contexts": len(unseen), **figures(fit(runs.select(chosen)), unseen)}
    if not rows:
        return 0
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(table)
    met = table["interval holds"].between(*COVERAGE_TARGET).all()
    print("coverage target met" if met else "the coverage target was missed")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
