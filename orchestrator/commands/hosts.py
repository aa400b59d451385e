"""`genprof hosts check`, `verify`, `install` and `restore`. None of them starts Ray."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from genprof.errors import GenprofError

if TYPE_CHECKING:
    from workers.hosts.base import Evidence, Finding, Host

_HOSTS_AT_ONCE = 32


class _Action(NamedTuple):
    # Returns the lines to print, and whether all is well with the host.
    carry_out: Callable[["Host"], tuple[list[str], bool]]
    summary: str
    failure: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summaries = "; ".join(f"{name}: {action.summary}" for name, action in _ACTIONS.items())
    parser.add_argument("action", choices=tuple(_ACTIONS), help=summaries)
    parser.add_argument("campaign", metavar="CAMPAIGN.toml", type=Path)


def run(arguments: argparse.Namespace) -> None:
    from orchestrator.campaign.file import load_campaign
    from orchestrator.campaign.platforms import campaign_hosts
    from workers.hosts.base import HostError
    from workers.hosts.kinds import make_host

    campaign = load_campaign(arguments.campaign)
    settings, action = campaign_hosts(campaign), _ACTIONS[arguments.action]
    hosts = [make_host(host, campaign.workload) for host in settings]
    faulty = []
    with ThreadPoolExecutor(_HOSTS_AT_ONCE) as pool:
        try:
            answers = [pool.submit(action.carry_out, host) for host in hosts]
            for host, answer in zip(settings, answers, strict=True):
                try:
                    lines, well = answer.result()
                except GenprofError as error:
                    lines, well = [f"failed   {error}"], False
                print(f"{host.name} ({host.kind})", *lines, sep="\n  ", flush=True)
                faulty += [] if well else [host.name]
        except (KeyboardInterrupt, BrokenPipeError):
            # Closing a host cuts its verification short and restores it.
            pool.shutdown(wait=False, cancel_futures=True)
            with ThreadPoolExecutor(_HOSTS_AT_ONCE) as closers:
                list(closers.map(lambda host: host.close(), hosts))
            raise
    if faulty:
        raise HostError(f"{action.failure}: {', '.join(faulty)}. The remedies are above.")


def _check(host: "Host") -> tuple[list[str], bool]:
    from orchestrator.campaign.platforms import platform_name

    report = host.check()
    traits = "; ".join(f"{key}: {value}" for key, value in (report.platform | report.fingerprint).items())
    lines, well = _findings(report.findings)
    for benchmark, build in report.builds.items():
        lines += [f"sha256   benchmark {benchmark}: {digest[:12]} {name}" for name, digest in build.items()]
    return [f"platform {platform_name(report.platform)} ({traits})", *lines], well


def _verify(host: "Host") -> tuple[list[str], bool]:
    try:
        lines, ready = _findings(finding for finding in host.open().findings if finding.status != "ok")
        if not ready:
            return lines, False
        evidence = host.verify(thorough=True)
    finally:
        host.close()
    lines += [line for row in evidence for line in _evidence(row)] or ["nothing to verify: it has no real knobs"]
    return lines, all(row.verdict == "passed" for row in evidence if row.axis)


def _install(host: "Host") -> tuple[list[str], bool]:
    return _findings(host.install())


def _restore(host: "Host") -> tuple[list[str], bool]:
    return host.restore() or ["nothing to restore"], True


def _findings(findings: Iterable["Finding"]) -> tuple[list[str], bool]:
    lines, well = [], True
    for finding in findings:
        lines.append(f"{finding.status:9}{finding.subject}: {finding.detail}")
        lines += [f"{'':9}fix: {finding.remedy}"] if finding.remedy else []
        well = well and finding.status != "missing"
    return lines, well


def _evidence(row: "Evidence") -> Iterator[str]:
    outcomes = {"passed": "it has its effect", "failed": "it does not have its effect", "undecided": "could not tell"}
    yield f"{row.verdict:10}{row.subject}" + (f": {outcomes[row.verdict]}" if row.axis else "")
    yield f"{'':10}expected: {row.expected}"
    yield f"{'':10}observed: {row.observed}"
    if row.remedy:
        yield f"{'':10}fix: {row.remedy}"


_ACTIONS = {
    "check": _Action(_check, "say what each host has and lacks, changing nothing", "not ready"),
    "verify": _Action(_verify, "measure whether each knob and counter works, in under two minutes", "not verified"),
    "install": _Action(_install, "build genprof's kernel module, and load it until the next reboot", "not installed"),
    "restore": _Action(_restore, "undo what a killed agent left", "not restored"),
}
