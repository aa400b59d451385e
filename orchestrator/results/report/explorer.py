"""The data that the report's scripts draw: times and sketched profiles over the grid."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from experiments.grid_summary import SKETCH_POINTS, GridSummary, sketch
from genprof.grid import as_context
from orchestrator.campaign.subjects import Subject
from orchestrator.results.finished import Results

# With more profiles than this in all, the page would be too heavy to open. It then holds fewer levels of each axis.
MOST_PROFILES = 100_000


def explorer_data(results: Results, summaries: dict[Subject, GridSummary]) -> dict[str, Any]:
    grid, workload = results.campaign.grid, results.campaign.workload
    kept = kept_levels(grid.shape, MOST_PROFILES // len(results.subjects))
    positions = np.ravel_multi_index(np.ix_(*kept), grid.shape).ravel()
    return {
        "axes": grid.axes,
        "levels": grid.levels,
        "kept": kept,
        "counters": workload.counters,
        "points": SKETCH_POINTS,
        "method": results.settings.model.main_method,
        "subjects": [_subject(results, subject, summary, positions) for subject, summary in summaries.items()],
    }


def kept_levels(shape: tuple[int, ...], most: int) -> list[list[int]]:
    """The indices of evenly spread levels on each axis that together give at most `most` contexts."""
    sizes = list(shape)
    while math.prod(sizes) > max(most, 1):
        longest = sizes.index(max(sizes))
        sizes[longest] = sizes[longest] * 9 // 10
    # Counted down from the highest level, which is then kept even if it is the only one.
    return [
        sorted(np.linspace(whole - 1, 0, size).round().astype(int).tolist())
        for whole, size in zip(shape, sizes, strict=True)
    ]


def _subject(results: Results, subject: Subject, summary: GridSummary, kept: np.ndarray) -> dict[str, Any]:
    positions = {as_context(context): index for index, context in enumerate(summary.contexts.tolist())}
    measured = {}
    for role, contexts in (("held out", subject.holdout), ("trained on", subject.training)):
        for context in filter(positions.__contains__, contexts):
            typical = results.runs.typical(subject, context)
            curve, peaks = sketch([typical])
            measured[positions[context]] = {
                "role": role,
                "runtime": typical.duration,
                "peaks": peaks.tolist(),
                "curve": base64.b64encode(curve.tobytes()).decode(),
            }
    rows = np.union1d(kept, np.array(list(measured), int))
    numbers = np.column_stack([summary.runtime, summary.quantiles, summary.expected_error, summary.peaks])
    return {
        "title": subject.title,
        "source": subject.source,
        "curves": summary.sketches.shape[1],
        "rows": None if len(rows) == len(positions) else rows.tolist(),
        "numbers": _packed(numbers[rows].astype("<f4")),
        "sketches": _packed(summary.sketches[rows]),
        "measured": measured,
    }


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()
