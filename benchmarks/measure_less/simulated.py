"""`target_error` against a fixed number of runs a context, as campaigns measure them on the simulated Xeon.

The peer is the campaign that measures 125 contexts ten times each. The other may take a third of its runs. It is given
ever lower targets, and the last is out of reach, so that it takes them all. The truth is the mean of further simulated
runs at contexts drawn from the whole grid.
"""

import argparse
import sys
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import genprof
from experiments.xeon import PROGRAMS, simulate_run
from genprof.seeds import random_stream
from orchestrator.stages.fit import fit_options
from tests.orchestrator.in_process import measure_here

AXES = {"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"}
TRUE_CONTEXTS, TRUE_RUNS = 200, 20
THIRD = 125 * 10 // 3


def campaign(folder: Path, program: str, seed: int, keys: str) -> tuple[genprof.ProfileSet, genprof.Model]:
    """The training runs that a campaign measures, and a model of their times. The later stages are left out."""
    grid = ", ".join(f'{axis} = "{levels}"' for axis, levels in AXES.items())
    text = f"""
        name = "less"
        seed = {seed}
        grid = {{ {grid} }}
        measure = {{ runs = 10, holdout = 0, {keys} }}
        benchmarks = [{{ name = "{program}" }}]
        hosts = [{{ name = "xeon", kind = "simulated" }}]
    """
    done = measure_here(folder, text)
    times = done.training.with_counters([])
    return times, genprof.fit(times, **fit_options(done.driver, done.subject, "progress"))


@cache
def true_times(program: str) -> tuple[np.ndarray, np.ndarray]:
    rng = random_stream(0, "truth", program)
    contexts = rng.permutation(genprof.Grid.parse(AXES).contexts())[:TRUE_CONTEXTS]
    settings = [dict(zip(AXES, context, strict=True)) for context in contexts]
    return contexts, np.array([[simulate_run(program, at, rng).duration for _ in range(TRUE_RUNS)] for at in settings])


def study(scratch: Path, program: str, seed: int, targets: list[float], stops_only: bool) -> list[dict]:
    contexts, seconds = true_times(program)
    third = f"contexts = {THIRD}, total_runs = {THIRD}, target_error ="
    plans = {f"target {target:.2%}": f"{third} {target}" for target in sorted(targets, reverse=True)}
    if not stops_only:
        plans |= {"a third": f"{third} 1e-9", "fixed": "contexts = 125"}
    rows = []
    for name, keys in plans.items():
        # In one folder, a lower target only adds runs.
        runs, model = campaign(scratch / f"{program}-{seed}-{name == 'fixed'}", program, seed, keys)
        low, high = model.runtime_quantiles(contexts, [0.05, 0.95]).T
        rows.append(
            {
                "program": program,
                "seed": seed,
                "campaign": name,
                "contexts": len(runs.by_context()),
                "runs": len(runs),
                "stated error %": 100 * model.expected_error(contexts).mean(),
                "true error %": 100 * np.abs(model.generate(contexts).durations / seconds.mean(axis=1) - 1).mean(),
                "90 % interval holds %": 100 * ((low[:, None] <= seconds) & (seconds <= high[:, None])).mean(),
            }
        )
        print(*(f"{cell:.4g}" if isinstance(cell, float) else cell for cell in rows[-1].values()), file=sys.stderr)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", choices=PROGRAMS, default=["bodytrack", "canneal", "fluidanimate"])
    parser.add_argument("--targets", type=float, nargs="*", default=[0.02, 0.01])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--stops-only", action="store_true", help="judge the stated error alone, which is much quicker")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases = product(given.seeds, given.programs)
        rows = [
            row for seed, name in cases for row in study(Path(scratch), name, seed, given.targets, given.stops_only)
        ]
    table = pd.DataFrame(rows)
    means = table.drop(columns="seed").groupby("campaign", sort=False).mean(numeric_only=True)
    print(f"simulated Xeon\n{table.round(2).to_string(index=False)}")
    print(f"\nmeans\n{means.round(2).to_string()}")
    if not given.stops_only:
        ratio = means.loc["a third", "true error %"] / means.loc["fixed", "true error %"]
        print(f"true error with a third of the runs: {ratio:.2f}x the fixed campaign's (target: 1x or less)")
    stops = table[table["campaign"] != "fixed"]
    print(f"true error at a stop: at most {(stops['true error %'] / stops['stated error %']).max():.2f}x the stated")


if __name__ == "__main__":
    main()
