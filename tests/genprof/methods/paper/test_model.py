from itertools import product

import numpy as np
import pytest

from experiments.xeon import COUNTERS, simulate_run
from genprof.errors import InputError
from genprof.methods import fit
from genprof.methods.base import READOUTS
from genprof.methods.paper import model as paper
from genprof.metrics import score
from genprof.profiles import Profile, ProfileSet
from tests.genprof.methods.paper.oracle import LiteralAlgorithm

AXES = ("cache", "frequency")


def profile_set(runs, axes=AXES):
    """From (context, counts in whole 10 ms intervals) pairs."""
    profiles = [Profile(np.arange(1, len(counts) + 1) / 100, np.array(counts, float)) for _, counts in runs]
    counters = COUNTERS[: profiles[0].counts.shape[1]]
    return ProfileSet.from_runs(axes, counters, ((runs[i][0], i, profiles[i]) for i in range(len(runs))))


def scattered_runs(seed):
    """Seven runs in four contexts. Some finish before the last of four snapshots."""
    rng = np.random.default_rng(seed)
    contexts = [(2, 1.2), (2, 1.2), (7, 2.3), (13, 1.5), (13, 1.5), (13, 1.5), (20, 2.0)]
    lengths = [15, 14, 9, 12, 13, 11, 8]
    return [(context, rng.uniform(1, 2, (n, 2)) * [1e7, 1e4]) for context, n in zip(contexts, lengths, strict=True)]


@pytest.mark.parametrize(("epsilon", "bandwidth"), [(0.1, 0.05), (0.1, 0.3), (0.1, 2.0), (0.01, 0.3)])
def test_likely_and_mean_are_those_of_the_literal_equations(epsilon, bandwidth):
    runs = scattered_runs(0)
    oracle = LiteralAlgorithm(runs, 4, 5, epsilon, bandwidth)
    model = fit(profile_set(runs), "paper", epsilon=epsilon, bandwidth=bandwidth)
    for context in product((2, 5, 13, 19), (1.2, 1.5, 1.9, 2.3)):
        likely, mean = (model.generate(context, readout=readout).counts[:-1] for readout in ("likely", "mean"))
        assert min(len(likely), len(mean)) >= 7
        atoms = [oracle.conditional(context, row) for row in range(max(len(likely), len(mean)))]
        np.testing.assert_allclose(likely, [states[weights.argmax()] for states, weights in atoms][: len(likely)], 1e-9)
        np.testing.assert_allclose(mean, [weights @ states for states, weights in atoms][: len(mean)], 1e-5)


@pytest.mark.parametrize(("epsilon", "bandwidth"), [(0.1, 0.3), (0.004, 0.03)])
def test_samples_follow_the_literal_conditional_distribution(epsilon, bandwidth):
    runs, context, count = scattered_runs(1), (9, 1.8), 2000
    oracle = LiteralAlgorithm(runs, 4, 5, epsilon, bandwidth)
    model = fit(profile_set(runs), "paper", epsilon=epsilon, bandwidth=bandwidth)
    samples = model.generate(context, readout="sample", samples=count, seed=3)
    for row in (0, 2, 3, 6):
        states, weights = oracle.conditional(context, row)
        drawn = samples.counts[samples.offsets[:-1] + row, 0]
        levels = states[:, 0] + 1e-3
        expected = (states[:, 0] <= levels[:, None]) @ weights
        assert np.abs((drawn <= levels[:, None]).mean(axis=1) - expected).max() < 2 / np.sqrt(count)


@pytest.mark.parametrize("readout", READOUTS)
def test_a_profile_ends_when_the_work_is_done(readout):
    runs = [((1,), [[10.0]] * 60), ((2,), [[20.0]] * 30), ((3,), [[30.0]] * 20)]
    generated = fit(profile_set(runs, ["speed"]), "paper").generate([[1.4], [2], [2.5]], readout=readout)
    for _, _, profile in generated:
        assert profile.counts.sum() == pytest.approx(600, rel=1e-5)
        assert profile.counts[:-1].min() >= 10 - 1e-3
        assert 0.2 <= profile.duration <= 0.6
    assert list(generated.durations) == sorted(generated.durations, reverse=True)


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("seconds", [0.004, 0.01, 0.032, 0.05, 0.273])
def test_one_steady_run_of_any_length_comes_back(readout, seconds):
    run = Profile(np.array([seconds]), np.array([[1e6, 0.0]]))
    model = fit(ProfileSet.from_runs(["level"], ["work", "idle"], [((1,), 0, run)]), "paper")
    generated, expected = model.generate([1], readout=readout), run.resample()
    np.testing.assert_allclose(generated.time, expected.time)
    np.testing.assert_allclose(generated.counts, expected.counts, rtol=1e-6)


def test_a_program_shorter_than_one_step_keeps_its_shape():
    counts = [[5.0], [90.0], [7.0], [40.0]]
    np.testing.assert_allclose(fit(profile_set([((1,), counts)], ["a"]), "paper").generate([1]).counts, counts)


def test_a_nearly_empty_last_interval_does_not_become_a_tail():
    runs = [((1,), [[10.0]] * 104 + [[0.1]]), ((2,), [[20.0]] * 50 + [[0.1]])]
    generated = fit(profile_set(runs, ["speed"]), "paper", bandwidth=0.5).generate([2])
    assert generated.durations[0] < 0.6


@pytest.mark.parametrize("counts", [[[0.0]] * 12, [[9.0]] * 6 + [[0.0]] * 6])
def test_idle_intervals_neither_cut_nor_prolong_a_profile(counts):
    model = fit(profile_set([((1,), counts), ((2,), counts)], ["a"]), "paper")
    assert model.generate([1.5]).durations == pytest.approx([0.12])


