"""What is made of the runs that hosts have stored."""

import numpy as np
import pandas as pd

from orchestrator.stages.tasksets.on_hosts import for_report


def test_noise_in_runs_of_the_first_release_reads_as_unknown():
    stored = pd.DataFrame({"energy": [-0.005, 0.147, 90.0, -4000.0, np.nan], "idle_watts": [20.0] * 4 + [np.nan]})
    rows = for_report(stored, duration=2)
    assert rows["energy"].dropna().to_dict() == {2: 90.0} and set(rows["controller"]) == {"user"}


def test_newer_runs_keep_their_own_error_and_controller():
    old = pd.DataFrame({"energy": [5.0], "idle_watts": 20.0})
    new = pd.DataFrame({"energy": [5.0, 9.0], "idle_watts": 20.0, "energy_error": 6.0, "controller": "kernel"})
    rows = for_report(pd.concat([old, new], ignore_index=True), duration=2)
    assert list(rows["energy"].notna()) == [True, False, True]
    assert list(rows["controller"]) == ["user", "kernel", "kernel"]
