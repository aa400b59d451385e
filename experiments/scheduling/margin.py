"""How far priced DNA lowers the frequency: as far as a simulation with its own, slowed profiles misses no deadline."""

from bisect import bisect_left

import numpy as np

from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.resources import Resources
from experiments.scheduling.simulator import misses_a_deadline
from experiments.scheduling.tasksets import Taskset
from experiments.scheduling.variation import RunTimes, Variation
from genprof.arrays import Floats
from genprof.methods.base import Model
from genprof.profiles import ProfileSet

MARGINS = (0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 2.0, 4.0)
QUANTILE = 0.95


def allowances(training: ProfileSet | RunTimes, model: Model | None, resources: Resources) -> Floats:
    """For each of `resources.contexts()`: the factor by which a job may take longer than its profile says.

    It is the slowest training run over the mean, or the model's upper error bar over its estimate if that is more.
    """
    slowest = Variation.of(training, resources).slowest
    if model is None or not model.has_error_bars:
        return slowest
    middle, upper = model.runtime_quantiles(resources.contexts(), [0.5, QUANTILE]).T
    return np.maximum(slowest, upper / middle)


def choose_margin(dna: DnaPolicies, taskset: Taskset, duration: float) -> float:
    """The largest of `MARGINS` that bisection finds to meet every deadline, or 0 for the highest frequency."""

    def fails(margin: float) -> bool:
        return misses_a_deadline(taskset, dna.priced.tables(taskset, margin), dna.priced.cautious_truth, duration)

    # Most tasksets are light enough for the largest margin, or too heavy for the smallest.
    if not fails(MARGINS[-1]):
        return MARGINS[-1]
    if fails(MARGINS[0]):
        return 0.0
    return MARGINS[bisect_left(MARGINS, True, 1, len(MARGINS) - 1, key=fails) - 1]
