import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genprof.errors import InputError
from genprof.grid import Grid, parse_axis
from genprof.profiles import Profile


@pytest.mark.parametrize(
    ("spec", "levels"),
    [("2:4", (2, 3, 4)), ("1.2:1.5:0.1", (1.2, 1.3, 1.4, 1.5)), ("8, 2,4", (2, 4, 8)), ([2, 1.5], (1.5, 2)), (3, (3,))],
)
def test_axes_are_written_as_ranges_or_lists(spec, levels):
    assert parse_axis("axis", spec) == levels


@pytest.mark.parametrize("spec", ["", "4:2", "1:2:0", "1:2:0.3", "1:2:3:4", "nan", "1:inf", "a", "1:1e14", [], [True]])
def test_a_bad_axis_is_refused_by_name(spec):
    with pytest.raises(InputError, match="'ways'"):
        parse_axis("ways", spec)


@given(st.text("0123456789:,.-e ", max_size=9))
def test_any_text_gives_rising_levels_or_a_clear_refusal(spec):
    try:
        levels = parse_axis("axis", spec)
    except InputError:
        return
    assert np.all(np.diff(levels) > 0)


def test_the_papers_grid():
    grid = Grid.parse({"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"})
    assert len(grid) == len(np.unique(grid.contexts(), axis=0)) == 4560
    assert (7, 12, 1.2 + 9 * 0.1) in grid
    assert (grid.minimum, grid.maximum) == ((2, 1, 1.2), (20, 20, 2.3))


@given(st.lists(st.tuples(st.floats(1e-4, 0.05), st.floats(0, 1e9)), min_size=1, max_size=50), st.floats(1e-3, 0.1))
def test_resampling_conserves_counts_and_duration(rows, interval):
    steps, counts = np.array(rows).T
    uneven = Profile(np.cumsum(steps), counts[:, None])
    even = uneven.resample(interval)
    assert even.duration == uneven.duration
    assert even.counts.sum() == pytest.approx(counts.sum(), rel=1e-9, abs=1e-6)
    assert np.diff(even.time[:-1], prepend=0) == pytest.approx(interval)
    assert np.all(np.diff(even.time) > 0)


def test_resampling_splits_an_interval_by_time():
    even = Profile(np.array([0.015, 0.025]), np.array([[30.0], [100.0]])).resample(0.01)
    assert even.counts[:, 0] == pytest.approx([20, 60, 50])


def test_axes_that_differ_only_in_case_are_refused():
    with pytest.raises(InputError, match="'cache' and 'Cache'"):
        Grid.parse({"cache": "2:4", "Cache": "1,2"})
