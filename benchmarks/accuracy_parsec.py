"""Errors and error bars of `progress` on real PARSEC phase tables: 25 planned contexts, scored on the rest."""

from itertools import product

import pandas as pd
from accuracy_figures import figures, plan_adaptively, show
from scheduling_inputs import parsec_runs

from genprof.grid import Grid
from genprof.methods import fit

# Below level 4, most of the contexts in the data are copies of others.
GRID = Grid.parse({"cache": "4:20", "bandwidth": "4:20"})
BATCHES = (9, 4, 4, 4, 4)
# These were looked at while the method was designed, so they are never scored here.
SEEN_IN_DESIGN = {*product((6, 11, 15, 20), repeat=2), *product((4, 7, 12, 20), repeat=2)}


def main():
    rows = {}
    for name, runs in parsec_runs().items():
        chosen = plan_adaptively(GRID, BATCHES, runs.select)
        unseen = runs.select({context for context in runs.by_context() if context in GRID} - set(chosen) - SEEN_IN_DESIGN)
        rows[name] = {"contexts": len(unseen), **figures(fit(runs.select(chosen)), unseen)}
    if rows:
        show(pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
