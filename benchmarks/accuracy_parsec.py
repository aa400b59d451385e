"""Errors and error bars of `progress` on real PARSEC phase tables: 25 planned contexts, scored on the rest."""

from itertools import product

import pandas as pd
from accuracy_figures import figures, plan_adaptively, show
from inputs import PARSEC_GRID, parsec_runs

from genprof.methods import fit

BATCHES = (9, 4, 4, 4, 4)
# These were looked at while the method was designed, so they are never scored here.
SEEN_IN_DESIGN = {*product((6, 11, 15, 20), repeat=2), *product((4, 7, 12, 20), repeat=2)}


def main():
    rows = {}
    for name, runs in parsec_runs().items():
        chosen = plan_adaptively(PARSEC_GRID, BATCHES, runs.select)
        unseen = runs.select(set(runs.by_context()) - set(chosen) - SEEN_IN_DESIGN)
        rows[name] = {"contexts": len(unseen), **figures(fit(runs.select(chosen)), unseen)}
    if rows:
        show(pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
