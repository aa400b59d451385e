"""The short form of `genprof hosts verify`, made once on each machine that measures."""

from dataclasses import asdict
from functools import partial
from typing import Any

from genprof.errors import GenprofError
from orchestrator.campaign.keys import digest
from orchestrator.campaign.platforms import campaign_hosts
from orchestrator.hosts.job import Job
from orchestrator.stages.driver import Driver
from orchestrator.store import layout
from orchestrator.store.exhibits import TrustCheck
from workers.hosts.base import Evidence, HostUnavailableError
from workers.hosts.kinds import is_machine

_FILE = f"{layout.CHECKS}/verification.json"
_DECIDING_KEYS = {"kind", "address", "core", "sysroot", "events", "knobs"}
_TOPIC = "Knobs' effect"
_ITSELF = "verification"


class Verification:
    """An outcome is remembered until the host's platform, core or knobs change, or the ends of an axis do.

    One that leaves a doubt is remembered too, but the next command that measures on the host checks again.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        grid, counters = driver.campaign.grid, driver.campaign.workload.counters
        asked = (grid.axes, grid.minimum, grid.maximum, counters)
        platforms = {host: each.platform.name for each in driver.subjects for host in each.platform.hosts}
        self._keys = {
            host.name: digest(host.model_dump(mode="json", include=_DECIDING_KEYS), platforms.get(host.name), asked)
            for host in campaign_hosts(driver.campaign)
            if is_machine(host)
        }
        self._stored: dict[str, Any] = driver.folder.read_json(_FILE, {})
        self._begun: set[str] = set()
        self._publish()

    @property
    def _evidence(self) -> dict[str, list[Evidence]]:
        return {
            host: [Evidence(**line) for line in self._stored[host]["evidence"]]
            for host, key in self._keys.items()
            if self._stored.get(host, {}).get("key") == key
        }

    def note_run(self, platform: str, host: str) -> None:
        """It follows a host's first run, so that a campaign with nothing to measure leaves the hosts alone."""
        if self._driver.settings.measure.verify and host in self._keys and host not in self._begun:
            self._begun.add(host)
            if host not in self._evidence or any(map(_leaves_doubt, self._evidence[host])):
                ends = (self._finished, partial(self._failed, host))
                self._driver.hosts.submit(Job(platform, "verify", False, (), "verification", *ends, only_on=host))

    def _finished(self, job: Job, host: str, evidence: tuple[Evidence, ...]) -> None:
        before = self._evidence.get(host)
        failed_before = before is not None and (
            self._stored[host].get("failed_before", False) or any(line.verdict == "failed" for line in before)
        )
        lines = list(map(asdict, evidence))
        self._stored[host] = {"key": self._keys[host], "evidence": lines, "failed_before": failed_before}
        if note := self._earlier_failure(host):
            self._driver.board.warn(note)
        self._driver.folder.write_json(_FILE, self._stored)
        self._publish()

    def _failed(self, host: str, job: Job, error: GenprofError) -> None:
        self._driver.board.say(f"host {host!r} could not be verified: {error}")
        # A lost connection says nothing of the knobs, and a check that could not run must not hide one that did.
        if not isinstance(error, HostUnavailableError) and host not in self._evidence:
            line = Evidence(subject=_ITSELF, expected="that it runs", observed=str(error), verdict="undecided")
            self._finished(job, host, (line,))

    def _earlier_failure(self, host: str) -> str:
        """Curing a knob does not cure the runs that were made with it."""
        if not self._stored[host].get("failed_before") or any(x.verdict == "failed" for x in self._evidence[host]):
            return ""
        return (
            f"host {host!r} failed an earlier check of its knobs, but not the latest. The runs from before are still "
            "used. If the host had a fault then, give the campaign a new name to measure them anew."
        )

    def _warnings(self) -> list[str]:
        evidence = self._evidence.items()
        return [f"host {host!r}: {text} {line}" for host, lines in evidence for line in lines if (text := _alarm(line))]

    def _publish(self) -> None:
        self._driver.board.doubt("verification", self._warnings())

    def check(self) -> TrustCheck:
        evidence = self._evidence
        if not self._keys:
            return TrustCheck(_TOPIC, "No real machine is among the hosts.", otherwise="not checked")
        if not evidence:
            return TrustCheck(_TOPIC, "No host was verified. Run `genprof hosts verify`.", otherwise="not checked")
        axes = self._driver.campaign.grid.axes
        verdicts = {(host, axis): _verdict(lines, axis) for host, lines in evidence.items() for axis in axes}
        shown, failed = (list(verdicts.values()).count(verdict) for verdict in ("passed", "failed"))
        undecided = len(verdicts) - shown - failed
        summary = (
            f"{shown} of {len(verdicts)} knobs showed their effect, on {len(evidence)} of {len(self._keys)} hosts."
        )
        if undecided:
            summary += f" For {undecided} the short check could not tell; `genprof hosts verify` looks longer."
        notes = [
            f"host {host!r}, {line.verdict}: {line}"
            for host, lines in evidence.items()
            for line in lines
            if not _alarm(line)
        ]
        notes += filter(None, map(self._earlier_failure, evidence))
        metrics: dict[str, float] = {
            "hosts_verified": len(evidence),
            "knobs_without_effect": failed,
            "knobs_undecided": undecided,
        }
        complete = not undecided and len(evidence) == len(self._keys)
        return TrustCheck(_TOPIC, summary, self._warnings(), notes, metrics, "ok" if complete else "not checked")


def _alarm(line: Evidence) -> str:
    if line.axis is None:
        return "a check failed." if line.verdict == "failed" else ""
    knob = f"the knob of axis {line.axis!r}"
    return {
        "passed": "",
        "failed": f"{knob} showed no effect, or not the one that was set, so the results may be wrong about it.",
        "undecided": f"{knob} showed no effect that the short check could tell from noise.",
    }[line.verdict]


def _leaves_doubt(line: Evidence) -> bool:
    return bool(_alarm(line)) or line.subject == _ITSELF


def _verdict(lines: list[Evidence], axis: str) -> str:
    verdicts = {line.verdict for line in lines if line.axis == axis}
    return "failed" if "failed" in verdicts else "passed" if "passed" in verdicts else "undecided"
