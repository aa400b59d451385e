"""The profiles that the benchmarks share."""

import os
import sys
from pathlib import Path

from experiments import xeon
from experiments.scheduling.resources import Resources
from genprof.formats.importing.measurements import import_measurements
from genprof.grid import Grid
from genprof.profiles import ProfileSet
from genprof.seeds import random_stream

SHARED = Path(os.environ.get("GENPROF_SHARED", Path(__file__).resolve().parents[2] / "shared"))
PAPER_GRID = Grid.parse({"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"})
# Below level 4, most of the contexts in the data are copies of others.
PARSEC_GRID = Grid.parse({"cache": "4:20", "bandwidth": "4:20"})
# With at least 4 each, four cores need this many ways and shares to have as much left to divide as on the paper's host.
PARSEC_TOTALS = dict.fromkeys(PARSEC_GRID.axes, 28)


def shared_by(cores, grid):
    return Resources.of(grid, cores, totals=PARSEC_TOTALS if grid is PARSEC_GRID else None)


def parsec_runs():
    """The real measurements, sampled every 10 ms, by benchmark; none if they are absent."""
    folder = SHARED / "data/parsec-phases"
    if not folder.is_dir():
        print(f"skipping the PARSEC data: {folder} is missing; set GENPROF_SHARED", file=sys.stderr)
        return {}
    return {
        name: ProfileSet.from_runs(
            runs.axes, runs.counters, ((at, run, p.resample()) for at, run, p in runs.select(PARSEC_GRID))
        )
        for name, runs in import_measurements(folder).items()
    }


def xeon_runs(program, contexts, runs=0, seed=0):
    """`runs` noisy runs of each context on the simulated Xeon, or with 0 the one without noise."""

    def simulate(context, run):
        rng = random_stream(seed, program, context, run) if runs else None
        return xeon.simulate_run(program, dict(zip(PAPER_GRID.axes, context, strict=True)), rng)

    triples = ((context, run, simulate(context, run)) for context in contexts for run in range(runs or 1))
    return ProfileSet.from_runs(PAPER_GRID.axes, xeon.COUNTERS, triples)
