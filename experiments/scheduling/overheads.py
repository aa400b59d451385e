"""What the controller and the launching of jobs cost, in the form of the paper's Table II."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from genprof.arrays import Floats

# The first three are columns of a decision log, and the others of the jobs.
STEPS = {
    "decide": "deciding an allocation",
    "apply": "applying one that differs",
    "noticed": "noticing a context switch",
    "startup": "starting a job's program",
    "held_up": "holding a job past its release",
}
_STATISTICS = ("count", "mean", "p90", "p95", "p99", "max")


def overheads(seconds: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each step that took place, in microseconds. NaN stands for a step that did not."""
    rows = {}
    for step, values in seconds.items():
        if len(known := values[~np.isnan(values)] * 1e6):
            rows[step] = [len(known), known.mean(), *np.percentile(known, [90, 95, 99, 100])]
    return pd.DataFrame.from_dict(rows, orient="index", columns=_STATISTICS)
