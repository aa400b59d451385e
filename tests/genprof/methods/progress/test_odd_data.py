"""`progress` on data that is small, sparse, stalled or otherwise unlike the paper's."""

import itertools

import numpy as np
import pytest

from genprof.errors import GenprofWarning, InputError
from genprof.formats.model_file import load_model, save_model
from genprof.formats.tables.table import read_table
from genprof.methods import fit
from genprof.methods.progress.limits import MAX_CONTEXTS
from genprof.profiles import Profile, ProfileSet

pytestmark = pytest.mark.filterwarnings("error")


def two_phases(slowdown, scale=1.0):
    """A quick phase that ignores the context, then one that takes `slowdown` times 0.2 s."""
    counts = np.array([[4e8, 1e3], [2e8, 5e5]]) * scale
    return Profile(np.array([0.1, 0.1 + 0.2 * slowdown]), counts).resample()


def table(contexts, make_run, runs=1):
    triples = [(context, run, make_run(*context)) for context in contexts for run in range(runs)]
    axes = [f"axis{index}" for index in range(len(triples[0][0]))]
    return ProfileSet.from_runs(axes, [f"counter{index}" for index in range(triples[0][2].counts.shape[1])], triples)


def answers(model, context):
    """The likely profile, after checking that everything the model can say is well formed."""
    profiles = [run for _, _, run in model.generate([context], readout="sample", samples=2)]
    profiles += [runs.profile(0) for runs in (*model.band([context]), model.generate([context]))]
    for profile in profiles:
        assert np.isfinite(profile.counts).all() and (profile.counts >= 0).all()
        assert (np.diff(profile.time, prepend=0) > 0).all()
    low, high = model.runtime_quantiles([context], [0.05, 0.95])[0]
    assert 0 < low < profiles[-1].duration < high < np.inf
    return profiles[-1]


@pytest.mark.parametrize("runs", [1, 100])
def test_one_context_is_reproduced_and_others_are_known_to_be_guesses(runs, tmp_path):
    save_model(fit(table([(4,)], lambda _: two_phases(2), runs)), tmp_path / "one.model")
    model = load_model(tmp_path / "one.model")
    assert answers(model, [4]).counts == pytest.approx(two_phases(2).counts, rel=0.01, abs=1e3)
    assert model.expected_error([[4]]) < 0.05 < 0.3 < model.expected_error([[8]])
    with pytest.warns(GenprofWarning, match="axis0 was measured only at 4,"):
        answers(model, [8])


def test_two_contexts_are_interpolated():
    model = fit(table([(1,), (4,)], lambda level: two_phases(4 / level)))
    assert answers(model, [2]).duration == pytest.approx(0.5, rel=0.15)
    assert model.expected_error([[2]]) > 0.03


@pytest.mark.parametrize("levels", [(0, 1, 2, 4, 6), (-20, -15, -10, -5, -1), (1e9, 1.5e9, 2e9, 3e9, 4e9)])
def test_levels_may_be_zero_negative_or_huge_beside_a_constant_axis(levels):
    def run(level, _):
        return two_phases(1 + (levels[-1] - level) / np.ptp(levels))

    between = (levels[2] + levels[3]) / 2
    model = fit(table([(level, 7) for level in levels], run))
    assert answers(model, [between, 7]).duration == pytest.approx(run(between, 7).duration, rel=0.02)


def test_four_scattered_axes():
    def run(a, b, c, _):
        return two_phases(max(1 + 1 / c, 12 / (a * b)))

    rng = np.random.default_rng(0)
    model, unseen = fit(table(rng.uniform(1, 5, (60, 4)), run)), rng.uniform(1.5, 4.5, (30, 4))
    assert np.abs(model.generate(unseen).durations / table(unseen, run).durations - 1).mean() < 0.02


def test_axes_that_only_changed_together_draw_a_warning_and_wide_error_bars():
    def run(_, bandwidth):
        return two_phases(20 / bandwidth)

    model = fit(table([(level, level) for level in (2, 4, 8, 12, 16, 20)], run))
    assert answers(model, [10, 10]).duration == pytest.approx(run(10, 10).duration, rel=0.02)
    with pytest.warns(GenprofWarning, match="only changed together"):
        low, high = model.runtime_quantiles([(2, 20), (20, 2)], [0.05, 0.95]).T
    assert low[0] < run(2, 20).duration and run(20, 2).duration < high[1]


def test_the_expected_error_includes_the_noise_of_a_measured_mean():
    stretches = itertools.cycle([0.7, 1.3])

    def run(level):
        return Profile(np.array([next(stretches) / level]), np.array([[1e9]])).resample()

    model = fit(table([(1,), (2,), (4,), (6,), (8,)], run, runs=4))
    assert model.expected_error([[3]]) == pytest.approx(np.log([0.7, 1.3] * 2).std(ddof=1) / 2, rel=0.2)


