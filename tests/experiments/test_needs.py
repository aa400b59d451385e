import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.needs import axis_effects, least_contexts
from genprof import Grid


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.floats(0, 1), st.integers(0, 999))
def test_the_least_contexts_are_those_with_no_smaller_sufficient_one(shape, share, seed):
    grid = Grid.parse({f"axis{index}": f"1:{size}" for index, size in enumerate(shape)})
    contexts, sufficient = grid.contexts(), np.random.default_rng(seed).random(len(grid)) < share
    at_or_below = (contexts[sufficient] <= contexts[:, None]).all(axis=2).sum(axis=1)
    assert least_contexts(grid, sufficient).tolist() == (sufficient & (at_or_below == 1)).tolist()


def test_an_axis_stops_mattering_later_when_another_is_scarce():
    grid = Grid.parse({"idle": "1,2", "frequency": "1.2:2.3:0.1", "fixed": 3, "cache": "1:10", "bandwidth": "1,2"})
    _, frequency, _, cache, bandwidth = grid.contexts().T
    effects = {effect.axis: effect for effect in axis_effects(grid, np.maximum(8 / cache / bandwidth, 1) / frequency)}
    assert (next(iter(effects)), list(effects)[-1], len(effects)) == ("cache", "idle", 4)
    cache = effects["cache"]
    assert (cache.ratio, cache.ratio_anywhere) == pytest.approx((4, 8))
    assert (cache.fastest, cache.enough, cache.enough_anywhere) == (None, 4, 8)
    # The last step gains under 5 %, but only because it is short.
    assert effects["frequency"].enough is None
    assert (effects["idle"].ratio_anywhere, effects["idle"].enough) == (1, 1)


def test_an_axis_that_harms_at_its_highest_levels_matters_to_the_end():
    [effect] = axis_effects(Grid.parse({"threads": "1,2,4,8,16"}), np.array([8.0, 4, 2, 2, 3]))
    assert (effect.fastest, effect.ratio, effect.enough) == (4, 4, None)
