"""The data behind the report's profile explorer."""

import base64
import zlib
from typing import Any

import numpy as np

from experiments.grid_summary import SKETCH_POINTS, sketch
from genprof.grid import as_context
from orchestrator.campaign.subjects import Subject
from orchestrator.results.finished import Results

# Beyond this many profiles in all, the page would be too heavy to open, and offers only the measured contexts.
MOST_PROFILES = 100_000


def explorer_data(results: Results) -> dict[str, Any]:
    grid, workload = results.campaign.grid, results.campaign.workload
    whole_grid = len(grid) * len(results.subjects) <= MOST_PROFILES
    return {
        "axes": grid.axes,
        "levels": grid.levels,
        "counters": workload.counters,
        "points": SKETCH_POINTS,
        "method": results.settings.model.main_method,
        "subjects": [_subject(results, subject, whole_grid) for subject in results.subjects],
    }


def _subject(results: Results, subject: Subject, whole_grid: bool) -> dict[str, Any]:
    summary = results.grid_summary(subject)
    positions = {as_context(context): index for index, context in enumerate(summary.contexts.tolist())}
    measured = {}
    for role, contexts in (("held out", subject.holdout), ("trained on", subject.training)):
        for context in filter(positions.__contains__, contexts):
            runs = results.runs.load(subject, [context])
            typical = runs.profile(int(np.argsort(runs.durations)[len(runs) // 2]))
            curve, peaks = sketch([typical])
            measured[positions[context]] = {
                "role": role,
                "runtime": typical.duration,
                "peaks": peaks.tolist(),
                "curve": base64.b64encode(curve.tobytes()).decode(),
            }
    rows = np.arange(len(positions)) if whole_grid else np.array(sorted(measured), int)
    numbers = np.column_stack([summary.runtime, summary.quantiles, summary.expected_error, summary.peaks])
    return {
        "title": subject.title,
        "source": subject.source,
        "curves": summary.sketches.shape[1],
        "rows": None if whole_grid else rows.tolist(),
        "numbers": _packed(numbers[rows].astype("<f4")),
        "sketches": _packed(summary.sketches[rows]),
        "measured": measured,
    }


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()