def test_hundreds_of_contexts():
    levels = np.linspace(1, 4, 300)[:, None]
    model = fit(table(levels, lambda level: two_phases(4 / level)))
    assert answers(model, [2.001]).duration == pytest.approx(0.1 + 0.8 / 2.001, rel=0.002)
    assert model.diagnostics["cv_runtime_error"] < 0.002


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_stall_keeps_its_length_at_the_start_middle_or_end(place):
    def run(level):
        seconds, counts = np.insert([0.4 / level, 0.2], place, 0.3), np.insert([4e8, 2e8], place, 0)
        return Profile(seconds.cumsum(), counts[:, None]).resample()

    profile = answers(fit(table([(1,), (1.5,), (2,), (3,), (4,)], run)), [2.5])
    assert profile.duration == pytest.approx(run(2.5).duration, rel=0.02)
    assert abs((profile.counts[:, 0] < 1e5).sum() - 30) <= 3


def test_a_counter_that_counts_nothing_stays_at_zero():
    def run(level):
        profile = two_phases(level)
        return Profile(profile.time, profile.counts * [1, 0])

    assert not answers(fit(table([(1,), (2,), (4,)], run, runs=2)), [3]).counts[:, 1].any()


def test_without_any_progress_runs_are_lined_up_by_time():
    with pytest.warns(GenprofWarning, match="counts nothing"):
        model = fit(table([(1,), (2,), (3,), (4,)], lambda level: two_phases(level, scale=0)))
    assert answers(model, [2.5]).duration == pytest.approx(0.6, rel=0.02)


def test_the_odd_run_without_progress_is_left_out():
    with pytest.warns(GenprofWarning, match="left out 1 of 5 runs, .* run 0 of axis0=4"):
        model = fit(table([(1,), (2,), (4,), (6,), (8,)], lambda level: two_phases(level, scale=level != 4)))
    assert answers(model, [3]).counts[:, 0].sum() == pytest.approx(6e8)


def test_a_program_that_counts_nothing_in_most_contexts_has_finite_diagnostics():
    with pytest.warns(GenprofWarning, match="not single-path"):
        model = fit(table([(1,), (2,), (4,), (8,)], lambda level: two_phases(level, scale=level == 1)))
    assert np.isfinite(list(model.diagnostics.values())).all()


def test_a_first_counter_that_fires_only_at_the_start():
    def run(level):
        return Profile(np.array([0.02, 0.02 + 1 / level]), np.array([[300.0, 1e7], [0, 5e8]])).resample()

    profile = answers(fit(table([(1,), (2,), (3,), (4,)], run)), [2.5])
    assert profile.counts[:3, 0].sum() == pytest.approx(300, rel=0.02)
    assert profile.counts[5:35, 1] == pytest.approx(run(2.5).counts[5:35, 1], rel=0.03)


def test_a_first_counter_that_is_a_clock_draws_the_warning_and_still_works():
    def run(level):
        return Profile(np.array([1 / level]), np.array([[1000 / level, 5e8]])).resample()

    with pytest.warns(GenprofWarning, match="not single-path"):
        model = fit(table([(1,), (2,), (3,), (4,)], run))
    assert answers(model, [2.5]).counts.sum(axis=0) == pytest.approx([400, 5e8], rel=0.03)


@pytest.mark.parametrize("seconds", [0.004, 0.03])
def test_programs_of_one_or_two_intervals(seconds):
    def run(level):
        return Profile(np.array([seconds / level]), np.array([[1e6]])).resample()

    profile = answers(fit(table([(2,), (3,), (4,), (5,)], run)), [2.5])
    assert profile.time == pytest.approx(run(2.5).time, rel=0.02)
    assert profile.counts.sum() == pytest.approx(1e6)


def test_far_extrapolation_warns_and_stays_bounded():
    model = fit(table([(1,), (2,), (3,), (4,)], lambda level: two_phases(16 / level**2)))
    for level in (-1e12, 0, 1e12):
        with pytest.warns(GenprofWarning, match="extrapolating: axis0 was measured only at 1 to 4"):
            assert 0.01 < answers(model, [level]).duration < 70
        assert model.expected_error([[level]]) > model.expected_error([[2.5]])


def test_real_traces_whose_totals_differ_a_little_draw_no_warning(shared_data):
    runs = read_table(shared_data / "canneal-dvfs.csv", ["frequency"])["canneal"]
    left_out = list(runs.by_context())[4]
    model = fit(runs.select(set(runs.by_context()) - {left_out}))
    assert answers(model, left_out).duration == pytest.approx(runs.select([left_out]).durations[0], rel=0.1)


def test_unusable_and_oversized_input_is_refused():
    with pytest.raises(InputError, match="at least one run"):
        fit(ProfileSet.from_runs(["level"], ["work"], []))
    with pytest.raises(InputError, match="finite"):
        fit(table([(1,)], lambda _: two_phases(1, scale=np.nan)))
    with pytest.raises(InputError, match="over the limit"):
        fit(table(np.arange(MAX_CONTEXTS + 1)[:, None], lambda _: Profile(np.ones(1), np.ones((1, 1)))))
