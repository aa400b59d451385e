"""Does `next_runs` reach the error of a fixed plan with a third of its runs, and is its stated error honest?

Replays one program of a table that has every context of its grid, several times each. The fixed plan takes every run
of 25 planned contexts. Each trial draws the runs of a context in another order. Errors are against each context's
mean time, over the contexts that the plan in question did not measure.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import genprof
from genprof.grid import Context
from genprof.planning import next_runs

BATCHES = (9, 4, 4, 4, 4)


def read_times(path: Path, benchmark: str | None) -> tuple[genprof.Grid, dict[Context, np.ndarray]]:
    rows = pd.read_parquet(path)
    rows = rows[rows.benchmark == (benchmark or rows.benchmark.iloc[0])]
    axes = list(rows.columns[1 : rows.columns.get_loc("run")])
    seconds = rows.groupby([*axes, "run"])["seconds" if "seconds" in rows else "time"].max()
    times = {tuple(map(float, context)): runs.to_numpy() for context, runs in seconds.groupby(axes)}
    return genprof.Grid.parse({axis: rows[axis].unique() for axis in axes}), times


def replayed(grid: genprof.Grid, times: dict[Context, np.ndarray], taken: list[Context]) -> genprof.ProfileSet:
    """`taken` names a context once for each of its runs."""
    runs = [(context, seconds) for context, count in Counter(taken).items() for seconds in times[context][:count]]
    contexts = np.reshape([context for context, _ in runs], (-1, len(grid.axes)))
    return genprof.ProfileSet.from_times(grid.axes, contexts, [seconds for _, seconds in runs])


def judged(grid: genprof.Grid, times: dict[Context, np.ndarray], taken: list[Context]) -> dict[str, float]:
    model, others = genprof.fit(replayed(grid, times, taken)), sorted(times.keys() - set(taken))
    errors = model.generate(others).durations / [times[context].mean() for context in others] - 1
    return {
        "runs": len(taken),
        "contexts": len(set(taken)),
        "error %": 100 * np.abs(errors).mean(),
        "stated %": 100 * model.expected_error(grid).mean(),
    }


def fixed_plan(grid: genprof.Grid, times: dict[Context, np.ndarray], repeats: int) -> list[Context]:
    taken: list[Context] = []
    for count in BATCHES:
        taken += genprof.plan(grid, count, [replayed(grid, times, taken)]) * repeats
    return taken


def trial(
    grid: genprof.Grid, times: dict[Context, np.ndarray], repeats: int, budget: int, targets: list[float]
) -> dict[str, dict[str, float]]:
    """The result after `budget` runs, and at the first round that meets each target, or else at the budget."""
    taken: list[Context] = []
    stops: dict[str, list[Context]] = {}
    while len(taken) < budget:
        count = min(max(4, len(taken) // 4) if taken else 9, budget - len(taken))
        contexts, expected = next_runs(grid, count, replayed(grid, times, taken), max_runs=repeats)
        stops = {f"target {target:.2%}": taken for target in targets if expected <= target} | stops
        taken = taken + contexts
    stops = {"a third of the runs": taken} | {f"target {target:.2%}": taken for target in targets} | stops
    return {name: judged(grid, times, runs) for name, runs in stops.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="Parquet, with the columns benchmark, the axes, run, and the rest")
    parser.add_argument("--benchmark", help="the table's first, unless given")
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--targets", type=float, nargs="*", default=[0.01, 0.005], help="errors at which to stop")
    arguments = parser.parse_args()

    warnings.simplefilter("ignore", genprof.GenprofWarning)
    grid, times = read_times(arguments.table, arguments.benchmark)
    repeats = min(map(len, times.values()))
    fixed = fixed_plan(grid, times, repeats)
    results = [("fixed plan", judged(grid, times, fixed))]
    for seed in range(arguments.trials):
        rng = np.random.default_rng(seed)
        shuffled = {context: rng.permutation(runs) for context, runs in times.items()}
        results += trial(grid, shuffled, repeats, len(fixed) // 3, arguments.targets).items()
    table = pd.DataFrame([row for _, row in results], [name for name, _ in results]).groupby(level=0, sort=False)
    print(table.mean().assign(**{"worst error %": table["error %"].max()}).round(3).to_string())


if __name__ == "__main__":
    main()
