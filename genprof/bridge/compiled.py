"""The solver's inner loops, written so that they compile to vector instructions."""

import math

import numpy as np
from numba import njit

from genprof.arrays import Floats

# No "reassoc": it would undo the rounding trick in `vector_exp`.
EXACT_MATH = {"contract", "nsz", "nnan", "ninf"}
COORDINATES_PER_PASS = 3
# exp(-300) is nothing beside a kernel's other entries, and keeps their products clear of slow subnormal numbers.
_SMALLEST_EXPONENT = -300.0
_ROUNDER = 1.5 * 2.0**52
_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


def padded(points: Floats) -> Floats:
    """`points` with zero coordinates added, up to the multiple that `fill_exponents` needs."""
    wide = np.zeros((len(points), -(-points.shape[1] // COORDINATES_PER_PASS) * COORDINATES_PER_PASS))
    wide[:, : points.shape[1]] = points
    return wide


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def vector_exp(values: Floats) -> None:
    """exp in place, to rounding error from -300 to 700. The C library's takes one number at a time."""
    for index in range(len(values)):
        value = max(values[index], _SMALLEST_EXPONENT)
        # Adding the rounder leaves the nearest whole number in the low bits, whence it moves into an exponent.
        shifted = value * _LOG2_E + _ROUNDER
        twos = shifted - _ROUNDER
        power_of_two = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        rest = value - twos * _LN2_HIGH - twos * _LN2_LOW
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * rest + coefficient
        values[index] = series * power_of_two


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def fill_exponents(out: Floats, point: Floats, offset: float, columns: Floats, column_offsets: Floats) -> None:
    """out[j] = offset + column_offsets[j] + point . columns[:, j], for `padded` points."""
    for axis in range(0, len(point), COORDINATES_PER_PASS):
        x, y, z = point[axis], point[axis + 1], point[axis + 2]
        xs, ys, zs = columns[axis], columns[axis + 1], columns[axis + 2]
        if axis == 0:
            for j in range(len(out)):
                out[j] = offset + column_offsets[j] + x * xs[j] + y * ys[j] + z * zs[j]
        else:
            for j in range(len(out)):
                out[j] = out[j] + x * xs[j] + y * ys[j] + z * zs[j]


@njit(cache=True, nogil=True, fastmath=True)
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@njit(cache=True, nogil=True, fastmath=EXACT_MATH)
def sweep(
    kernel: Floats,
    refill: bool,
    rows: Floats,
    row_offsets: Floats,
    columns: Floats,
    column_offsets: Floats,
    row_weights: Floats,
    column_masses: Floats,
    row_scaling: Floats,
    column_sums: Floats,
) -> None:
    """Both halves of a Sinkhorn iteration in one pass, so that each row of the kernel is fetched once.

    Writes row_scaling = 1 / (K column_masses) and column_sums = K' (row_weights row_scaling). With `refill`, each row
    of K is first computed into `kernel`, which needs only one row if K is not to be kept.
    """
    column_sums[:] = 0.0
    for i in range(len(rows)):
        row = kernel[i % len(kernel)]
        if refill:
            fill_exponents(row, rows[i], row_offsets[i], columns, column_offsets)
            vector_exp(row)
        row_scaling[i] = 1.0 / _dot(row, column_masses)
        mass = row_weights[i] * row_scaling[i]
        for j in range(len(row)):
            column_sums[j] += mass * row[j]
