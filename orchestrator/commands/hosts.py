"""`genprof hosts check` and `genprof hosts restore`. Neither starts Ray."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import GenprofError

if TYPE_CHECKING:
    from workers.hosts.base import Host

_HOSTS_AT_ONCE = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=("check", "restore"),
        help="check: say what each host has and lacks, changing nothing; restore: undo what a killed agent left",
    )
    parser.add_argument("campaign", metavar="CAMPAIGN.toml", type=Path)


def run(arguments: argparse.Namespace) -> None:
    from orchestrator.campaign.file import load_campaign
    from orchestrator.campaign.platforms import campaign_hosts
    from workers.hosts.base import HostError
    from workers.hosts.kinds import make_host

    campaign = load_campaign(arguments.campaign)
    settings, workload = campaign_hosts(campaign), campaign.workload
    action = _check if arguments.action == "check" else _restore
    faulty = []
    with ThreadPoolExecutor(_HOSTS_AT_ONCE) as pool:
        answers = [pool.submit(action, make_host(host, workload)) for host in settings]
        for host, answer in zip(settings, answers, strict=True):
            try:
                lines, well = answer.result()
            except GenprofError as error:
                lines, well = [f"failed   {error}"], False
            print(f"{host.name} ({host.kind})", *lines, sep="\n  ", flush=True)
            faulty += [] if well else [host.name]
    if faulty:
        fault = "not ready" if arguments.action == "check" else "not restored"
        raise HostError(f"{fault}: {', '.join(faulty)}. The remedies are above.")


def _check(host: "Host") -> tuple[list[str], bool]:
    from orchestrator.campaign.platforms import platform_name

    report = host.check()
    traits = "; ".join(f"{key}: {value}" for key, value in (report.platform | report.fingerprint).items())
    lines = [f"platform {platform_name(report.platform)} ({traits})"]
    for finding in report.findings:
        lines.append(f"{finding.status:9}{finding.subject}: {finding.detail}")
        lines += [f"{'':9}fix: {finding.remedy}"] if finding.remedy else []
    return lines, all(finding.status != "missing" for finding in report.findings)


def _restore(host: "Host") -> tuple[list[str], bool]:
    return host.restore() or ["nothing to restore"], True
