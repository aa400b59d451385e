"""Drift and a slow host: telling them from noise, and what a campaign says of them."""

import numpy as np
import pytest

from orchestrator.stages.trust.speeds import Visit, differences
from tests.orchestrator.in_process import campaign_text, measure_here

NOISES = {
    "steady": lambda rng, count: rng.lognormal(0, 0.01, count),
    "noisy": lambda rng, count: rng.lognormal(0, 0.15, count),
    "two speeds": lambda rng, count: rng.lognormal(0, 0.01, count) * rng.choice([1, 1.5], count),
    "disturbed": lambda rng, count: rng.lognormal(0, 0.02, count) * rng.choice([1, 8], count, p=[0.95, 0.05]),
}


def alarms(noise, change):
    """Of 300 short campaigns on two hosts, how many report something."""
    rng, count = np.random.default_rng(0), 0
    for _ in range(300):
        sizes = [("a", 3, 1), ("b", 3, 1), ("a", 9, 1), ("b", 9, change)]
        visits = [Visit(host, 0, NOISES[noise](rng, runs) * speed) for host, runs, speed in sizes]
        count += any(each.certain for each in differences(visits, 0.05))
    return count


@pytest.mark.parametrize("noise", NOISES)
def test_noise_is_seldom_taken_for_a_difference(noise):
    assert alarms(noise, 1) <= 2


@pytest.mark.parametrize(("noise", "change"), [("steady", 1.1), ("steady", 0.9), ("disturbed", 1.3)])
def test_a_real_change_is_found(noise, change):
    assert alarms(noise, change) >= 255


def test_a_slow_host_is_named_in_status_and_can_be_left_out(tmp_path, cli):
    hosts = ["", "slowdown = 0.2", ""]
    done = measure_here(tmp_path / "lab", campaign_text(hosts=hosts))
    (warning,) = done.checks["Hosts' agreement"].warnings
    assert warning.startswith("host 'host1' is slower than its twins")
    assert done.checks["Hosts' agreement"].metrics["largest_host_difference"] == pytest.approx(0.2, abs=0.03)
    assert done.checks["Drift"].verdict == "ok"
    assert warning in cli("status", "--out", tmp_path / "lab").stdout
    assert measure_here(tmp_path / "lab", campaign_text(hosts=hosts)).checks["Hosts' agreement"].warnings == [warning]

    cured = measure_here(tmp_path / "lab", campaign_text('leave_out_hosts = ["host1"]', hosts))
    assert cured.checks["Hosts' agreement"].verdict == "ok"
    assert cured.content == measure_here(tmp_path / "clean", campaign_text()).content


def test_a_misspelt_host_is_not_left_out_in_silence(tmp_path):
    done = measure_here(tmp_path, campaign_text('leave_out_hosts = ["hots1"]; contexts = 4; runs = 1', ["", ""]))
    assert any("Did you mean 'host1'" in warning for warning in done.driver.board.warnings)


def test_drift_is_reported_on_a_single_host(tmp_path):
    done = measure_here(tmp_path, campaign_text(hosts=["drift = 0.2"]))
    assert "host 'host0' has drifted" in done.checks["Drift"].warnings[0]
    assert done.checks["Hosts' agreement"].verdict == "not checked"


def test_a_host_that_slows_down_between_two_commands_is_noticed(tmp_path):
    measure_here(tmp_path, campaign_text())
    assert measure_here(tmp_path, campaign_text("holdout = 4", ["slowdown = 0.2"])).checks["Drift"].warnings


@pytest.mark.parametrize(("every", "visits"), [(0, 0), (30, 4)])
def test_reference_runs_follow_their_key_and_stay_out_of_the_table(tmp_path, every, visits):
    done = measure_here(tmp_path, campaign_text(f"reference_every = {every}"))
    assert len(done.reference_runs) == 3 * visits
    assert len(list((done.folder / "measured").iterdir())) == len(done.runs)
