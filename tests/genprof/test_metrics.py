import doctest
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof import metrics
from genprof.errors import GenprofWarning, InputError
from genprof.metrics import dtw_distance, mean_profile, normalized_dtw, score
from genprof.profiles import Profile, ProfileSet

SERIES = st.lists(st.tuples(st.floats(0, 1e9), st.floats(0, 1e3)), min_size=1, max_size=12).map(np.array)


def profile(counts, step=0.01):
    counts = np.array(counts, float)
    return Profile(np.arange(1, len(counts) + 1) * step, counts.reshape(len(counts), -1))


def single(counts, axes=("a",), context=(1,), counters=("n",), step=0.01):
    return ProfileSet.from_runs(axes, counters, [(context, 0, profile(counts, step))])


@given(SERIES, SERIES)
def test_exact_dtw_is_the_textbook_recursion(first, second):
    @cache
    def best(i, j):
        if min(i, j) < 0:
            return 0 if i == j else np.inf
        return np.linalg.norm(first[i] - second[j]) + min(best(i - 1, j), best(i, j - 1), best(i - 1, j - 1))

    exact = dtw_distance(first, second)
    assert exact == pytest.approx(best(len(first) - 1, len(second) - 1))
    assert exact <= dtw_distance(first, second, "fastdtw") * (1 + 1e-9) + 1e-9


def test_dtw_is_a_sum_of_distances_as_the_docstring_says():
    assert doctest.testmod(metrics) == (0, 5)


def test_dtw_is_normalized_by_the_length_and_the_largest_norm_of_the_measured_profile():
    assert normalized_dtw(profile([[0, 0]] * 2), profile([[3, 4], [0, 0], [0, 0], [0, 0]])) == pytest.approx(
        5 / (4 * 5)
    )
    assert normalized_dtw(profile([0, 0]), profile([0])) == 0


def test_fastdtw_can_differ_and_the_record_says_which_was_used():
    rng = np.random.default_rng(0)
    early, late = rng.random((2, 200))
    early[40] = late[100] = 4
    exact, fast = (score(single(early), single(late), dtw=dtw).iloc[0] for dtw in ("exact", "fastdtw"))
    assert (exact["dtw_method"], fast["dtw_method"]) == ("exact", "fastdtw(radius=1)")
    assert exact["dtw"] < fast["dtw"]


@given(st.lists(st.tuples(SERIES, st.floats(0.001, 0.05)), min_size=1, max_size=4))
def test_the_mean_profile_has_the_mean_duration_and_totals(specs):
    runs = [profile(*spec) for spec in specs]
    mean = mean_profile(runs)
    assert mean.duration == pytest.approx(np.mean([run.duration for run in runs]))
    np.testing.assert_allclose(mean.counts.sum(axis=0), np.mean([run.counts.sum(axis=0) for run in runs], 0), atol=1e-3)


def test_execution_time_error_is_a_fraction_of_the_measured_time():
    row = score(single([5] * 12), single([5] * 10)).iloc[0]
    assert (row["dtw"], row["runtime_error"]) == pytest.approx((0, 0.2))


def test_the_sampling_step_and_the_order_of_columns_do_not_matter():
    generated = single([[2, 10]] * 10, ("b", "a"), (2, 1), ("m", "n"))
    frame = score(generated, single([[50, 10]] * 2, ("a", "b"), (1, 2), ("n", "m"), 0.05))
    assert list(frame.columns) == ["a", "b", "dtw", "runtime_error", "dtw_method"]
    assert list(frame.iloc[0, :4]) == pytest.approx([1, 2, 0, 0])


def test_only_shared_contexts_and_counters_are_scored():
    assert score(single([1], context=(2,)), single([1])).empty
    with pytest.warns(GenprofWarning, match="not scored.*extra"):
        assert score(single([[1, 9]], counters=("n", "extra")), single([1]))["dtw"][0] == 0


@pytest.mark.parametrize(
    ("generated", "options", "message"),
    [
        (single([1], axes=("b",)), {}, "same axes"),
        (single([1], counters=("m",)), {}, "same name"),
        (single([1]), {"dtw": "fast"}, "Did you mean 'fastdtw'"),
        (single([1]), {"interval": 0}, "interval is 0"),
        (single([1], step=80_000), {}, "limit for scoring"),
    ],
)
def test_what_cannot_be_compared_is_refused(generated, options, message):
    with pytest.raises(InputError, match=message):
        score(generated, single([1]), **options)
