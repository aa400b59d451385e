"""Sinkhorn's iteration between two clouds, stopped on the Hilbert metric.

With the clouds centred and stretched by sqrt(2 / epsilon), exp(-|x - y|² / epsilon) is exp(x . y) times factors of x
alone and of y alone, which the scalings absorb. So the plan is a[i] b[j] exp(f[i] + g[j] + x[i] . y[j]).
"""

from dataclasses import dataclass

import numpy as np

from genprof.arrays import Floats
from genprof.bridge.compiled import (
    GENERAL,
    ROWS_PER_PASS,
    SMOOTH,
    SMOOTH_COORDINATES,
    SMOOTH_EXPONENT,
    STORED,
    padded,
    sweep,
)
from genprof.bridge.coupling import Coupling, row_blocks
from genprof.bridge.newton import newton_is_due, newton_step

# A larger kernel is computed anew in each iteration, a few rows at a time. This is 256 MB.
MAX_STORED_ENTRIES = 1 << 25
# Up to this exponent the kernel is used as it stands. Beyond, the potentials are kept in the log domain.
_SAFE_EXPONENT = 30.0
# A log-domain solve starts at an epsilon that is safe and divides it by this at each stage. The stages share
# half of the iterations allowed.
_COOLING = 2.0
_STAGE_TOLERANCE = 1e-4


def hilbert_metric(first: Floats, second: Floats) -> float:
    ratio = first / second
    return float(np.log(ratio.max() / ratio.min()))


def _soft_maximum(points: Floats, others: Floats, offsets: Floats) -> Floats:
    """log sum_j exp(offsets[j] + points[i] . others[j]) for each i, without overflow."""
    result = np.empty(len(points))
    for block in row_blocks(len(points), len(others)):
        exponents = np.einsum("id,jd->ij", points[block], others) + offsets
        peak = exponents.max(axis=1)
        result[block] = peak + np.log(np.exp(exponents - peak[:, None]).sum(axis=1))
    return result


@dataclass
class _Iteration:
    """The state of one solve, in the notation of this module's docstring. All weights are positive."""

    x: Floats
    y: Floats
    a: Floats
    b: Floats
    f: Floats
    g: Floats
    kernel: Floats
    count: int = 0
    marginal_error: float = np.inf

    def sharpen(self, factor: float) -> None:
        """Divide epsilon by `factor`, keeping the potentials in units of cost."""
        self.x, self.y = self.x * np.sqrt(factor), self.y * np.sqrt(factor)
        self.f, self.g = self.f * factor, self.g * factor

    def run(self, tolerance: float, stop: int, log_domain: bool) -> bool:
        """Iterate until converged, or until `count` reaches `stop`."""
        while self.count < stop:
            if log_domain:
                # After this no row or column of the kernel can underflow as a whole.
                self.g = -_soft_maximum(self.y, self.x, self.f + np.log(self.a))
                self.f = -_soft_maximum(self.x, self.y, self.g + np.log(self.b))
            if self.scale(tolerance, stop, GENERAL):
                return True
        return False

    def scale(self, tolerance: float, stop: int, fill: int) -> bool:
        """Iterate on the kernel of the present potentials while the scalings stay moderate, then absorb them."""
        columns, stored = np.ascontiguousarray(self.y.T), len(self.kernel) == len(self.x)
        u, v, sums = np.empty(len(self.x)), np.ones(len(self.y)), np.empty(len(self.y))
        while True:
            sweep(self.kernel, fill, self.x, self.f, columns, self.g, self.a, self.b * v, u, sums)
            fill = STORED if stored else fill
            self.count += 1
            # The kernel contracts this metric, so the next u would move even less than the next v.
            converged = hilbert_metric(v, 1 / sums) <= tolerance
            if converged or self.count >= stop or np.abs(np.log(v)).max() > 2 * _SAFE_EXPONENT:
                break
            if stored and newton_is_due(self.count, len(v)):
                v = v * np.exp(newton_step(self.kernel * np.outer(u, self.b * v), self.a, self.b))
            else:
                v = 1 / sums
        self.marginal_error = float((self.b * np.abs(v * sums - 1)).sum())
        self.f, self.g = self.f + np.log(u), self.g + np.log(v)
        return converged


class PairSolver:
    """Solves pair after pair in one kernel buffer, since fresh memory costs more than filling it."""

    def __init__(self, epsilon: float, tolerance: float, max_iterations: int) -> None:
        self._epsilon, self._tolerance, self._max_iterations = epsilon, tolerance, max_iterations
        self._buffer = np.empty(0)

    def solve(self, source: Floats, target: Floats, source_weights: Floats, target_weights: Floats) -> Coupling:
        rows, columns = source_weights > 0, target_weights > 0
        x, y, a, b = source[rows], target[columns], source_weights[rows], target_weights[columns]
        x_centre, y_centre = np.einsum("i,id->d", a, x), np.einsum("i,id->d", b, y)
        # The compiled loop takes several rows at once, so the first point is split into copies that share its weight.
        spare = -len(x) % ROWS_PER_PASS
        x = np.concatenate([x[[0] * spare], x])
        shares = np.concatenate([np.full(spare + 1, a[0] / (spare + 1)), a[1:]])
        stretch = np.sqrt(2 / self._epsilon)
        state = _Iteration(
            padded((x - x_centre) * stretch),
            padded((y - y_centre) * stretch),
            shares,
            b,
            np.zeros(len(x)),
            np.zeros(len(y)),
            self._kernel(len(x), len(y)),
        )
        converged = self._iterate(state)

        f, g = np.full(len(source), -np.inf), np.full(len(target), -np.inf)
        apart = _squares(x_centre - y_centre)
        f[rows] = state.f[spare:] + np.log(a) + _squares(x[spare:] - y_centre) / self._epsilon
        g[columns] = state.g + np.log(b) + (_squares(y - x_centre) - apart) / self._epsilon
        # Large potentials lose digits when they are stored, which the iteration itself cannot see.
        rounding = np.finfo(float).eps * (np.abs(f[rows]).max() + np.abs(g[columns]).max())
        error = max(state.marginal_error, float(rounding))
        return Coupling(source, target, f, g, self._epsilon, state.count, error, converged)

    def _kernel(self, rows: int, columns: int) -> Floats:
        kept = rows if rows * columns <= MAX_STORED_ENTRIES else ROWS_PER_PASS
        if len(self._buffer) < kept * columns:
            self._buffer = np.empty(kept * columns)
        return self._buffer[: kept * columns].reshape(kept, columns)

    def _iterate(self, state: _Iteration) -> bool:
        largest_exponent = np.sqrt(_squares(state.x).max()) * np.sqrt(_squares(state.y).max())
        if largest_exponent <= SMOOTH_EXPONENT and state.x.shape[1] == SMOOTH_COORDINATES:
            return state.scale(self._tolerance, self._max_iterations, SMOOTH)
        log_domain = largest_exponent > _SAFE_EXPONENT
        if log_domain:
            stages = int(np.ceil(np.log(largest_exponent / _SAFE_EXPONENT) / np.log(_COOLING)))
            state.sharpen(_COOLING**-stages)
            for left in range(stages, 0, -1):
                share = (self._max_iterations // 2 - state.count) // left
                state.run(max(_STAGE_TOLERANCE, self._tolerance), state.count + share, log_domain)
                state.sharpen(_COOLING)
        return state.run(self._tolerance, self._max_iterations, log_domain)


def _squares(points: Floats) -> Floats:
    return np.einsum("...d,...d->...", points, points)
