"""How long it takes to cut a whole grid into phases, and how well they describe it."""

import time

import numpy as np
from inputs import PAPER_GRID, parsec_runs, xeon_runs

from experiments.scheduling.phases import every_interval, find_phases


def report(name, runs):
    started = time.process_time()
    phases = find_phases(runs)
    seconds = time.process_time() - started
    detail = every_interval(runs)
    lags = [
        np.abs(np.interp(fractions, *coarse) - times).max() / times[-1]
        for coarse, (fractions, times) in zip(phases.curves(), detail.curves(), strict=True)
    ]
    print(
        f"{name}: {len(phases):,} contexts, {len(runs.time):,} intervals in {seconds:.2f} s of CPU; "
        f"median {np.median(np.diff(phases.offsets)):.0f} phases; the largest lag behind or ahead of the profile is "
        f"{np.mean(lags):.2%} of the run on average"
    )


def main():
    started = time.process_time()
    find_phases(xeon_runs("fft", [PAPER_GRID.maximum]))
    print(f"compiling or loading: {time.process_time() - started:.1f} s")
    for runs in (1, 10):
        report(
            f"canneal (simulated), {runs} run(s) a context", xeon_runs("canneal", PAPER_GRID.contexts().tolist(), runs)
        )
    for name, runs in parsec_runs().items():
        report(f"{name} (replayed)", runs)


if __name__ == "__main__":
    main()
