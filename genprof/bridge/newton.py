"""Newton's method on the dual problem, for where Sinkhorn's iteration crawls.

At small epsilon the plan nearly falls into separate parts, and an iteration moves almost no mass between them.
"""

import numpy as np

from genprof.arrays import Floats

# A step takes time in the cube of the number of target points.
MAX_NEWTON_POINTS = 2_000
# Damping keeps a step near this size at most, in the logs of the scalings.
_REACH = 10.0
_HALVINGS = 10
_PATIENCE = 200


def newton_is_due(iterations: int, points: int) -> bool:
    """An easy problem never pays for a step. In a hard one they take about as long as the iterations between them."""
    return points <= MAX_NEWTON_POINTS and iterations >= _PATIENCE and iterations % (30 + points // 10) == 0


def newton_step(transition: Floats, source_weights: Floats, target_weights: Floats) -> Floats:
    """A change in the logs of the target's scalings that raises the dual objective, or else zeros.

    Each row of `transition` (source points, target points) sums to 1.
    """
    arriving = source_weights @ transition
    shortfall = target_weights - arriving
    damping = np.abs(shortfall / target_weights).max() / _REACH + 1e-13
    curvature = np.diag(arriving + damping * target_weights) - (transition.T * source_weights) @ transition
    try:
        step = np.linalg.solve(curvature, shortfall)
    except np.linalg.LinAlgError:
        # Weights near the smallest double leave nothing of the damping.
        return np.zeros_like(shortfall)
    step -= target_weights @ step
    step *= _REACH / max(np.abs(step).max(), _REACH)
    for _ in range(_HALVINGS):
        if source_weights @ np.log1p(transition @ np.expm1(step)) < target_weights @ step:
            return np.asarray(step, dtype=np.float64)
        step /= 2
    return np.zeros_like(step)
