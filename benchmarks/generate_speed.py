"""Time a whole `genprof generate` to Parquet against POT's time for the bridges alone, on simulated runs.

By default: 125 contexts x 10 runs of a 3 s program in, 4,560 contexts at 10 ms out, one thread on both sides.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow.parquet as pq
from speed_workload import Timing, best_timing, pot_bridges, simulated_runs, snapshot_clouds
from threadpoolctl import threadpool_limits

from genprof.formats.tables.table import write_table
from genprof.methods import METHODS

TARGET_RATIO = 3.0
TARGET_BYTES = 1.5e9
TARGET_BYTES_WITH_MANY_RUNS = 4e9
# A child's peak memory starts from its parent's, so a small process stands between this one and the command.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)"
)


def generate(*words: str | Path) -> tuple[Timing, int]:
    """The time and the peak memory in bytes of one `genprof generate`."""
    command = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, "-m", "orchestrator", "generate", *map(str, words)]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    done = subprocess.run(command, env=one_thread, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    cpu, peak = done.stdout.split()
    return Timing(time.perf_counter() - start, float(cpu)), int(peak)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["paper", "progress"])
    parser.add_argument("--readout", choices=("likely", "mean", "sample"), default="likely")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--long", action="store_true", help="ten times the program length")
    size.add_argument("--wide", action="store_true", help="ten times the contexts to generate")
    size.add_argument("--many-runs", action="store_true", help="100 runs a context: 12,500 points a snapshot")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    scaled_up = arguments.long or arguments.wide or arguments.many_runs
    usual = simulated_runs(3.0, 10)
    clouds = snapshot_clouds(usual)
    with threadpool_limits(1):
        pot = best_timing(lambda: pot_bridges(clouds), 1 if scaled_up else 3)
    print(f"POT, {len(clouds) - 1} bridges of {len(usual):,} simulated points: {pot}")

    met = True
    with tempfile.TemporaryDirectory() as scratch:
        small, large, output = (Path(scratch, f"{name}.parquet") for name in ("small", "large", "generated"))
        write_table(small, {"program": usual}, "simulated")
        if scaled_up:
            measured = simulated_runs(30.0 if arguments.long else 3.0, 100 if arguments.many_runs else 10)
            write_table(large, {"program": measured}, "simulated")
        for method in arguments.methods:
            options = ["--method", method, "--readout", arguments.readout, "-o", output, "--grid", "cache=2:20"]
            options.append("frequency=1.2:2.3:0.1")
            # The first try may also fill Numba's cache.
            seconds, peak = min(generate(small, *options, "bandwidth=1:20") for _ in range(2))
            report(method, output, seconds, peak, f"{seconds.ratio(pot)} POT, target {TARGET_RATIO:g}x")
            met &= seconds.wall <= TARGET_RATIO * pot.wall and peak <= TARGET_BYTES
            if scaled_up:
                levels = ",".join(f"{1 + 19 * step / 199:.3f}" for step in range(200)) if arguments.wide else "1:20"
                longer, peak = generate(large, *options, f"bandwidth={levels}")
                report("  scaled up", output, longer, peak, f"{longer.ratio(seconds)} the time")
                linear = longer.wall <= 10 * seconds.wall and peak <= TARGET_BYTES
                met &= peak <= TARGET_BYTES_WITH_MANY_RUNS if arguments.many_runs else linear
    print("targets met" if met else "a target was missed")
    return 0 if met else 1


def report(name: str, output: Path, seconds: Timing, peak: int, ratio: str) -> None:
    print(f"{name:12} {seconds} {peak / 1e9:5.2f} GB {pq.read_metadata(output).num_rows:12,} rows  {ratio}")


if __name__ == "__main__":
    sys.exit(main())
