import doctest

import numpy as np
import ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.bridge import compiled, draw_successors, path, sinkhorn, solve_bridge
from genprof.bridge.newton import newton_step
from genprof.errors import GenprofWarning, InputError
from tests.genprof.methods.paper.oracle import full_tensor_plan, project


def random_problem(seed, sizes, width=2):
    rng = np.random.default_rng(seed)
    weights = [rng.uniform(0.2, 1, size) for size in sizes]
    return [rng.random((size, width)) for size in sizes], [weight / weight.sum() for weight in weights]


@given(
    seed=st.integers(0, 1000),
    sizes=st.lists(st.integers(1, 5), min_size=2, max_size=4),
    width=st.sampled_from([1, 3, 6, 7, 10]),
    epsilon=st.sampled_from([0.5, 2.0, 30.0]),
)
def test_every_projection_is_that_of_sinkhorn_on_the_full_tensor(seed, sizes, width, epsilon):
    clouds, weights = random_problem(seed, sizes, width)
    bridge, tensor = solve_bridge(clouds, weights, epsilon=epsilon), full_tensor_plan(clouds, weights, epsilon)
    assert bridge.converged
    for first in range(len(sizes)):
        np.testing.assert_allclose(bridge.marginal(first), weights[first], rtol=1e-10)
        np.testing.assert_allclose(bridge.joint(first, first), np.diag(weights[first]), rtol=1e-10)
        for second in range(first + 1, len(sizes)):
            np.testing.assert_allclose(bridge.joint(first, second), project(tensor, first, second), rtol=1e-9)
            np.testing.assert_array_equal(bridge.joint(second, first), bridge.joint(first, second).T)


@pytest.mark.parametrize(("epsilon", "snapshots"), [(0.1, 26), (0.002, 4)])
def test_agrees_with_pot_on_real_clouds(shared_data, epsilon, snapshots):
    groups = pd.read_csv(shared_data / "controller-snapshots.csv", index_col="snapshot").groupby("snapshot")
    raw = [group.to_numpy(float) for _, group in groups][:snapshots]
    clouds = [0.1 * (cloud - cloud.min(axis=0)) / np.maximum(np.ptp(cloud, axis=0), 1) for cloud in raw]
    bridge = solve_bridge(clouds, epsilon=epsilon)
    assert bridge.converged
    assert bridge.marginal_error < 1e-11
    assert len(bridge.couplings) == snapshots - 1
    for index, coupling in enumerate(bridge.couplings):
        cost = ot.dist(clouds[index], clouds[index + 1])
        expected = ot.sinkhorn(*map(ot.unif, cost.shape), cost, epsilon, stopThr=1e-15, numItermax=10_000)
        assert np.abs(coupling.plan() / expected - 1).max() < 1e-8


def test_agrees_with_pot_in_the_log_domain_where_the_kernel_underflows():
    clouds, weights = random_problem(3, [9, 7])
    clouds[1] += 2
    cost = ot.dist(*clouds)
    assert not np.exp(-cost / 0.003).any()
    expected = ot.sinkhorn(*weights, cost, 0.003, method="sinkhorn_log", stopThr=1e-12, numItermax=20_000)
    np.testing.assert_allclose(solve_bridge(clouds, weights, epsilon=0.003).joint(0, 1), expected, atol=1e-9)


def test_tiny_epsilon_gives_the_optimal_transport_plan():
    clouds, weights = random_problem(5, [8, 6])
    bridge = solve_bridge(clouds, weights, epsilon=1e-6)
    assert bridge.converged
    np.testing.assert_allclose(bridge.joint(0, 1), ot.emd(*weights, ot.dist(*clouds)), atol=1e-7)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize("sizes", [(5, 5), (30, 30), (100, 80)])
def test_converges_where_sinkhorn_alone_crawls(sizes, epsilon):
    clouds, _ = random_problem(0, sizes, width=3)
    bridge = solve_bridge(clouds, epsilon=epsilon)
    assert bridge.converged
    for index, size in enumerate(sizes):
        assert np.abs(bridge.marginal(index) - 1 / size).sum() < 1e-8


def test_zero_weights_and_huge_costs_give_a_finite_plan_with_the_right_marginals():
    weights = [[0.5, 0.5, 0], [0.2, 0, 0.4, 0.4], [0, 1]]
    bridge = solve_bridge([[0, 1000, 2000], [500, 1500, 3000, 10], [7, 900]], weights, epsilon=0.01)
    assert bridge.converged
    for index, weight in enumerate(weights):
        assert np.abs(bridge.marginal(index) - weight).sum() <= 2 * bridge.marginal_error < 1e-6
    np.testing.assert_allclose(bridge.joint(0, 2), [[0, 0.5], [0, 0.5], [0, 0]], atol=1e-6)
    paths = bridge.sample_paths(200, np.random.default_rng(0))
    assert [set(column) for column in paths.T] == [{0, 1}, {0, 2, 3}, {1}]


