"""The box that the measured contexts span: its use as a unit of distance, and a warning for leaving it."""

import warnings
from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.grid import DECIMALS, format_level


def axis_spans(measured: Floats) -> Floats:
    """The range of each axis, so that 1.2 to 2.3 GHz is as far as 2 to 20 ways. An axis of one level gets 1."""
    spans = np.ptp(measured, axis=0)
    return np.where(spans > 0, spans, 1.0)


def warn_if_outside(method: str, axes: Sequence[str], measured: Floats, wanted: Floats) -> None:
    low, high, levels = measured.min(axis=0), measured.max(axis=0), wanted.round(DECIMALS)
    outside = ((levels < low) | (levels > high)).any(axis=0)
    if outside.any():
        ranges = ", ".join(f"{axes[i]} {format_level(low[i])} to {format_level(high[i])}" for i in outside.nonzero()[0])
        warnings.warn(
            f"asked to extrapolate beyond the measured range ({ranges}), where method {method!r} can only repeat what "
            "it saw. Measure the grid's minimum and maximum.",
            GenprofWarning,
            stacklevel=4,
        )
