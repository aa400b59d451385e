"""`target_error` against a fixed number of runs a context, as campaigns measure them on the simulated Xeon.

The peer is the campaign that measures 125 contexts ten times each. The target is the error that the peer's model
states for itself, so nothing that steers the measuring has seen the truth. The truth is the mean of further
simulated runs at contexts drawn from the whole grid.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import genprof
from experiments.xeon import PROGRAMS, simulate_run
from genprof.seeds import random_stream
from orchestrator.stages.fit import fit_options
from tests.orchestrator.in_process import measure_here

AXES = {"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"}
TRUE_CONTEXTS, TRUE_RUNS = 200, 20
MOST_SHARE = 1 / 3


def campaign(folder: Path, program: str, seed: int, keys: str) -> tuple[genprof.ProfileSet, genprof.Model]:
    """The training runs that a campaign measures, and its model. The later stages are left out."""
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
    return done.training, genprof.fit(done.training, **fit_options(done.driver, done.subject, "progress"))


def stated_error(model: genprof.Model) -> float:
    return float(model.expected_error(genprof.Grid.parse(AXES).contexts()).mean())


def true_times(program: str) -> tuple[np.ndarray, np.ndarray]:
    rng = random_stream(0, "truth", program)
    contexts = rng.permutation(genprof.Grid.parse(AXES).contexts())[:TRUE_CONTEXTS]
    settings = [dict(zip(AXES, context, strict=True)) for context in contexts]
    return contexts, np.array([[simulate_run(program, at, rng).duration for _ in range(TRUE_RUNS)] for at in settings])


def study(scratch: Path, program: str, seed: int) -> list[dict]:
    contexts, seconds = true_times(program)
    fixed = campaign(scratch / f"{program}-fixed", program, seed, "contexts = 125")
    keys = f"contexts = 1250, target_error = {stated_error(fixed[1])}"
    rows = []
    for name, (runs, model) in {"fixed": fixed, "target": campaign(scratch / program, program, seed, keys)}.items():
        low, high = model.runtime_quantiles(contexts, [0.05, 0.95]).T
        rows.append(
            {
                "program": program,
                "campaign": name,
                "contexts": len(runs.by_context()),
                "runs": len(runs),
                "stated error %": 100 * stated_error(model),
                "true error %": 100 * np.abs(model.generate(contexts).durations / seconds.mean(axis=1) - 1).mean(),
                "90 % interval holds %": 100 * ((low[:, None] <= seconds) & (seconds <= high[:, None])).mean(),
            }
        )
        print(rows[-1], file=sys.stderr)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", choices=PROGRAMS, default=["bodytrack", "canneal", "fluidanimate"])
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        table = pd.DataFrame([row for name in arguments.programs for row in study(Path(scratch), name, arguments.seed)])
    print(f"simulated Xeon, seed {arguments.seed}\n{table.round(2).to_string(index=False)}")
    fixed, target = (table[table["campaign"] == name].mean(numeric_only=True) for name in ("fixed", "target"))
    print(f"runs: {target['runs'] / fixed['runs']:.2f}x the fixed campaign's (target: at most {MOST_SHARE:.2f}x)")
    print(
        f"true error: {target['true error %'] / fixed['true error %']:.2f}x the fixed campaign's (target: 1x or less)"
    )
    print(f"true error at the stop: {target['true error %'] / target['stated error %']:.2f}x the stated one")


if __name__ == "__main__":
    main()
