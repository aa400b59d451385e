import numpy as np
import pandas as pd
import pytest

from genprof.errors import GenprofWarning, InputError
from genprof.methods import fit
from genprof.profiles import Profile, ProfileSet


def steady(rate, intervals):
    return Profile(np.arange(1, intervals + 1) / 100, np.full((intervals, 1), float(rate)))


def measured(*runs):
    return ProfileSet.from_runs(["cache", "frequency"], ["n"], ((c, i, run) for i, (c, run) in enumerate(runs)))


CORNERS = measured(
    ((2, 1.2), steady(10, 6)), ((2, 2.3), steady(20, 3)), ((8, 1.2), steady(12, 5)), ((20, 2.3), steady(30, 2))
)


def test_the_baseline_averages_the_tightest_contexts_below_and_above():
    generated = fit(CORNERS, "baseline").generate([10, 1.5])
    np.testing.assert_allclose(generated.counts[:, 0], [21, 21, 6, 6, 6])
    assert generated.durations == pytest.approx([0.05])


@pytest.mark.parametrize("method", ["baseline", "nearest"])
def test_a_measured_context_comes_back_as_it_was(method):
    generated = fit(CORNERS, method).generate(CORNERS.contexts)
    np.testing.assert_allclose(generated.counts, CORNERS.counts)
    np.testing.assert_allclose(generated.time, CORNERS.time)


def test_distance_does_not_depend_on_the_unit_of_an_axis():
    # In raw units (8, 1.2) would be the closer one.
    assert fit(CORNERS, "nearest").generate([7, 2.3]).counts[0, 0] == pytest.approx(20)


def test_a_tie_goes_to_the_smaller_context():
    assert fit(CORNERS, "nearest").generate([2, 1.75]).counts[0, 0] == pytest.approx(10)


def test_with_nothing_above_the_baseline_takes_the_closest():
    with pytest.warns(GenprofWarning, match="cache 2 to 20"):
        np.testing.assert_allclose(fit(CORNERS, "baseline").generate([25, 2.3]).counts[:, 0], [30, 30])


def test_several_runs_give_their_mean_and_samples_give_the_runs():
    model = fit(measured(((2, 1.2), steady(30, 2)), ((2, 1.2), steady(15, 4))), "nearest")
    np.testing.assert_allclose(model.generate([2, 1.2]).counts[:, 0], [20, 20, 20])
    assert set(model.generate([2, 1.2], readout="sample", samples=30).durations) == {0.02, 0.04}


def test_the_columns_of_a_frame_of_contexts_go_by_name():
    model, frame = fit(CORNERS, "nearest"), pd.DataFrame({"frequency": [1.2], "cache": [8], "note": ["x"]})
    assert model.generate(frame).contexts.tolist() == [[8, 1.2]]
    for wrong in (frame.drop(columns="cache"), {"cache": 8, "frequency": 1.2}, [[8, 1.2], [2]]):
        with pytest.raises(InputError, match="cache, frequency"):
            model.generate(wrong)
