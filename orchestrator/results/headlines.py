"""The result of a campaign in one sentence."""

import math

import pandas as pd


def headline(rows: pd.DataFrame, grid_size: int) -> str:
    """The result in some of accuracy.csv's rows, all of one method and platform."""
    means, first = rows.mean(numeric_only=True), rows.iloc[0]
    contexts = f"{means['contexts']:.0f} of {grid_size:,} contexts"
    if off_grid := math.ceil(means["contexts_off_grid"]):
        contexts = f"{means['contexts']:.0f} contexts, {off_grid} of them off the grid of {grid_size:,}"
    start = f"{first['method']}, trained on {contexts} ({first['source']})"
    saved = f"{means['time_saved']:.1%} of the measuring time saved"
    if pd.isna(means["dtw"]):
        expected = (
            f", expected execution-time error {means['expected_error']:.2%}" if means["expected_error"] >= 0 else ""
        )
        return f"{start}: no context held out to score on{expected}, {saved}."
    gain = means["improvement"]
    against = "" if pd.isna(gain) else f" ({abs(gain):.1%} {'below' if gain >= 0 else 'above'} the baseline's)"
    return f"{start}: DTW {means['dtw']:.4f}{against}, execution-time error {means['runtime_error']:.2%}, {saved}."
