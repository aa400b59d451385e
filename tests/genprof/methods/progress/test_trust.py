"""Disturbed runs, second speeds, suspect contexts, and error bars that follow the evidence."""

import itertools

import numpy as np
import pytest

from genprof import GenprofWarning, InputError, Profile, ProfileSet, fit, load_model, save_model
from genprof.methods.progress.odd_runs import find_odd_runs, runs_agree
from genprof.methods.progress.suspects import find_suspects

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = (1, 2, 4, 8, 16)
LATTICE = list(itertools.product((2, 4, 8, 16), repeat=2))
BETWEEN = list(itertools.product((3, 6, 11), repeat=2))


def usual(level, rng):
    seconds = np.array([0.1, 0.4 / level]) * rng.lognormal(0, 0.005)
    return Profile(seconds.cumsum(), np.array([[4e8, 1e5], [1e8, 5e5]])).resample()


DISTURBANCES = {
    "slow": ("time", lambda run: Profile(5 * run.time, run.counts)),
    "cut short": ("total", lambda run: Profile(run.time[:4], run.counts[:4])),
    "second counter lost": ("total", lambda run: Profile(run.time, run.counts * [1, 0])),
    "phases swapped": ("shape", lambda run: Profile(run.time, run.counts[::-1])),
}


def profiles(repeats, change=lambda level, number, run: run):
    rng = np.random.default_rng(0)
    runs = [((at,), number, change(at, number, usual(at, rng))) for at in LEVELS for number in range(repeats)]
    return ProfileSet.from_runs(["cache"], ["instructions", "misses"], runs)


def times(seconds, contexts, repeats=1, noise=0.003, seed=0):
    rows = np.repeat(np.array(contexts, float).reshape(len(contexts), -1), repeats, axis=0)
    jitter = np.random.default_rng(seed).lognormal(0, noise, len(rows))
    return ProfileSet.from_times(["x", "y"][: rows.shape[1]], rows, [seconds(*row) for row in rows] * jitter)


def slowed(measured, which, factor):
    return ProfileSet.from_times(measured.axes, measured.contexts, measured.durations * np.where(which, factor, 1))


def power_law(x, y):
    return 40 / x / y**0.3


@pytest.mark.parametrize("repeats", [2, 3, 6])
@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_run_far_from_its_repeats_is_found(name, repeats):
    kind, disturb = DISTURBANCES[name]
    measured = profiles(repeats, lambda level, number, run: disturb(run) if (level, number) == (2, 1) else run)
    assert [(odd.context, odd.run, odd.kind) for odd in find_odd_runs(measured)] == [((2,), 1, kind)]
    backwards = ProfileSet.from_runs(measured.axes, measured.counters, reversed(list(measured)))
    assert find_odd_runs(backwards) == find_odd_runs(measured)


@pytest.mark.parametrize("noise", [0, 0.01, 0.2])
def test_ordinary_noise_makes_no_run_odd(noise):
    assert not any(find_odd_runs(times(power_law, LATTICE, 4, noise, seed)) for seed in range(10))


def test_an_odd_run_is_named_and_moves_nothing_unless_everything_is_kept(tmp_path):
    slow = DISTURBANCES["slow"][1]
    measured = profiles(3, lambda level, number, run: slow(run) if (level, number) == (2, 1) else run)
    with pytest.warns(GenprofWarning, match=r"1 of 15 runs.*run 1 of cache=2 took 1.5\d* s.*keep_odd_runs=True"):
        save_model(fit(measured), tmp_path / "model")
    model = load_model(tmp_path / "model")
    others = ProfileSet.from_runs(measured.axes, measured.counters, (run for run in measured if run[:2] != ((2,), 1)))
    assert np.array_equal(model.generate([3]).counts, fit(others).generate([3]).counts)
    assert model.odd_runs == find_odd_runs(measured) and len(measured) == 15
    everything = fit(measured, keep_odd_runs=True)
    assert not everything.odd_runs
    assert model.runtime_quantiles([2], 0.95) < 0.35 and everything.runtime_quantiles([2], 0.95) > 1.4


@pytest.mark.parametrize(
    ("seconds", "odd"),
    [([1, 1.01, 5], [2]), ([5, 1], [0]), ([1, 10, 100, 1000], [1, 2, 3]), ([1, 1.01, 1, 6, 14, 1.02], [3, 4])],
)
def test_odd_runs_neither_hide_themselves_nor_confirm_unlike_ones(seconds, odd):
    others = [1, 1.01, 1.02] * 3 if len(seconds) == 4 else []
    measured = ProfileSet.from_times(["x"], [1] * len(seconds) + [2] * len(others), seconds + others)
    assert [run.run for run in find_odd_runs(measured)] == odd


def test_a_second_run_like_the_odd_one_confirms_it():
    measured = times(power_law, LATTICE, 6)
    assert len(find_odd_runs(slowed(measured, np.arange(96) == 30, 2))) == 1
    with pytest.warns(GenprofWarning, match="kept as a second speed.* at x=4, y=4"):
        model = fit(slowed(measured, np.isin(np.arange(96), [30, 35]), 2))
    assert model.runtime_quantiles([LATTICE[5]], 0.95) == pytest.approx(2 * power_law(*LATTICE[5]), rel=0.1)
    assert model.runtime_quantiles([LATTICE[-1]], 0.95) < 1.1 * power_law(*LATTICE[-1])


