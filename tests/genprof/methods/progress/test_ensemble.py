"""The ensemble's closed forms, against the plain Gaussian formulas."""

import numpy as np
import pytest
from scipy.special import logsumexp

from genprof.methods.progress import ensemble
from genprof.methods.progress.ensemble import Ensemble, Posterior


@pytest.fixture(params=[1, 2, 3])
def posterior(request, monkeypatch):
    monkeypatch.setattr(ensemble, "RIPPLES", 6)
    monkeypatch.setattr(ensemble, "MAX_KNEES", 5)
    rng, axes = np.random.default_rng(request.param), request.param
    points = rng.random((7, axes))
    return Posterior(points, rng.normal(-points.sum(axis=1), 0.05), rng.uniform(0, 1e-3, 7), np.full(axes, 1.5))


def gaussians(posterior):
    """The mean and covariance of the measurements under each hypothesis."""
    ripples, points = posterior.ripples, posterior.points
    for covariance, noise, spread in zip(
        ripples.covariance(points, points), ripples.noise, ripples.height_spread, strict=True
    ):
        for bend in posterior.bends.T:
            yield bend, covariance + np.diag(noise**2 + posterior.variances) + spread**2 * np.outer(bend, bend)


def log_densities(posterior, kept):
    values = []
    for mean, covariance in gaussians(posterior):
        gap, part = (posterior.targets - mean)[kept], covariance[np.ix_(kept, kept)]
        values.append(-(gap @ np.linalg.solve(part, gap) + np.linalg.slogdet(2 * np.pi * part)[1]) / 2)
    return np.array(values)


def test_weights_are_the_marginal_likelihoods(posterior):
    plain = log_densities(posterior, np.arange(7))
    assert posterior.log_weights.ravel() == pytest.approx(plain - plain.max(), abs=1e-5)


def test_leaving_one_out_weighs_the_hypotheses_anew(posterior):
    errors, _, surprises = posterior.left_out()
    others, targets = np.arange(1, 7), posterior.targets
    without = log_densities(posterior, others)
    assert surprises[0] == pytest.approx(logsumexp(without) - logsumexp(log_densities(posterior, np.arange(7))))
    guesses = [
        mean[0] + covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], (targets - mean)[1:])
        for mean, covariance in gaussians(posterior)
    ]
    assert errors[0] == pytest.approx(targets[0] - np.exp(without - logsumexp(without)) @ guesses, abs=1e-6)


def test_the_joint_variance_is_a_covariance_that_bounds_the_stated_one(posterior):
    model, points = Ensemble.of(posterior), np.random.default_rng(0).random((9, posterior.points.shape[1]))
    joint = model.joint_variance(points)
    assert np.linalg.eigvalsh(joint).min() > -1e-9
    assert (model.estimate(points).variance <= np.diag(joint) + model.noise_variance + 1e-9).all()
