"""How close a model comes to runs that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from genprof.methods.base import Model
from genprof.metrics import score
from genprof.profiles import ProfileSet

COVERAGE = 0.9
QUANTILES = (0.05, 0.5, 0.95)


def score_model(model: Model, holdout: ProfileSet, readout: str = "likely", dtw: Any = "exact") -> pd.DataFrame:
    """A row for each held-out context. A model that states intervals also gets the share of runs that they hold."""
    runs = holdout.by_context()
    contexts = np.array(list(runs))
    generated = model.generate(contexts, readout=readout)
    durations = [np.array([profile.duration for profile in profiles]) for profiles in runs.values()]
    times = pd.DataFrame(contexts, columns=list(holdout.axes)).assign(
        generated_runtime=generated.durations, measured_runtime=[each.mean() for each in durations]
    )
    if model.has_error_bars:
        low, _, high = model.runtime_quantiles(contexts, QUANTILES).T
        held = [np.mean((a <= each) & (each <= b)) for a, b, each in zip(low, high, durations, strict=True)]
        times = times.assign(runtime_q05=low, runtime_q95=high, interval_coverage=held)
    errors = score(generated, holdout, interval=model.interval, dtw=dtw)
    return errors[[*holdout.axes, "dtw", "runtime_error", "dtw_method"]].merge(times, on=list(holdout.axes))


def mean_errors(scores: pd.DataFrame) -> dict[str, Any]:
    """The means over the contexts of `score_model`'s table. The width of an interval is relative to the truth."""
    means = {
        "dtw": scores["dtw"].mean(),
        "runtime_error": scores["runtime_error"].mean(),
        "worst_runtime_error": scores["runtime_error"].max(),
        "dtw_method": scores["dtw_method"].iloc[0],
    }
    if "interval_coverage" in scores:
        means["interval_coverage"] = scores["interval_coverage"].mean()
        means["interval_width"] = ((scores["runtime_q95"] - scores["runtime_q05"]) / scores["measured_runtime"]).mean()
    return means


def improvement(dtw: float, reference: float) -> float:
    """The paper's improvement over a reference, as a fraction. Nothing improves on a perfect one."""
    return 1 - dtw / reference if reference > 0 else float("nan")


def budget_sizes(contexts: int, steps: int) -> list[int]:
    """The smaller training sets of the paper's Figure 7: evenly spread in the logarithm, from four contexts up."""
    if contexts <= 4 or not steps:
        return []
    return sorted({round(size) for size in np.geomspace(4, contexts, steps + 1)} - {contexts})
