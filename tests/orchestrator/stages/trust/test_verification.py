"""Which outcomes of the knobs' check are remembered, and which are checked again."""

from types import SimpleNamespace

import pytest

from orchestrator.campaign.file import load_campaign
from orchestrator.stages.trust.verification import Verification
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.status import StatusBoard
from workers.hosts.base import Evidence, HostError

CAMPAIGN = """
name = "lab"
grid = { frequency = "1:2" }
benchmarks = [{ name = "nap", command = ["sleep", "0.1"] }]
hosts = [{ name = "xeon", kind = "ssh", address = "localhost" }]
"""


def command(home, outcome):
    """One command with runs to make. Returns how often it verified the host, and what it concluded."""
    (home / "campaign.toml").write_text(CAMPAIGN)
    campaign, folder, jobs = load_campaign(home / "campaign.toml"), CampaignFolder(home / "out"), []
    parts = {"board": StatusBoard(folder), "hosts": SimpleNamespace(submit=jobs.append), "subjects": []}
    verification = Verification(SimpleNamespace(campaign=campaign, settings=campaign.settings, folder=folder, **parts))
    for _ in range(2):
        verification.note_run("platform", "xeon")
    for job in jobs:
        if outcome == "broken":
            job.abandoned(job, HostError("it broke"))
        else:
            line = Evidence(subject="clock", expected="2", observed="some", verdict=outcome, axis="frequency")
            job.finished(job, "xeon", (line,))
    return len(jobs), verification.check()


@pytest.mark.parametrize("first", ["failed", "undecided", "broken"])
def test_a_host_is_checked_once_a_command_until_it_passes(tmp_path, first):
    assert [command(tmp_path, outcome)[0] for outcome in (first, first, "passed")] == [1, 1, 1]
    checks, concluded = command(tmp_path, "failed")
    assert checks == 0 and not concluded.warnings
    assert any("failed an earlier check" in note for note in concluded.notes) == (first == "failed")


def test_a_check_that_cannot_run_does_not_hide_a_failure(tmp_path):
    warnings = command(tmp_path, "failed")[1].warnings
    assert warnings and command(tmp_path, "broken")[1].warnings == warnings
