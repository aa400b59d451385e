import numpy as np
import pytest

from experiments.xeon import LINES_PER_MIB, SHARE_MIB_PER_SECOND, simulate_run
from experiments.xeon_programs import PROGRAMS


@pytest.mark.parametrize("program", PROGRAMS)
def test_more_of_any_resource_never_slows_a_program(program):
    for axis, levels in (("cache", (2, 6, 20)), ("bandwidth", (1, 4, 20)), ("frequency", (1.2, 1.8, 2.3))):
        durations = [simulate_run(program, {"bandwidth": 3, axis: level}).duration for level in levels]
        assert durations == sorted(durations, reverse=True)


def test_misses_stay_under_the_bandwidth_ceiling():
    run = simulate_run("canneal", {"cache": 2, "bandwidth": 2})
    rates = run.counts[:, 2] / np.diff(run.time, prepend=0)
    assert 0.95 < rates.max() / (2 * SHARE_MIB_PER_SECOND * LINES_PER_MIB) < 1.001


def test_frequency_helps_a_throttled_program_little():
    def speed_up(bandwidth):
        slow, fast = (simulate_run("fft", {"cache": 2, "bandwidth": bandwidth, "frequency": f}) for f in (1.2, 2.3))
        return slow.duration / fast.duration

    assert speed_up(1) < 1.1
    assert speed_up(20) > 1.5


def test_runs_differ_by_seed_but_retire_the_same_instructions():
    one, again, other = (simulate_run("dedup", {}, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(one.counts, again.counts)
    assert one.duration != other.duration
    assert one.counts[:, 0].sum() == other.counts[:, 0].sum()
