"""Time the bridge solver against POT's ot.dist and ot.sinkhorn: same simulated clouds, same tolerance, one thread."""

import argparse
import sys

import numpy as np
from speed_workload import EPSILON, TOLERANCE, best_timing, pot_bridges, pot_plan, simulated_runs, snapshot_clouds
from threadpoolctl import threadpool_limits

from genprof.bridge import solve_bridge

TARGET_SPEEDUP = 2.5
AGREEMENT = 1e-9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="runs of each of the 125 contexts (default: %(default)s)")
    parser.add_argument("--pairs", type=int, default=60, help="snapshot pairs, up to 60 (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="the best is reported (default: %(default)s)")
    arguments = parser.parse_args()

    clouds = snapshot_clouds(simulated_runs(3.0, arguments.runs))[: arguments.pairs + 1]
    with threadpool_limits(1):
        bridge = solve_bridge(clouds, epsilon=EPSILON, tolerance=TOLERANCE)
        difference = np.abs(bridge.joint(-2, -1) / pot_plan(*clouds[-2:]) - 1).max()
        ours = best_timing(lambda: solve_bridge(clouds, epsilon=EPSILON, tolerance=TOLERANCE), arguments.repeats)
        theirs = best_timing(lambda: pot_bridges(clouds), arguments.repeats)

    print(f"{len(clouds) - 1} pairs of {len(clouds[0]):,} simulated points, one thread")
    print(f"POT      {theirs}")
    print(f"genprof  {ours}, at most {bridge.iterations} iterations, marginal error {bridge.marginal_error:.0e}")
    print(f"speed-up {theirs.ratio(ours)}, target {TARGET_SPEEDUP}x; the last plans differ by {difference:.0e}")
    fast = theirs.wall / ours.wall >= TARGET_SPEEDUP
    return 0 if fast and difference <= AGREEMENT and bridge.converged else 1


if __name__ == "__main__":
    sys.exit(main())