@pytest.mark.parametrize("counters", [True, False])
def test_a_program_with_two_speeds_keeps_both(counters):
    measured = profiles(5, lambda _, number, run: Profile(2 * run.time, run.counts) if number == 3 else run)
    model = fit(measured if counters else ProfileSet.from_times(["cache"], measured.contexts, measured.durations))
    quick = 0.1 + 0.4 / 3
    assert model.runtime_quantiles([3], [0.3, 0.9])[0] / quick == pytest.approx([1, 2], rel=0.15)
    sampled = model.generate([3], readout="sample", samples=200).durations / quick
    assert np.mean(np.abs(sampled - 1) < 0.15) == pytest.approx(0.8, abs=0.1)
    assert np.mean(np.abs(sampled - 2) < 0.3) == pytest.approx(0.2, abs=0.1)


def test_samples_keep_a_second_speed_that_belongs_to_one_context():
    measured = profiles(5, lambda at, number, run: Profile(run.time * (2 if at == 8 and number < 2 else 1), run.counts))
    sampled = fit(measured, keep_odd_runs=True).generate([8], readout="sample", samples=200).durations
    assert np.mean(sampled > 1.8 * 0.15) == pytest.approx(0.4, abs=0.12)


def test_runs_that_end_at_once_are_named_with_advice_that_fits():
    short = DISTURBANCES["cut short"][1]
    with pytest.warns(GenprofWarning) as caught:
        fit(profiles(1, lambda level, _, run: short(run) if level == 4 else run))
    message = str(caught.pop().message)
    assert "run 0 of cache=4" in message and "ran to the end" in message and "Put first" not in message


def test_suspects_come_worst_first_until_they_are_confirmed():
    clean = times(power_law, list(itertools.product((2, 3, 5, 9, 16), repeat=2)))
    measured = slowed(slowed(clean, np.arange(25) == 7, 2.5), np.arange(25) == 18, 1.4)
    with pytest.warns(GenprofWarning, match="contradict a measured time: x=3, y=5 took"):
        assert fit(measured).suspect_contexts == find_suspects(measured) == [(3, 5), (9, 9)]
    assert fit(measured, confirmed=[(3, 5), (9, 9)]).suspect_contexts == find_suspects(clean) == []


def test_a_suspect_is_found_among_many_contexts():
    measured = times(power_law, list(itertools.product(range(2, 11), repeat=2)))
    assert find_suspects(slowed(measured, np.arange(81) == 40, 2)) == [(6, 6)]


@pytest.mark.parametrize("edge", [3, 7])
def test_a_true_cliff_survives(edge):
    def cliff(x, y):
        return (3 if x < edge else 1) / y**0.2

    contexts = list(itertools.product((2, 4, 6, 8, 12, 16), (2, 5, 16)))
    model = fit(times(cliff, contexts))
    assert model.suspect_contexts == []
    assert model.generate(contexts).durations == pytest.approx([cliff(*each) for each in contexts], rel=0.05)


def test_a_context_measured_again_agrees_or_not():
    measured = times(power_law, LATTICE, 4, noise=0.01)
    assert runs_agree(measured, (2, 2), [2, 3])
    assert not runs_agree(slowed(measured, np.arange(64) < 2, 1.3), (2, 2), [2, 3])
    with pytest.raises(InputError, match="both with and without"):
        runs_agree(measured, (2, 2), [9])


@pytest.mark.parametrize(("noise", "widest"), [(0.0005, 0.012), (0.08, 0.45)])
def test_intervals_follow_the_evidence_both_ways(noise, widest):
    unseen = times(power_law, BETWEEN, 40, noise, seed=1)
    model = fit(times(power_law, LATTICE, 3, noise))
    low, high = model.runtime_quantiles(unseen.contexts, [0.05, 0.95]).T
    assert np.mean((low < unseen.durations) & (unseen.durations < high)) > 0.8
    assert np.mean(high / low - 1) < widest


@pytest.mark.parametrize("contexts", [LATTICE, [*itertools.product((2, 16), repeat=2), (5, 5), (2, 7)]])
def test_a_power_law_is_matched_closely(contexts):
    generated = fit(times(power_law, contexts, noise=0)).generate(BETWEEN)
    assert generated.durations == pytest.approx([power_law(*each) for each in BETWEEN], rel=0.003)


def test_the_band_of_an_idle_counter_includes_zero():
    rng = np.random.default_rng(1)

    def mostly_idle(level, number, run):
        misses = np.where(run.time <= 0.05, 1e5, rng.poisson(0.4, len(run.time)))
        return Profile(run.time, np.column_stack([run.counts[:, 0], misses]))

    lower, upper = fit(profiles(3, mostly_idle)).band([3])
    assert not lower.counts[7:, 1].any() and (upper.counts[7:-1, 1] > 0).all()
    assert (lower.counts[:3] > 5e4).all()


def test_a_model_of_times_alone_is_stored_and_has_no_band(tmp_path):
    model = fit(times(power_law, LATTICE, 3, noise=0.02))
    save_model(model, tmp_path / "model")
    sampled = load_model(tmp_path / "model").generate([(3, 3)], readout="sample", samples=400)
    assert np.array_equal(sampled.durations, model.generate([(3, 3)], readout="sample", samples=400).durations)
    assert not sampled.counters and np.log(sampled.durations).std() == pytest.approx(0.02, rel=0.3)
    with pytest.raises(InputError, match="needs counters"):
        model.band([(3, 3)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda runs: fit(runs, keep_odd_runs="no"), "true or false"),
        (lambda runs: fit(runs, confirmed=[(1, 2, 3)]), "confirmed must be rows"),
        (lambda runs: fit(runs).runtime_quantiles([(3, 3)], "high"), "numbers only"),
        (lambda runs: fit(runs).runtime_quantiles([(3, 3)], [[0.5]]), "flat list"),
    ],
)
def test_mistakes_say_what_to_do(call, message):
    with pytest.raises(InputError, match=message):
        call(times(power_law, LATTICE[:6]))
