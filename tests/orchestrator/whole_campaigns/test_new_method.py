"""A new method is one class and one line, here added to a copy of the source."""

import shutil

import pandas as pd

from tests.locations import ROOT
from tests.orchestrator.driving import mlflow_runs, run_campaign, stored_runs

METHOD = '''
import numpy as np

from genprof.methods.base import Model
from genprof.profiles import Profile, ProfileSet


class SteadyModel(Model):
    """The first run's mean rates for a fixed time, give or take a tenth."""

    method = "steady"
    has_error_bars = True

    @classmethod
    def fit(cls, measured, *, interval=0.01):
        run = measured.profile(0)
        arrays = {"rates": run.counts.sum(axis=0) / run.duration}
        return cls(measured.axes, measured.counters, interval, {"seconds": SECONDS}, {}, arrays)

    def _generate(self, contexts, readout, samples, seed, scale=1.0):
        time = np.arange(1, round(self.settings["seconds"] / self.interval) + 1) * self.interval
        profile = Profile(time, np.tile(scale * self.interval * self.arrays["rates"], (len(time), 1)))
        return ProfileSet.from_runs(self.axes, self.counters, [(context, 0, profile) for context in contexts])

    def runtime_quantiles(self, contexts, quantiles):
        return np.tile(self.settings["seconds"] * (0.9 + 0.2 * np.array(quantiles)), (len(contexts), 1))

    def expected_error(self, contexts):
        return np.full(len(contexts), 0.1)

    def band(self, contexts, coverage=0.9):
        return tuple(self._generate(contexts, "likely", 1, 0, scale) for scale in (0.9, 1.1))
'''
CAMPAIGN = """
name = "new"
grid = { cache = "2:20:6", bandwidth = "2:20:6" }
measure = { contexts = 6, holdout = 2, runs = 1 }
model = { methods = ["steady"], budget_steps = 1 }
benchmarks = [{ name = "fft" }]
hosts = [{ name = "one", kind = "simulated" }]
tasksets = { cores = 2, utilization = [0.5], count = 1, duration = 2, export_phases = false }
"""


def test_a_new_method_goes_through_a_campaign_and_an_edit_of_it_is_fitted_again_on_the_same_runs(tmp_path):
    source, folder = tmp_path / "source", tmp_path / "out/new"
    for package in ("genprof", "experiments", "workers", "orchestrator"):
        shutil.copytree(ROOT / package, source / package)
    registry = source / "genprof/methods/__init__.py"
    line = '"steady": "genprof.methods.steady:SteadyModel",'
    registry.write_text(registry.read_text().replace("METHODS = {", f"METHODS = {{{line}"))
    (tmp_path / "campaign.toml").write_text(CAMPAIGN)

    def estimates_with(seconds):
        (source / "genprof/methods/steady.py").write_text(METHOD.replace("SECONDS", str(seconds)))
        run_campaign(tmp_path / "campaign.toml", tmp_path / "out", env={"PYTHONPATH": str(source)})
        return pd.read_csv(folder / "estimates.csv")

    def measuring():
        return {path: path.stat().st_mtime_ns for path in [*stored_runs(folder), *folder.glob("plans/*/*")]}

    assert set(estimates_with(1.0)["runtime_q95"].round(6)) == {1.09}
    assert pd.read_csv(folder / "accuracy.csv")["interval_coverage"].notna().all()
    assert "steady" in set(pd.read_csv(folder / "tasksets.csv")["profiles"])
    for figure in ("fft/steady/intervals", "fft/budget", "tasksets/schedulability"):
        assert (folder / f"figures/{figure}.png").is_file()
    assert "fft / steady" in set(mlflow_runs(tmp_path / "out/mlflow.db")["name"])

    before = measuring()
    assert set(estimates_with(0.55)["generated_runtime"].round(6)) == {0.55}
    assert measuring() == before
