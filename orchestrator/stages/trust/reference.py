"""Running one reference context now and then on every host, to notice drift and a slow host.

These runs are kept apart from the measured ones. Their number depends on the hosts, and no result may.
"""

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

from genprof.errors import GenprofError
from genprof.grid import describe_context
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.hosts.job import Job
from orchestrator.stages.driver import Driver
from orchestrator.stages.trust.builds import Builds
from orchestrator.stages.trust.speeds import LEAST_RUNS, Difference, Visit, differences
from orchestrator.store import layout
from orchestrator.store.exhibits import TrustCheck
from workers.hosts.base import RunRequest, RunResult

VISIT_RUNS = 3
_REMEDY = "To measure them anew on other hosts, add it to measure.leave_out_hosts."


class Reference:
    """One subject's reference runs. The context is the grid's largest, which is usually the quickest."""

    def __init__(self, driver: Driver, subject: Subject, builds: Builds) -> None:
        self.subject = subject
        self._driver = driver
        self._builds = builds
        self._context = subject.grid.maximum
        self._every = 0 if subject.table else subject.measure.reference_every
        self._file = f"{layout.CHECKS}/reference/{subject.slug}-{digest(subject.series, self._context, length=8)}.json"
        self._stored: list[dict[str, Any]] = driver.folder.read_json(self._file, [])
        self._runs_since_visit: dict[str, int] = {}
        # The times so far of each visit that is under way.
        self._under_way: dict[str, list[float]] = {}
        self._asked = Counter(visit["host"] for visit in self._stored for _ in visit["seconds"])

    def note_run(self, host: str) -> None:
        """A host is visited after its first run since the command started, and then after every so many."""
        self._runs_since_visit[host] = self._runs_since_visit.get(host, self._every) + 1
        if self._runs_since_visit[host] >= self._every:
            self._visit(host)

    def last_visits(self) -> None:
        for host, runs in self._runs_since_visit.items():
            if runs:
                self._visit(host)

    def _visit(self, host: str) -> None:
        if self._every and host not in self._under_way and host not in self.subject.barred:
            self._runs_since_visit[host], self._under_way[host] = 0, []
            self._ask(host)

    def _ask(self, host: str) -> None:
        self._asked[host] += 1
        # A simulated host draws its noise by the run's number, and these must be like no other run's.
        number = -1 - int(digest(host, self._asked[host], length=12), 16)
        request = RunRequest(self.subject.benchmark, self._context, number)
        ends = (self._finished, partial(self._failed, host))
        about = f"the reference run of {self.subject.title}"
        self._driver.hosts.submit(Job(self.subject.platform.name, "measure", request, (), about, *ends, only_on=host))

    def _finished(self, job: Job, host: str, result: RunResult) -> None:
        if not self._builds.is_in_use(result.record.get("build", {})):
            del self._under_way[host]
            return
        seconds = self._under_way[host]
        seconds.append(result.profile.duration)
        if len(seconds) < VISIT_RUNS or (len(seconds) < LEAST_RUNS - VISIT_RUNS and self._needs_more(host)):
            self._ask(host)
        else:
            self._end_visit(host)

    def _failed(self, host: str, job: Job, error: GenprofError) -> None:
        self._driver.board.say(f"{job.about} failed on host {host!r}: {error}")
        self._end_visit(host)

    def _needs_more(self, host: str) -> bool:
        """Whether this visit shows a difference that is not yet certain."""
        visit, tolerance = Visit(host, 0, self._under_way[host]), self.subject.measure.host_tolerance
        return any(
            not each.certain and max(each.ratio, 1 / each.ratio) > 1 + tolerance
            for each in differences([*self.visits, visit], tolerance)
            if each.visit is visit or (each.kind == "slow" and host in (each.host, each.twin))
        )

    def _end_visit(self, host: str) -> None:
        if len(seconds := self._under_way.pop(host)) >= VISIT_RUNS:
            origin = {"host": host, "setup": self._driver.runs.setup_of(host), "build": self._builds.current}
            self._stored.append(origin | {"at": time.time(), "seconds": seconds})
            self._driver.folder.write_json(self._file, self._stored)
            self.publish()

    @property
    def visits(self) -> list[Visit]:
        """Those that belong with the runs in use."""
        return [
            Visit(visit["host"], visit["at"], visit["seconds"])
            for visit in self._stored
            if self._driver.runs.setup_of(visit["host"]) in (None, visit["setup"])
            and visit["build"] in ("", *self._builds.in_use)
        ]

    def differences(self, kind: str) -> list[Difference]:
        return [each for each in differences(self.visits, self.subject.measure.host_tolerance) if each.kind == kind]

    def warnings(self, kind: str) -> Iterator[str]:
        """For each host, the largest difference that is certain."""
        certain = sorted((each for each in self.differences(kind) if each.certain), key=_size)
        where = f"{self.subject.title} at {describe_context(self.subject.grid.axes, self._context)}"
        for host, each in sorted({each.host: each for each in certain}.items()):
            change = f"{abs(each.ratio - 1):.0%} {'longer' if each.ratio > 1 else 'less time'}"
            if each.visit:
                when = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(each.visit.at))
                finding = f"host {host!r} has drifted: on {when}, {where} took {change} than at first"
            else:
                finding = f"host {host!r} is slower than its twins: {where} takes {change} than on {each.twin!r}"
            yield f"{finding}. Its runs are in the results. {_REMEDY}"

    def publish(self) -> None:
        for kind in ("slow", "drift"):
            self._driver.board.doubt(f"{kind} {self.subject.slug}", list(self.warnings(kind)))


def _size(difference: Difference) -> float:
    return max(difference.ratio, 1 / difference.ratio) - 1


def speed_check(references: list[Reference], kind: str) -> TrustCheck:
    """`kind` is "drift" or "slow"."""
    topic, metric = ("Drift", "drifting_hosts") if kind == "drift" else ("Hosts' agreement", "slow_hosts")
    found = [each for reference in references for each in reference.differences(kind)]
    runs = sum(len(visit.seconds) for reference in references for visit in reference.visits)
    if not found:
        if all(reference.subject.table for reference in references):
            reason = "The runs come from a table."
        elif not runs:
            reason = "No reference runs were made."
        else:
            reason = "No host was looked at twice." if kind == "drift" else "No platform has two hosts to compare."
        return TrustCheck(topic, reason, otherwise="not checked")
    hosts, largest = sorted({each.host for each in found if each.certain}), max(map(_size, found))
    what = "change in a host's speed" if kind == "drift" else "difference between hosts"
    summary = f"The largest {what} is {largest:.1%}, in {runs} reference runs."
    unclear = not hosts and largest > references[0].subject.measure.host_tolerance
    if hosts:
        summary += f" Affected: {', '.join(hosts)}."
    elif unclear:
        summary += " The runs scatter too much to tell that from noise."
    warnings = [warning for reference in references for warning in reference.warnings(kind)]
    metrics = {metric: len(hosts), "largest_drift" if kind == "drift" else "largest_host_difference": largest}
    return TrustCheck(topic, summary, warnings, [], metrics, "not checked" if unclear else "ok")
