"""What a model says of each context, in few enough bytes to keep for a whole grid."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from experiments.accuracy import COVERAGE, QUANTILES
from genprof.arrays import Floats
from genprof.methods.base import Model
from genprof.profiles import Profile

SKETCH_POINTS = 96


@dataclass(frozen=True)
class GridSummary:
    """Arrays with a row a context. Quantiles and errors are NaN for a method that states none.

    `sketches` (contexts, curves, counters, SKETCH_POINTS) holds rates over even steps of `runtime`, in 255ths of
    `peaks` (contexts, counters). The curves are the profile and, if the method has a band, its lower and upper edge.
    """

    contexts: Floats
    runtime: Floats
    quantiles: Floats
    expected_error: Floats
    sketches: np.ndarray
    peaks: Floats

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **vars(self))
        return buffer.getvalue()

    @classmethod
    def load(cls, paths: Sequence[Path]) -> Self:
        """Several batches as one."""
        parts = []
        for path in paths:
            with np.load(path) as arrays:
                parts.append(dict(arrays))
        return cls(*(np.concatenate([part[field.name] for part in parts]) for field in fields(cls)))


def sketch(curves: Sequence[Profile]) -> tuple[np.ndarray, Floats]:
    """Profiles of one duration as bytes (curves, counters, SKETCH_POINTS), and each counter's peak per second."""
    edges = np.linspace(0, curves[0].duration, SKETCH_POINTS + 1)
    rates = np.stack([np.diff(curve.cumulative_at(edges), axis=0).T / edges[1] for curve in curves])
    peaks = rates.max(axis=(0, 2))
    return np.round(255 * rates / np.where(peaks > 0, peaks, 1)[:, None]).clip(0).astype(np.uint8), peaks


def summarize(model: Model, contexts: Floats, readout: str) -> GridSummary:
    generated = model.generate(contexts, readout=readout)
    curves = [[profile] for _, _, profile in generated]
    quantiles, errors = np.full((len(contexts), len(QUANTILES)), np.nan), np.full(len(contexts), np.nan)
    if model.has_error_bars:
        quantiles, errors = model.runtime_quantiles(contexts, QUANTILES), model.expected_error(contexts)
        for edge in model.band(contexts, COVERAGE) if model.counters else ():
            for each, (_, _, profile) in zip(curves, edge, strict=True):
                each.append(profile)
    sketches, peaks = zip(*map(sketch, curves), strict=True)
    return GridSummary(contexts, generated.durations, quantiles, errors, np.stack(sketches), np.stack(peaks))
