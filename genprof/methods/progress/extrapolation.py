"""Contexts about which the measurements say little: past the end of an axis, or off axes that only moved together."""

import warnings
from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats
from genprof.errors import GenprofWarning
from genprof.grid import format_level
from genprof.methods.progress.scale import Scale

# A direction of the unit cube in which the measured points span less than this was not explored.
THIN = 0.15
# The spread of log time where an axis leaves the only level that was measured.
BLIND_SPREAD = 0.5
ROUNDING = 1e-9


def _sideways(points: Floats, measured: Floats) -> Floats:
    """How far each point lies off the line or plane that the measured ones keep to; 0 if they fill the cube."""
    centred = measured - measured.mean(axis=0)
    directions = np.linalg.eigh(centred.T @ centred)[1]
    thin = directions[:, np.ptp(centred @ directions, axis=0) < THIN]
    return np.maximum(np.linalg.norm((points - measured.mean(axis=0)) @ thin, axis=1) - THIN, 0.0)


def blind_spread(scale: Scale, measured: Floats, contexts: Floats) -> Floats:
    """The doubt in log time that no left-out context can reveal, because none differs from the others in that way."""
    unvaried = (np.abs(contexts - scale.low) > ROUNDING)[:, scale.low == scale.high].any(axis=1)
    return BLIND_SPREAD * np.hypot(unvaried, 2 * _sideways(scale(contexts), measured))


def warn_of_extrapolation(axes: Sequence[str], scale: Scale, measured: Floats, contexts: Floats) -> None:
    """`measured` holds the measured contexts as points of `scale`."""
    messages = []
    outside = ((contexts < scale.low - ROUNDING) | (contexts > scale.high + ROUNDING)).any(axis=0)
    for axis in np.flatnonzero(outside).tolist():
        levels = " to ".join(dict.fromkeys(map(format_level, (scale.low[axis], scale.high[axis]))))
        messages.append(
            f"{axes[axis]} was measured only at {levels}, and profiles beyond that are guesses."
            " Measure the ends of the axis."
        )
    if _sideways(scale(contexts), measured).any():
        messages.append(
            "some axes only changed together in the measured contexts, so their effects cannot be told apart and"
            " profiles for other combinations are guesses. Measure the contexts that `genprof plan` prints."
        )
    for message in messages:
        warnings.warn(f"extrapolating: {message}", GenprofWarning, stacklevel=4)