@pytest.mark.parametrize("readout", READOUTS)
def test_four_axes_of_which_one_never_varies(readout):
    runs = [((*corner, 7), [[10.0 + sum(corner), 1.0, 2.0]] * 20) for corner in product((0, 4), repeat=3)]
    generated = fit(profile_set(runs, "abcd"), "paper").generate([[0, 0, 1, 7], [4, 4, 3, 7]], readout=readout)
    slow, fast = (profile.counts[:, 0].mean() for _, _, profile in generated)
    assert 10 <= slow < 16 < fast <= 22


def test_a_hundred_runs_a_context():
    rng = np.random.default_rng(0)
    runs = [((level,), rng.normal(100 * level, 5, (24 // level, 1))) for level in (1, 2, 3) for _ in range(100)]
    model = fit(profile_set(runs, ["level"]), "paper")
    assert model.diagnostics["snapshot_points"] == 300
    assert model.generate([2], readout="mean").durations == pytest.approx([0.12], rel=0.03)


def test_beats_the_baseline_on_the_simulated_xeon_and_reports_convergence():
    def simulated(contexts, rng):
        axes = ("cache", "bandwidth", "frequency")
        runs = ((c, 0, simulate_run("canneal", dict(zip(axes, c, strict=True)), rng)) for c in contexts)
        return ProfileSet.from_runs(axes, COUNTERS, runs)

    measured = simulated(product((2, 8, 14, 20), (2, 8, 14, 20), (1.2, 1.7, 2.3)), np.random.default_rng(0))
    truth = simulated(product((4, 11, 17), (5, 12, 18), (1.4, 2.0)), None)
    model = fit(measured, "paper")
    ours, theirs = (score(each.generate(truth.contexts), truth) for each in (model, fit(measured, "baseline")))
    assert ours["dtw"].mean() < theirs["dtw"].mean()
    assert ours["runtime_error"].mean() < theirs["runtime_error"].mean()
    assert model.diagnostics["solver_converged"] == 1
    assert model.diagnostics["solver_iterations"] < 10
    assert model.diagnostics["solver_marginal_error"] < 1e-11


@pytest.mark.parametrize(("readout", "setting"), [("likely", "bandwidth"), ("mean", "mean_bandwidth")])
def test_the_bandwidth_is_one_that_predicts_left_out_contexts_well(readout, setting):
    contexts = list(product((2, 6, 11, 15, 20), repeat=2))
    allocations = ({"cache": cache, "bandwidth": bandwidth, "frequency": 2.3} for cache, bandwidth in contexts)
    runs = [(c, 0, simulate_run("dedup", each, None)) for c, each in zip(contexts, allocations, strict=True)]
    measured = ProfileSet.from_runs(["cache", "bandwidth"], COUNTERS, runs)
    model = fit(measured, "paper")
    chosen = model.settings[setting]
    assert model.settings["mean_bandwidth"] < model.settings["bandwidth"]
    same = (each.generate((4, 9), readout=readout).counts for each in (model, fit(measured, "paper", bandwidth=chosen)))
    np.testing.assert_array_equal(*same)

    def refitted_error(bandwidth):
        models = ((fit(measured.select(set(contexts) - {c}), "paper", bandwidth=bandwidth), c) for c in contexts)
        return np.mean([score(each.generate(c, readout=readout), measured)["dtw"][0] for each, c in models])

    # Under any narrow kernel the mean is much the same.
    worse = (chosen / 3, chosen * 3) if readout == "likely" else (chosen * 3,)
    assert refitted_error(chosen) < 0.95 * min(map(refitted_error, worse))


def test_the_mean_on_a_lattice_is_literal_in_any_order_of_contexts():
    rng = np.random.default_rng(0)
    runs = [(context, rng.uniform(1, 2, (10, 2))) for context in product((2, 7, 13, 20), (1.2, 1.6, 2.3))]
    oracle = LiteralAlgorithm(runs, 3, 5, 0.1, 0.1)
    model = fit(profile_set(runs), "paper", bandwidth=0.1)
    wanted = list(product((3, 13), (1.2, 1.5, 2.2)))
    together = model.generate(wanted, readout="mean")
    for index in rng.permutation(len(wanted)):
        atoms = [oracle.conditional(wanted[index], row) for row in range(9)]
        counts = model.generate(wanted[index], readout="mean").counts
        np.testing.assert_allclose(counts[:9], [weights @ states for states, weights in atoms], 1e-5)
        np.testing.assert_array_equal(counts, together.profile(index).counts)


@pytest.mark.parametrize("option", [{"epsilon": 1e-5}, {"bandwidth": 0}, {"snapshot_step": -1}, {"interval": np.nan}])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        fit(profile_set(scattered_runs(0)), "paper", **option)


@pytest.mark.parametrize(
    ("contexts", "runs", "seconds", "limit"),
    [(1, paper.MAX_RUNS + 1, 0.1, "runs,"), (1, 1, 86_400, "snapshots,"), (4000, 1, 3, "contexts²")],
)
def test_too_much_is_refused_before_any_work(contexts, runs, seconds, limit):
    run = Profile(np.array([float(seconds)]), np.ones((1, 1)))
    measured = ProfileSet.from_runs(["a"], ["n"], (((c,), r, run) for c in range(contexts) for r in range(runs)))
    with pytest.raises(InputError, match=f"limit of [\\d,]+ {limit}"):
        fit(measured, "paper")
