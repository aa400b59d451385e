"""What the speed benchmarks share: simulated runs of the paper's size, their clouds, and POT as the peer."""

import time
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import ot

from experiments.xeon import COUNTERS, simulate_run
from genprof.arrays import Floats
from genprof.methods.paper.snapshots import run_states, scaled_cloud
from genprof.profiles import DEFAULT_INTERVAL, Profile, ProfileSet
from genprof.seeds import random_stream

AXES = ("cache", "bandwidth", "frequency")
TRAINING = list(product((2, 6, 11, 15, 20), (1, 5, 10, 15, 20), (1.2, 1.5, 1.8, 2.0, 2.3)))
# Its speed depends least on the context, so the generated table is the largest for a given number of snapshots.
PROGRAM = "blackscholes"
SNAPSHOT_STEP = 0.05
EPSILON, TOLERANCE = 0.1, 1e-12


def simulated_runs(seconds: float, runs: int) -> ProfileSet:
    """125 contexts of the simulated program, lengthened so that its slowest run takes `seconds`."""

    def simulate(context: tuple[float, ...], run: int, stretch: float) -> Profile:
        allocation = dict(zip(AXES, context, strict=True))
        short = simulate_run(PROGRAM, allocation, random_stream(0, context, run), DEFAULT_INTERVAL / stretch)
        return Profile(short.time * stretch, np.round(short.counts * stretch))

    keys = list(product(TRAINING, range(runs)))
    stretch = (seconds - 1e-3) / max(simulate(*key, 1.0).duration for key in keys)
    return ProfileSet.from_runs(AXES, COUNTERS, ((*key, simulate(*key, stretch)) for key in keys))


def snapshot_clouds(measured: ProfileSet) -> list[Floats]:
    """The clouds that method `paper` gives the solver."""
    times = np.arange(np.ceil(measured.durations.max() / SNAPSHOT_STEP) + 1) * SNAPSHOT_STEP
    states = np.stack([run_states(run, times, DEFAULT_INTERVAL) for _, _, run in measured], axis=1)
    return [scaled_cloud(snapshot, measured.contexts) for snapshot in states]


def pot_plan(source: Floats, target: Floats) -> Floats:
    weights = ot.unif(len(source)), ot.unif(len(target))
    return ot.sinkhorn(*weights, ot.dist(source, target), EPSILON, numItermax=10_000, stopThr=TOLERANCE)


def pot_bridges(clouds: list[Floats]) -> None:
    for source, target in pairwise(clouds):
        pot_plan(source, target)


class Timing(NamedTuple):
    """Seconds. With one thread the two differ only on a busy machine, where CPU time is the better guide."""

    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:6.2f} s ({self.cpu:5.2f} s CPU)"

    def ratio(self, other: "Timing") -> str:
        return f"{self.wall / other.wall:.2f}x ({self.cpu / other.cpu:.2f}x CPU)"


def best_timing(work: Callable[[], object], repeats: int) -> Timing:
    """The quickest of several tries, which is the one that other programs disturbed least."""
    timings = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        timings.append(Timing(time.perf_counter() - wall, time.process_time() - cpu))
    return min(timings)
