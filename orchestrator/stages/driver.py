"""What the stages of a campaign work with."""

from dataclasses import dataclass, field

from genprof.profiles import ProfileSet
from orchestrator.campaign.file import CampaignFile
from orchestrator.campaign.settings import Campaign
from orchestrator.campaign.subjects import Subject
from orchestrator.cluster.runner import Runner
from orchestrator.hosts.queue import HostQueue
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.runs import RunStore
from orchestrator.store.status import StatusBoard
from workers.hosts.base import Build


@dataclass
class Driver:
    campaign: CampaignFile
    folder: CampaignFolder
    board: StatusBoard
    runner: Runner
    hosts: HostQueue
    runs: RunStore
    subjects: list[Subject]
    # By host and benchmark, as the hosts' first check found them.
    builds: dict[str, dict[str, Build]] = field(default_factory=dict)
    # Work that was given up. The campaign goes on without it, and ends with a non-zero status.
    failures: list[str] = field(default_factory=list)
    # Hosts that answered, but could not be put back. These also end it with a non-zero status.
    unrestored: dict[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> Campaign:
        return self.campaign.settings

    def training_runs(self, subject: Subject) -> ProfileSet:
        return self.runs.load(subject, subject.training)

    def holdout_runs(self, subject: Subject) -> ProfileSet:
        return self.runs.load(subject, subject.holdout)
