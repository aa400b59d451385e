"""A roofline: time is a soft maximum of two power laws, a gentle floor and a steep slope where a resource binds."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from genprof.arrays import Floats

# Misfits beyond about this log ratio count as outliers.
TOLERANCE = 0.03


class Roof(NamedTuple):
    log_time: Floats
    binding: Floats  # 0 on the floor, 1 on the slope
    jacobian: Floats


def linear_features(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points - 0.5])


def roofline(parameters: Floats, points: Floats) -> Roof:
    """`parameters` are the floor's coefficients, the slope's, and the log sharpness of the knee between them."""
    features = linear_features(points)
    floor, slope = ((features * plane).sum(axis=1) for plane in parameters[:-1].reshape(2, -1))
    sharpness = np.exp(np.clip(parameters[-1], -3, 5))
    log_time = np.logaddexp(sharpness * floor, sharpness * slope) / sharpness
    binding = expit(sharpness * (slope - floor))
    by_sharpness = floor + binding * (slope - floor) - log_time
    jacobian = np.column_stack([features * (1 - binding[:, None]), features * binding[:, None], by_sharpness])
    return Roof(log_time, binding, jacobian)


def fit_roofline(points: Floats, log_times: Floats) -> Floats:
    """Robust least squares, started once with each axis as the one that binds."""
    from scipy.optimize import least_squares

    axes = points.shape[1]
    plane = np.append(log_times.min(), np.zeros(axes))
    centre = np.concatenate([plane, plane, [np.log(3)]])
    spread = np.concatenate([[1], np.full(axes, 0.2), np.full(axes + 1, 3), [0.5]])

    def misfit(parameters: Floats) -> Floats:
        return np.append(
            (roofline(parameters, points).log_time - log_times) / TOLERANCE, (parameters - centre) / spread
        )

    def jacobian(parameters: Floats) -> Floats:
        return np.vstack([roofline(parameters, points).jacobian / TOLERANCE, np.diag(1 / spread)])

    slopes = 2 * np.ptp(log_times) * np.sign((log_times - log_times.mean()) @ points)
    starts = [centre + slopes[axis] * np.eye(len(centre))[axes + 2 + axis] for axis in range(axes)] or [centre]
    fits = [least_squares(misfit, start, jacobian, loss="soft_l1", max_nfev=30) for start in starts]
    return min(fits, key=lambda fit: fit.cost).x
