"""The check of every host with which a campaign starts."""

import time
from typing import Any

from genprof.errors import did_you_mean
from orchestrator.campaign.file import CampaignFile
from orchestrator.campaign.keys import digest
from orchestrator.campaign.platforms import Platform, group_hosts
from orchestrator.hosts.link import HostLink, call_all
from orchestrator.store import layout
from orchestrator.store.folder import CampaignFolder
from orchestrator.store.status import StatusBoard
from workers.hosts.base import HostReport, HostUnavailableError
from workers.hosts.kinds import AnyHostSettings, is_machine, make_host
from workers.hosts.machine.settings import MachineSettings
from workers.outcome import Outcome

_SECONDS_TO_RETRY = 15


def survey_hosts(
    campaign: CampaignFile, links: list[HostLink], folder: CampaignFolder, board: StatusBoard
) -> list[Platform]:
    """Find each host's platform. One that does not answer keeps its last, unless the campaign has redefined it."""
    machines = [link for link in links if is_machine(link.settings)]
    outcomes = _check(machines)
    for link in machines:
        link.absent = isinstance(outcomes[link.name].error, HostUnavailableError)
        if report := outcomes[link.name].value:
            link.builds = report.builds
            link.found_changed = any(finding.subject == "journal" for finding in report.findings)
    for link in links:
        if link.settings.kind == "simulated":
            outcomes[link.name] = Outcome(make_host(link.settings, campaign.workload).check())
    remembered: dict[str, Any] = folder.read_json(layout.HOSTS, {})
    definitions = {link.name: _definition(link.settings, campaign) for link in links}
    known = {name: remembered[name] for name in outcomes if remembered.get(name, {}).get("key") == definitions[name]}
    for name, outcome in outcomes.items():
        if outcome.error is None and name in known and (lacks := _lacks(outcome.value)):
            # Some traits of a platform cannot be read then, and their absence must not outdate the host's runs.
            board.warn(f"host {name!r}: {lacks}")
        elif outcome.error is None:
            known[name] = _note(name, definitions[name], outcome.value, remembered.get(name), board)
    for name, outcome in outcomes.items():
        if outcome.error is None:
            continue
        fault = outcome.error.within(f"host {name!r}")
        # A campaign whose measuring is done can be finished without its hosts.
        if name not in known and not (known and isinstance(fault, HostUnavailableError)):
            raise fault
        board.warn(str(fault))
    folder.write_json(layout.HOSTS, remembered | known)
    ever_listed = {*remembered, *(host.name for host in campaign.settings.hosts)}
    for name in campaign.settings.measure.leave_out_hosts:
        if name not in ever_listed:
            hint = did_you_mean(name, ever_listed)
            board.warn(f"measure.leave_out_hosts: this campaign has never had a host {name!r}. {hint}")
    platforms = group_hosts(campaign, {name: host["platform"] for name, host in known.items()})
    if len(platforms) > 1:
        groups = "; ".join(f"{platform.name}: {', '.join(platform.hosts)}" for platform in platforms)
        board.say(f"the hosts are of {len(platforms)} platforms, each measured and modelled alone ({groups})")
    return platforms


def _check(machines: list[HostLink]) -> dict[str, Outcome]:
    """A connection that drops during the check gets a second try. A host that keeps silent has had its time."""
    seconds, started = 180 + 2 * len(machines), time.monotonic()
    outcomes = call_all(machines, "check", seconds)
    lost = [link for link in machines if isinstance(outcomes[link.name].error, HostUnavailableError)]
    return outcomes | call_all(lost, "check", seconds) if time.monotonic() - started < _SECONDS_TO_RETRY else outcomes


def _lacks(report: HostReport) -> str:
    return " ".join(str(finding) for finding in report.findings if finding.status == "missing")


def note_opened(
    campaign: CampaignFile, folder: CampaignFolder, board: StatusBoard, link: HostLink, report: HostReport
) -> None:
    """A host may join late, or come back from a reboot with another kernel."""
    remembered = folder.read_json(layout.HOSTS, {})
    entry = _note(link.name, _definition(link.settings, campaign), report, remembered.get(link.name), board)
    if entry != remembered.get(link.name):
        folder.write_json(layout.HOSTS, remembered | {link.name: entry})


def _definition(host: AnyHostSettings, campaign: CampaignFile) -> str:
    """A key for the settings that decide which machine a host is, and of which platform."""
    knobs = host.knobs_of(campaign.grid.axes) if isinstance(host, MachineSettings) else {}
    meanings = {axis: (knob.kind, knob.unit) for axis, knob in knobs.items()}
    return digest(host.model_dump(include={"kind", "address", "events"}), meanings, length=8)


def _note(name: str, key: str, report: HostReport, before: dict[str, Any] | None, board: StatusBoard) -> dict[str, Any]:
    for finding in report.findings:
        if finding.status == "warning":
            board.warn(f"host {name!r}: {finding}")
    if before:
        was, now = before["platform"] | before["fingerprint"], report.platform | report.fingerprint
        changes = [f"{trait} from {was[trait]} to {new}" for trait, new in now.items() if was.get(trait, new) != new]
        if changes:
            board.warn(f"host {name!r} has changed since the campaign last saw it: {'; '.join(changes)}.")
    return {"platform": report.platform, "fingerprint": report.fingerprint, "key": key}