@pytest.mark.parametrize("epsilon", [0.05, 1e-4])
def test_stopping_early_warns_and_reports_the_true_error(epsilon):
    clouds, weights = random_problem(1, [30, 20])
    with pytest.warns(GenprofWarning, match="did not converge in 3 iterations.*Raise epsilon"):
        bridge = solve_bridge(clouds, weights, epsilon=epsilon, max_iterations=3)
    assert bridge.diagnostics["solver_converged"] == 0
    assert bridge.iterations == 3
    assert bridge.marginal_error == pytest.approx(np.abs(bridge.marginal(1) - weights[1]).sum())


@pytest.mark.parametrize("epsilon", [10.0, 0.1, 0.01])
def test_a_kernel_too_large_to_store_gives_the_same_plan(monkeypatch, epsilon):
    clouds, weights = random_problem(2, [21, 13])
    stored = solve_bridge(clouds, weights, epsilon=epsilon).joint(0, 1)
    monkeypatch.setattr(sinkhorn, "MAX_STORED_ENTRIES", 10)
    np.testing.assert_allclose(solve_bridge(clouds, weights, epsilon=epsilon).joint(0, 1), stored, rtol=1e-9)


def test_sampled_paths_follow_the_full_tensor_and_the_seed():
    clouds, weights = random_problem(4, [3, 2, 4])
    bridge = solve_bridge(clouds, weights, epsilon=0.2)
    paths = bridge.sample_paths(40_000, np.random.default_rng(1))
    seen = np.zeros((3, 2, 4))
    np.add.at(seen, tuple(paths.T), 1 / len(paths))
    np.testing.assert_allclose(seen, full_tensor_plan(clouds, weights, 0.2), atol=0.008)
    np.testing.assert_array_equal(paths, bridge.sample_paths(40_000, np.random.default_rng(1)))


def test_a_point_outside_the_cloud_moves_to_its_own_side():
    coupling = solve_bridge([[0.0, 1.0], [0.0, 1.0]], epsilon=0.01).couplings[0]
    points, uniforms = np.array([[-50.0], [0.9]]), np.array([0.999, 0.001])
    assert draw_successors(points, coupling.target, coupling.target_potential, 0.01, uniforms).tolist() == [0, 1]


def test_the_compiled_exponential_is_exact():
    values = np.linspace(-300, 700, 100_001)
    expected = np.exp(values)
    compiled.vector_exp(values)
    np.testing.assert_allclose(values, expected, rtol=2e-14)


def test_the_polynomial_kernel_is_exact_up_to_its_limit():
    half = np.sqrt(compiled.SMOOTH_EXPONENT / 2) * 0.9999
    clouds, weights = [np.array([[-half], [0.0], [half]])] * 2, [np.full(3, 1 / 3)] * 2
    np.testing.assert_allclose(solve_bridge(clouds, epsilon=1).joint(0, 1), full_tensor_plan(clouds, weights, 1), 2e-12)


@pytest.mark.parametrize(
    ("clouds", "options", "message"),
    [
        ([[1.0]], {}, "two snapshots"),
        ([[1.0], []], {}, "snapshot 1"),
        ([[1.0], [np.nan]], {}, "finite"),
        ([[[1.0, 2.0]], [[1.0]]], {}, "as wide"),
        ([[1.0], [2.0]], {"epsilon": 0}, "above 0"),
        ([[1.0], [2.0]], {"weights": [[1]]}, "one for each"),
        ([[1.0], [2.0, 3.0]], {"weights": [[1], [2, -1]]}, "none negative"),
        ([[1.0], [2.0]], {"weights": [[1], [0]]}, "not all 0"),
        ([[0.0, 1e9], [2.0]], {}, "Scale the points"),
        ([np.zeros(path.MAX_POINTS + 1), [2.0]], {}, "over the limit"),
    ],
)
def test_bad_problems_are_refused(clouds, options, message):
    with pytest.raises(InputError, match=message):
        solve_bridge(clouds, **options)


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(path)
    assert attempted and not failed


def test_a_newton_step_that_cannot_be_solved_for_is_passed_over():
    weights = np.array([1.0, 5e-324])
    assert not newton_step(np.eye(2), weights, weights).any()
