"""The error that a campaign states when it ends, against further simulated runs."""

import numpy as np

import genprof
from experiments.xeon import simulate_run
from tests.orchestrator.in_process import measure_here

CAMPAIGN = """
name = "less"
seed = 1
grid = { cache = "2:20", bandwidth = "1:20", frequency = "1.2:2.3:0.1" }
measure = { runs = 10, holdout = 0, contexts = 77, total_runs = 77, target_error = 0.01 }
benchmarks = [{ name = "canneal" }]
hosts = [{ name = "xeon", kind = "simulated" }]
"""


def test_noise_in_single_runs_does_not_end_a_campaign_with_too_low_an_error(tmp_path):
    # A surface that may bend through the noise claims the target after these 77 runs, and is 1.7 times as far off.
    done = measure_here(tmp_path, CAMPAIGN)
    model, grid, rng = genprof.fit(done.training.with_counters([])), done.subject.grid, np.random.default_rng(0)
    contexts = rng.permutation(grid.contexts())[:150]
    settings = [dict(zip(grid.axes, context, strict=True)) for context in contexts]
    seconds = np.array([[simulate_run("canneal", at, rng).duration for _ in range(5)] for at in settings])
    error = np.abs(model.generate(contexts).durations / seconds.mean(axis=1) - 1).mean()
    low, high = model.runtime_quantiles(contexts, [0.05, 0.95]).T
    assert error < 1.25 * model.expected_error(contexts).mean()
    assert ((low[:, None] <= seconds) & (seconds <= high[:, None])).mean() > 0.82
