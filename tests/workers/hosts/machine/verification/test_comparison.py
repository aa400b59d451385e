"""The bounds on a ratio keep their risk, whatever the noise."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from workers.hosts.machine.verification.comparison import fewest_pairs, first_goes_first, ratio, spread


@pytest.mark.parametrize("risk", [0.05, 0.0025, 0.0002])
def test_the_bounds_exclude_1_exactly_when_the_rank_test_rejects(risk):
    random = np.random.default_rng(0)
    rejected = []
    for _ in range(60):
        values, others = (random.lognormal(random.uniform(0, 3), size=random.integers(3, 16)) for _ in range(2))
        rejected.append(mannwhitneyu(values, others, method="exact").pvalue <= risk)
        assert ratio(values, others, risk).is_beyond(0) == rejected[-1]
    assert 0 < sum(rejected) < len(rejected)


def test_too_few_repeats_show_neither_a_difference_nor_its_absence():
    count = fewest_pairs(0.0025)
    assert ratio([9.0] * count, [1.0] * count, 0.0025).is_beyond(1)
    assert not ratio([9.0] * (count - 1), [1.0] * (count - 1), 0.0025).is_beyond(0)
    assert not ratio([1.0] * (count - 1), [1.0] * (count - 1), 0.0025).is_within(1)


@pytest.mark.parametrize("period", range(2, 40))
def test_a_load_that_comes_and_goes_is_no_difference(period):
    sides = [side for pair in range(6) for side in ((0, 1) if first_goes_first(pair) else (1, 0))]
    for phase in range(period):
        times = 1.0 + ((np.arange(12) + phase) % period < period / 2)
        assert not ratio(times[np.equal(sides, 0)], times[np.equal(sides, 1)], 0.0025).is_beyond(0)


def test_the_spread_is_the_relative_deviation_and_ignores_an_outlier():
    assert spread([*np.random.default_rng(0).normal(10, 1, 5000), 1e9]) == pytest.approx(0.1, rel=0.05)
