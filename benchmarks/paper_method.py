"""Method `paper` against the references on real PARSEC phase tables, all trained on the same even 5 x 5 lattice.

Levels below 4 are left out, because nearly all their tables are copies of others.
"""

from itertools import product

import numpy as np
import pandas as pd
from inputs import PARSEC_GRID, parsec_runs

from genprof import Profile, ProfileSet, fit, score

LATTICE = set(product((4, 8, 12, 16, 20), repeat=2))
INTERVAL, PAPERS_STEP = 0.01, 0.05


def seen_every(step: float, run: Profile) -> Profile:
    """The run as one who looks only at snapshots `step` apart knows it: straight lines between them."""
    widths, rows = np.diff(run.time, prepend=0.0), np.arange(len(run.time))
    seen = rows[:: round(step / INTERVAL)]
    rates = [np.interp(rows, seen, counts[seen] / widths[seen]) for counts in run.counts.T]
    return Profile(run.time, np.column_stack(rates) * widths[:, None])


def errors(runs: ProfileSet) -> pd.DataFrame:
    training, unseen = runs.select(LATTICE), runs.select(set(runs.by_context()) - LATTICE)
    thinned = ProfileSet.from_runs(
        runs.axes, runs.counters, [(context, number, seen_every(PAPERS_STEP, run)) for context, number, run in training]
    )
    models = {
        ("paper", "10 ms"): fit(training, "paper", snapshot_step=INTERVAL),
        ("baseline", "10 ms"): fit(training, "baseline"),
        ("nearest", "10 ms"): fit(training, "nearest"),
        ("progress", "10 ms"): fit(training, "progress"),
        ("paper", "50 ms"): fit(training, "paper", snapshot_step=PAPERS_STEP),
        ("baseline", "50 ms"): fit(thinned, "baseline"),
        ("nearest", "50 ms"): fit(thinned, "nearest"),
    }
    scores = {
        key: score(model.generate(unseen.contexts), unseen)[["dtw", "runtime_error"]].mean()
        for key, model in models.items()
    }
    table = pd.DataFrame(scores).T.rename_axis(["method", "sees every"])

    def gain_on(references: list[tuple[str, str]]) -> pd.Series:
        return 100 * (1 - table["dtw"] / table.loc[references, "dtw"].to_numpy())

    steps = table.index.get_level_values("sees every")
    return pd.DataFrame(
        {
            "DTW": table["dtw"],
            "gain on baseline, same step (%)": gain_on([("baseline", step) for step in steps]),
            "gain on nearest, same step (%)": gain_on([("nearest", step) for step in steps]),
            "gain on baseline at 10 ms (%)": gain_on([("baseline", "10 ms")]),
            "execution-time error (%)": 100 * table["runtime_error"],
        }
    )


def main() -> None:
    tables = {name: errors(runs) for name, runs in parsec_runs().items()}
    if tables:
        tables["mean"] = sum(tables.values()) / len(tables)
    for name, table in tables.items():
        print(f"{name}: {len(LATTICE)} contexts trained on, {len(PARSEC_GRID) - len(LATTICE)} scored")
        print(table.to_string(formatters={"DTW": "{:.4f}".format}, float_format="{:.1f}".format), end="\n\n")


if __name__ == "__main__":
    main()
