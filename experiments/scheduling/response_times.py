"""The distribution of response time over deadline, small enough to draw however many jobs there are."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from experiments.scheduling.study import response_ratios

_SHARES = np.linspace(0, 1, 1001)
# Of the cores' capacity: low, medium and high, as in the paper's figure.
_LOADS = (0.25, 0.5, 0.8)


def shown_utilizations(utilizations: Sequence[float], cores: int) -> list[float]:
    """Up to three, each the nearest to a low, a medium and a high load."""
    left, shown = list(utilizations), []
    for load in _LOADS[: len(left)]:
        shown.append(left.pop(int(np.abs(np.array(left) - load * cores).argmin())))
    return sorted(shown)


def response_quantiles(jobs: pd.DataFrame) -> pd.DataFrame:
    """For each utilization, policy and profiles: the `response` ratio within which a `share` of the jobs finish."""
    labels = ["utilization", "policy", "profiles"]
    frames = [
        pd.DataFrame(
            {
                **dict(zip(labels, values, strict=True)),
                "share": _SHARES,
                "response": np.quantile(response_ratios(group), _SHARES, method="inverted_cdf"),
            }
        )
        for values, group in jobs.groupby(labels, sort=False)
    ]
    return pd.concat(frames, ignore_index=True)
