"""A real machine, local or over SSH: both run the same agent."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from genprof.errors import did_you_mean
from workers.agent.knobs.regulator import USUAL_EVENT, USUAL_PERIOD
from workers.hosts.base import (
    Evidence,
    Finding,
    Host,
    HostError,
    HostReport,
    HostUnavailableError,
    RunRequest,
    RunResult,
    Workload,
)
from workers.hosts.machine.link import AgentLink
from workers.hosts.machine.result import run_result
from workers.hosts.machine.settings import KnobSettings, LocalHostSettings, SshHostSettings
from workers.hosts.machine.start import start_interpreter
from workers.hosts.machine.verification.bench import SHORT, THOROUGH, Bench
from workers.hosts.machine.verification.whole import verify_host
from workers.kernel import module_sources
from workers.settings import BenchmarkSettings

if TYPE_CHECKING:
    from workers.hosts.machine.taskset import TasksetRequest, TasksetResult


class MachineHost(Host):
    def __init__(self, settings: LocalHostSettings | SshHostSettings, workload: Workload) -> None:
        self._settings, self._workload = settings, workload
        self._knobs = settings.knobs_of(workload.grid.axes)
        self._guard = threading.Lock()
        self._link: AgentLink | None = None
        self._closings = 0
        # Whether an agent may have changed the host without confirming that it put it back.
        self._unconfirmed = False

    def check(self) -> HostReport:
        with self._visit() as link:
            return self._report(link.call("check"))

    def open(self) -> HostReport:
        closings = self._closings
        # What the last agent could not restore, the next one tries again and reports.
        with suppress(HostError):
            self._stop_agent()
        link = self._connect()
        try:
            with self._guard:
                if closings != self._closings:
                    raise HostUnavailableError("the host was closed")
                self._link = link
            undone = link.call("take")
            self._unconfirmed = False
            answer = link.call("check")
        except BaseException:
            self._link = None
            with suppress(HostError):
                link.stop()
            raise
        if undone:
            answer["findings"].append(("warning", "journal", f"restored after a killed agent: {'; '.join(undone)}"))
        return self._report(answer)

    def call(self, operation: str, **arguments: Any) -> Any:
        """Carry out one of the agent's operations on the open host."""
        with self._guard:
            link = self._link
            if link is None:
                raise HostUnavailableError("the host is not open")
            self._unconfirmed = True
        return link.call(operation, **arguments)

    def measure(self, request: RunRequest) -> RunResult:
        context = dict(zip(self._workload.grid.axes, request.context, strict=True))
        self._require_knobs()
        reply = self.call("measure", benchmark=request.benchmark, context=context)
        return run_result(reply, self._workload.counters, context)

    def verify(self, thorough: bool = False) -> tuple[Evidence, ...]:
        self._require_knobs()
        bench = Bench(self.call, self._workload, self._knobs, self._settings.events, THOROUGH if thorough else SHORT)
        evidence = tuple(verify_host(bench))
        self.call("end probes")
        return evidence

    def rehearse(self, benchmark: BenchmarkSettings, seconds: float) -> None:
        needs = self._workload.tasksets
        if needs and benchmark.name in needs.lightest:
            from workers.hosts.machine.taskset import rehearsal

            self.call("taskset", **rehearsal(needs, benchmark.name, seconds, benchmark.timeout))

    def run_taskset(self, request: "TasksetRequest") -> "TasksetResult":
        from workers.hosts.machine.taskset import taskset_result

        return taskset_result(request, self.call("taskset", **request.for_agent()))

    def close(self) -> None:
        with self._guard:
            self._closings += 1
        self._stop_agent()
        if self._unconfirmed:
            try:
                self.restore()
            except HostError as error:
                raise type(error)(f"it may not be restored; run `genprof hosts restore`. {error}") from None

    def restore(self) -> list[str]:
        with self._visit() as link:
            undone: list[str] = link.call("take")
        self._unconfirmed = False
        return undone

    def install(self) -> list[Finding]:
        with self._visit() as link:
            link.call("take")
            return [Finding(*finding) for finding in link.call("install", sources=module_sources())]

    def _stop_agent(self) -> None:
        link = self._link
        if link is None:
            return
        try:
            if link.stop():
                self._unconfirmed = False
        finally:
            with self._guard:
                if self._link is link:
                    self._link = None

    @contextmanager
    def _visit(self) -> Iterator[AgentLink]:
        link = self._connect()
        try:
            yield link
        finally:
            with suppress(HostError):
                link.stop()

    def _connect(self) -> AgentLink:
        settings, workload = self._settings, self._workload
        described = {
            "campaign": workload.campaign,
            "interval": workload.interval,
            "events": [settings.events.get(counter, counter) for counter in workload.counters],
            "benchmarks": {benchmark.name: benchmark.model_dump() for benchmark in workload.benchmarks},
            "levels": dict(zip(workload.grid.axes, workload.grid.levels, strict=True)),
            "knobs": {axis: knob.model_dump() for axis, knob in self._knobs.items()},
            "tasksets": workload.tasksets.for_agent() if workload.tasksets else None,
        }
        link = AgentLink(start_interpreter(settings), settings.silence)
        try:
            host = settings.model_dump(exclude={"address", "key", "known_hosts", "ssh_config", "knobs"})
            link.call("configure", host=host, workload=described)
        except BaseException:
            link.stop()
            raise
        return link

    def _report(self, answer: dict[str, Any]) -> HostReport:
        # The same level or counter means something else under another unit or event, so such hosts are not pooled.
        meanings = {f"axis {axis}": _meaning(knob) for axis, knob in self._knobs.items() if knob.kind != "command"}
        events = self._settings.events
        meanings |= {f"counter {name}": events[name] for name in self._workload.counters if name in events}
        return HostReport(
            platform=answer["platform"] | meanings,
            fingerprint=answer["fingerprint"],
            builds=answer["builds"],
            findings=(*(Finding(*finding) for finding in answer["findings"]), *self._knob_findings()),
        )

    def _require_knobs(self) -> None:
        for finding in self._knob_findings():
            if finding.status == "missing":
                raise HostError(f"{finding.subject}: {finding.detail}. {finding.remedy}")

    def _knob_findings(self) -> Iterator[Finding]:
        axes = self._workload.grid.axes
        for axis in axes:
            if axis not in self._knobs:
                remedy = f"Add a [hosts.knobs.{axis}] table with `apply` and `restore` commands, or a `kind`."
                yield Finding("missing", f"axis {axis}", "no knob sets it", remedy)
        for name in self._settings.knobs:
            if name not in axes:
                yield Finding("warning", f"knob {name}", "the grid has no such axis", did_you_mean(name, axes))
        for name in self._settings.events:
            if name not in self._workload.counters:
                remedy = did_you_mean(name, self._workload.counters)
                yield Finding("warning", f"event {name}", "the campaign has no such counter", remedy)
        for kind, count in Counter(knob.kind for knob in self._knobs.values()).items():
            if count > 1 and kind != "command":
                yield Finding("missing", f"knob {kind}", f"{count} axes are set by it", "Keep one of them.")


def _meaning(knob: KnobSettings) -> str:
    meaning = f"{knob.kind} x {knob.unit:g}"
    if knob.kind == "regulator":
        meaning += f", {knob.event or USUAL_EVENT} every {knob.period or USUAL_PERIOD:g} s"
    return meaning
