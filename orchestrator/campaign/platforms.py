"""Sorting hosts into platforms, whose runs are never mixed."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from genprof.errors import InputError
from orchestrator.campaign.file import CampaignFile
from orchestrator.campaign.keys import digest, profiles_digest
from orchestrator.campaign.settings import IMPORTED
from workers.hosts.kinds import AnyHostSettings, is_machine
from workers.hosts.replay import ReplayHostSettings

Traits = Mapping[str, str]


@dataclass(frozen=True)
class Platform:
    name: str
    source: str
    hosts: tuple[str, ...]
    # The path of the table that its hosts serve, if they do.
    table: str | None = None


def campaign_hosts(campaign: CampaignFile) -> list[AnyHostSettings]:
    """The campaign's hosts or, when it has only imported runs, one that serves those."""
    settings = campaign.settings
    hosts = [host for host in settings.hosts if host.name not in settings.measure.leave_out_hosts]
    return hosts or [ReplayHostSettings(name=IMPORTED, kind="replay", table=settings.measure.imported or "")]


def platform_name(traits: Traits) -> str:
    cpu = re.sub(r"\((r|tm)\)|\b(cpu|processor)\b|@.*", "", traits.get("cpu", "host").lower())
    return f"{'-'.join(re.findall('[a-z0-9]+', cpu))[:32].strip('-')}-{digest(dict(traits), length=6)}"


def group_hosts(campaign: CampaignFile, traits: Mapping[str, Traits]) -> list[Platform]:
    """The platforms of the hosts whose traits are known."""
    groups: dict[tuple[str, str], list[AnyHostSettings]] = defaultdict(list)
    for host in campaign_hosts(campaign):
        if isinstance(host, ReplayHostSettings):
            groups[_table_platform(campaign, host)].append(host)
        elif host.name in traits:
            groups[platform_name(traits[host.name]), "measured" if is_machine(host) else "simulated"].append(host)
    platforms = [
        Platform(name, source, tuple(host.name for host in hosts), getattr(hosts[0], "table", None))
        for (name, source), hosts in sorted(groups.items())
    ]
    _check_imported(campaign, platforms)
    return platforms


def _table_platform(campaign: CampaignFile, host: ReplayHostSettings) -> tuple[str, str]:
    # Named by content: the path changes with every `ray job submit`, and an edited table is other data.
    content = digest({name: profiles_digest(runs) for name, runs in campaign.tables[host.table].items()})
    kind, usual = (IMPORTED, "measured") if host.name == IMPORTED else ("replay", "replayed")
    source = "simulated" if campaign.tables[host.table].source == "simulated" else usual
    return platform_name({"cpu": kind, "content": content}), source


def _check_imported(campaign: CampaignFile, platforms: list[Platform]) -> None:
    imported = campaign.settings.measure.imported
    if not imported or not campaign.settings.hosts:
        return
    source = campaign.tables[imported].source or "measured"
    if len(platforms) != 1 or platforms[0].table or platforms[0].source != source:
        found = ", ".join(f"{platform.name} ({platform.source})" for platform in platforms)
        raise InputError(
            f"{campaign.path}: measure.imported holds {source} runs, which can only be pooled with those of one "
            f"platform that also yields {source} runs. The hosts are: {found}. Split the campaign."
        )
