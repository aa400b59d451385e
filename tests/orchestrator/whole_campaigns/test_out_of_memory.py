"""Ray's memory monitor, set so low that it ends every worker."""

from tests.orchestrator.driving import run_campaign, stored_runs

CAMPAIGN = """
name = "tight"
grid = { cache = "2:20:6" }
measure = { contexts = 3, holdout = 0, runs = 1, planning = "spread" }
model = { methods = ["METHOD"], budget_steps = 0 }
benchmarks = [{ name = "fft" }]
hosts = [{ name = "one", kind = "simulated" }]
"""


def test_running_out_of_memory_ends_in_one_message_and_keeps_the_runs(tmp_path):
    campaign, folder = tmp_path / "campaign.toml", tmp_path / "out/tight"

    def stops(runs):
        campaign.write_text(CAMPAIGN.replace("METHOD", "progress").replace("runs = 1", f"runs = {runs}"))
        drive = run_campaign(campaign, tmp_path / "out", status=1, env={"RAY_memory_usage_threshold": "0.01"})
        assert drive.stdout == ""
        assert drive.stderr.count("ran out of memory") == 1, drive.stderr
        assert "ran out of memory" in drive.stderr.splitlines()[-1] and "host" not in drive.stderr
        assert len(drive.stderr.splitlines()) < 8, drive.stderr

    campaign.write_text(CAMPAIGN.replace("METHOD", "nearest"))
    run_campaign(campaign, tmp_path / "out")
    measured = stored_runs(folder)
    # With all runs stored it is a fit that dies, and with more to measure a host's actor.
    stops(runs=1)
    stops(runs=200)
    assert set(measured) <= set(stored_runs(folder))
