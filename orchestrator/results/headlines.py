"""The result of a campaign in a sentence or two."""

import math

import pandas as pd

REFERENCES = ("baseline", "nearest")
# Ways of planning in which the planner of method `progress` picks the training contexts.
_PLANNED_FOR_PROGRESS = ("adaptive", "spread")


def best_reference(row: pd.Series, method: str, measure: str) -> tuple[str, float] | None:
    """The reference other than `method` with the least `measure` (dtw or runtime_error) in a row of accuracy.csv."""
    errors = {name: row.get(f"{name}_{measure}", math.nan) for name in REFERENCES if name != method}
    known = [(name, error) for name, error in errors.items() if not pd.isna(error)]
    return min(known, key=lambda pair: pair[1], default=None)


def planned_for_progress(rows: pd.DataFrame) -> bool:
    return "planning" in rows and bool(rows["planning"].isin(_PLANNED_FOR_PROGRESS).any())


def snapshot_caveat(snapshot_step: float | None, interval: float) -> str:
    """What to say beside the errors of method `paper` if it saw less of each run than the other methods."""
    from genprof.methods.paper.model import SNAPSHOT_STEP

    steps = round((snapshot_step or SNAPSHOT_STEP) / interval)
    if steps <= 1:
        return ""
    return (
        f"Method paper takes a snapshot every {1000 * steps * interval:g} ms, while the others see every "
        f"{1000 * interval:g} ms. To compare like for like, set snapshot_step = {interval:g} under [model.paper]."
    )


def headline(rows: pd.DataFrame, grid_size: int) -> str:
    """The result in some of accuracy.csv's rows, all of one method and platform."""
    means, method, source = rows.mean(numeric_only=True), rows["method"].iloc[0], rows["source"].iloc[0]
    contexts = f"{means['contexts']:.0f} of {grid_size:,} contexts"
    if off_grid := math.ceil(means["contexts_off_grid"]):
        contexts = f"{means['contexts']:.0f} contexts, {off_grid} of them off the grid of {grid_size:,}"
    start = f"{method}, trained on {contexts} ({source})"
    saved = f"{means['time_saved']:.1%} of the measuring time saved"
    if pd.isna(means["runtime_error"]):
        expected = (
            f", expected execution-time error {means['expected_error']:.2%}" if means["expected_error"] >= 0 else ""
        )
        return f"{start}: no context held out to score on{expected}, {saved}."

    def against(measure: str, pattern: str) -> str:
        best = best_reference(means, method, measure)
        label = "the other reference" if method in REFERENCES else "best reference"
        return f"{means[measure]:{pattern}}" + (f" ({label}: {best[0]}, {best[1]:{pattern}})" if best else "")

    shape = "" if pd.isna(means["dtw"]) else f", DTW {against('dtw', '.4f')}"
    caveat = " The references trained on contexts that progress chose for itself." * planned_for_progress(rows)
    return f"{start}: execution-time error {against('runtime_error', '.2%')}{shape}, {saved}.{caveat}"
