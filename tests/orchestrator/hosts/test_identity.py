"""Which edits of a host keep its stored runs and its remembered platform."""

import numpy as np
import pytest

from genprof.profiles import Profile
from orchestrator.campaign.file import load_campaign
from orchestrator.campaign.platforms import Platform
from orchestrator.campaign.subjects import find_subjects
from orchestrator.hosts import survey
from orchestrator.hosts.link import HostLink
from orchestrator.store import layout
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.runs import RunStore, host_setup, run_key
from orchestrator.store.status import StatusBoard
from workers.hosts.base import Finding, HostReport, HostUnavailableError, RunResult
from workers.outcome import Outcome

CAMPAIGN = """
name = "lab"
grid.cache = "2:6"
benchmarks = [{ name = "fft", command = ["./fft"] }]
[[hosts]]
name = "xeon"
"""
SSH = """
kind = "ssh"
address = "root@127.0.0.1:1"
directory = "/opt/parsec-2"
knobs.cache = { apply = ["set", "{value}"], restore = ["reset"], timeout = 5 }
"""


@pytest.fixture
def campaign_with(tmp_path):
    def load(host):
        (tmp_path / "campaign.toml").write_text(CAMPAIGN + host)
        return load_campaign(tmp_path / "campaign.toml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [("timeout = 5", "timeout = 9", True), ('"reset"', '"undo"', True), ('"set"', '"put"', False), ("-2", "-3", False)],
)
def test_runs_are_measured_anew_only_if_they_would_differ(campaign_with, old, new, kept):
    before, after = (campaign_with(text).settings.hosts[0] for text in (SSH, SSH.replace(old, new)))
    assert (host_setup(before, ["cache"]) == host_setup(after, ["cache"])) == kept


def test_a_local_hosts_runs_depend_on_its_directory_but_not_on_where_the_campaign_lies(tmp_path):
    def setup(folder, directory):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "campaign.toml").write_text(f'{CAMPAIGN}kind = "local"\n{directory}')
        return host_setup(load_campaign(tmp_path / folder / "campaign.toml").settings.hosts[0], ["cache"])

    assert setup("here", 'directory = "v1"') == setup("there", 'directory = "./v1/"')
    assert setup("here", 'directory = "v1"') != setup("here", 'directory = "v2"')
    assert setup("here", "") == setup("there", 'directory = "."')


@pytest.mark.parametrize(
    ("setups", "outdated", "unlike"),
    [({"old": "a"}, 0, 0), ({"new": "a"}, 0, 0), ({"old": "b"}, 1, 0), ({"new": "b"}, 0, 1)],
)
def test_a_renamed_host_keeps_its_runs_but_a_new_setup_is_noticed(campaign_with, tmp_path, setups, outdated, unlike):
    campaign = campaign_with(SSH)
    (subject,) = subjects = find_subjects(campaign, [Platform("xeon", "measured", ("old",))])
    result = RunResult(Profile(np.ones(1), np.ones((1, 3))))
    RunStore(tmp_path, campaign.workload, subjects, {"old": "a"}).put(subject, (2,), 0, "old", result)
    later = RunStore(tmp_path, campaign.workload, subjects, setups)
    assert (later.outdated, later.of_unknown_setup) == (outdated, unlike)
    renamed = RunStore(tmp_path, campaign.workload, subjects, {"third": "b"})
    assert renamed.holds(run_key(subject, (2,), 0)) == (not outdated)


@pytest.fixture
def platforms_of(campaign_with, tmp_path, monkeypatch):
    def find(host, answer):
        monkeypatch.setattr(survey, "call_all", lambda links, *_, **__: {link.name: answer for link in links})
        campaign, folder = campaign_with(host), CampaignFolder(tmp_path)
        links = [HostLink(campaign.settings.hosts[0], campaign.workload)]
        return survey.survey_hosts(campaign, links, folder, StatusBoard(folder))

    return find


UP, DOWN = Outcome(HostReport(platform={"cpu": "Xeon"})), Outcome(error=HostUnavailableError("refused"))


def test_a_host_that_is_down_keeps_its_platform(platforms_of):
    assert platforms_of(SSH, UP) == platforms_of(SSH, DOWN)


def test_a_host_that_lacks_something_for_now_keeps_its_platform(platforms_of):
    lacking = Outcome(HostReport(platform={"cpu": "other"}, findings=(Finding("missing", "memguard", "not loaded"),)))
    assert platforms_of(SSH, UP) == platforms_of(SSH, lacking)


@pytest.mark.parametrize("earlier", ['kind = "simulated"', SSH.replace(":1", ":2")])
def test_a_host_that_is_down_never_inherits_the_runs_of_a_namesake(platforms_of, earlier):
    platforms_of(earlier, UP)
    with pytest.raises(HostUnavailableError):
        platforms_of(SSH, DOWN)


def test_a_host_that_rejoins_with_another_kernel_is_reported(campaign_with, tmp_path):
    campaign, folder = campaign_with(SSH), CampaignFolder(tmp_path)
    link, board = HostLink(campaign.settings.hosts[0], campaign.workload), StatusBoard(folder)
    for kernel in ("5.15", "6.8"):
        survey.note_opened(campaign, folder, board, link, HostReport(platform={}, fingerprint={"kernel": kernel}))
    assert ["kernel from 5.15 to 6.8" in warning for warning in board.warnings] == [True]
    assert folder.read_json(layout.HOSTS)["xeon"]["fingerprint"] == {"kernel": "6.8"}
