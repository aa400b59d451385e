"""The check of every host with which a campaign starts."""

from typing import Any

from orchestrator.campaign_file import CampaignFile
from orchestrator.folder import CampaignFolder
from orchestrator.host_link import HostLink, call_all
from orchestrator.platforms import Platform, group_hosts
from orchestrator.progress import Progress
from workers.hosts.base import HostReport, HostUnavailableError
from workers.hosts.kinds import is_machine, make_host
from workers.outcome import Outcome

HOSTS_FILE = "hosts.json"


def survey_hosts(
    campaign: CampaignFile, links: list[HostLink], folder: CampaignFolder, progress: Progress
) -> list[Platform]:
    """Find each host's platform. One that does not answer keeps the platform that it had last time."""
    machines = [link for link in links if is_machine(link.settings)]
    outcomes = call_all(machines, "check", seconds=180 + 2 * len(machines))
    for link in links:
        if link.settings.kind == "simulated":
            outcomes[link.name] = Outcome(make_host(link.settings, campaign.workload).check())
    remembered: dict[str, Any] = folder.read_json(HOSTS_FILE, {})
    known = {name: remembered[name] for name in outcomes if name in remembered}
    for name, outcome in outcomes.items():
        if outcome.error is None:
            known[name] = _note(name, outcome.value, known.get(name), progress)
    for name, outcome in outcomes.items():
        if outcome.error is None:
            continue
        fault = outcome.error.within(f"host {name!r}")
        # A campaign whose measuring is done can be finished without its hosts.
        if name not in known and not (known and isinstance(fault, HostUnavailableError)):
            raise fault
        progress.warn(str(fault))
    folder.write_json(HOSTS_FILE, remembered | known)
    platforms = group_hosts(campaign, {name: host["platform"] for name, host in known.items()})
    if len(platforms) > 1:
        groups = "; ".join(f"{platform.name}: {', '.join(platform.hosts)}" for platform in platforms)
        progress.say(f"the hosts are of {len(platforms)} platforms, each measured and modelled alone ({groups})")
    return platforms


def _note(name: str, report: HostReport, before: dict[str, Any] | None, progress: Progress) -> dict[str, Any]:
    for finding in report.findings:
        if finding.status == "warning":
            progress.warn(f"host {name!r}: {finding}")
    if before:
        was, now = before["platform"] | before["fingerprint"], report.platform | report.fingerprint
        changes = [f"{key} from {was[key]} to {now[key]}" for key in now if was.get(key, now[key]) != now[key]]
        if changes:
            progress.warn(f"host {name!r} has changed since the campaign last ran: {'; '.join(changes)}.")
    return {"platform": report.platform, "fingerprint": report.fingerprint}
