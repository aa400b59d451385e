"""Everything that one agent knows and holds."""

from __future__ import annotations

import os
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Iterator

from workers.agent.account import expand_home
from workers.agent.builds import Builds
from workers.agent.events import SOFTWARE, Event, parse_event
from workers.agent.faults import Fault, Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.knobs.base import Knob
from workers.agent.knobs.kinds import make_knobs
from workers.agent.lifeline import Lifeline
from workers.agent.lock import HostLock
from workers.agent.state import default_state_directory, make_private


class Session:
    # Set by `configure`, which is always the driver's first request.
    host: dict[str, Any]
    workload: dict[str, Any]
    hardware: Hardware
    journal: Journal
    directory: Path
    state: Path
    builds: Builds

    def __init__(self, lifeline: Lifeline) -> None:
        self.lifeline = lifeline
        self.silence = 60.0
        self._login_cores = os.sched_getaffinity(0)
        self._parent_cores = os.sched_getaffinity(os.getppid())
        self.allowed_cores = sorted(self._login_cores)
        self.lock: HostLock | None = None
        self._knobs: dict[str, Knob] | None = None

    @property
    def core(self) -> int:
        return self._usual_core if self.host["core"] is None else self.host["core"]

    @property
    def is_regulated(self) -> bool:
        return any(knob["kind"] == "regulator" for knob in self.workload["knobs"].values())

    def core_event(self, name: str) -> Event:
        """An event as the PMU of the measured core counts it."""
        return parse_event(name, core_pmu=self.hardware.core_pmu(self.core))

    def event(self, name: str) -> Event:
        """The event behind a benchmark's counter."""
        event = self.core_event(name)
        if event.type == SOFTWARE or not self.is_regulated:
            return event
        # A task that the regulator holds spins in kernel mode, and that must not count as its work.
        if "k" in event.modes:
            raise Lacking(f"{name} would count the regulator's hold as the program's work", "Remove the k from it.")
        return event._replace(modes="u")

    def knobs_for(self, cores: list[int]) -> dict[str, Knob]:
        """New knobs for these cores, by axis. Making them changes nothing."""
        return make_knobs(self.workload["knobs"], cores, self.hardware, self.journal, self.lifeline)

    def measuring_knobs(self) -> dict[str, Knob]:
        """The knobs of the measured core, prepared on first use."""
        if self._knobs is None:
            knobs = self.knobs_for([self.core])
            for axis, knob in knobs.items():
                knob.probe(self.workload["levels"][axis])
            try:
                for knob in knobs.values():
                    knob.prepare()
            except Fault:
                self.reset()
                raise
            self.keep_off([self.core])
            self._knobs = knobs
        return self._knobs

    def allow(self, named: list[int]) -> None:
        """Add the CPUs that the campaign names, if they can be had. Logins start without those of `isolcpus`."""
        for core in set(named) - set(self.allowed_cores):
            with suppress(OSError, OverflowError, ValueError):
                os.sched_setaffinity(0, [core])
                self.allowed_cores = sorted([*self.allowed_cores, core])
        os.sched_setaffinity(0, self._login_cores)
        self._usual_core = self.hardware.usual_core(self._login_cores)

    def regain_cores(self) -> None:
        """An agent that starts while its predecessor's cpuset partition stands has none of that partition's CPUs."""
        regained = os.sched_getaffinity(os.getppid()) - self._parent_cores
        if regained:
            self._login_cores |= regained
            self._usual_core = self.hardware.usual_core(self._login_cores)
            self.allowed_cores = sorted({*self.allowed_cores, *regained})
            self.keep_off([])

    def keep_off(self, cores: list[int]) -> None:
        """Move the agent away from these cores and, if that leaves any, from their hyperthreads."""
        others = self._login_cores - set(cores) or set(self.allowed_cores) - set(cores)
        apart = others.difference(*map(self.hardware.siblings, cores))
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), apart or others or self.allowed_cores)

    @contextmanager
    def on_core(self) -> Iterator[None]:
        """Within this, the calling thread runs on the measured core."""
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, [self.core])
        try:
            yield
        finally:
            os.sched_setaffinity(0, before)

    def reset(self) -> list[str]:
        """Undo every change so far, keep the lock, and say what was undone."""
        self._knobs = None
        return self.journal.undo()

    def release(self) -> str | None:
        """Restore the host and unlock it. Returns what could not be restored, if anything."""
        if self.lock is None:
            return None
        try:
            self.reset()
        except Fault as fault:
            return str(fault)
        finally:
            self.lock.release()
        return None


def configure(session: Session, host: dict[str, Any], workload: dict[str, Any]) -> None:
    session.host, session.workload, session.silence = host, workload, host["silence"]
    session.directory = Path(expand_home(host["directory"] or ".")).absolute()
    # The check reports a missing folder among its other findings, and restoring needs none.
    with suppress(OSError):
        os.chdir(session.directory)
    session.hardware = Hardware(session.directory / expand_home(host["sysroot"]))
    session.state = session.directory / expand_home(host["state_directory"] or default_state_directory())
    session.journal = Journal(session.state)
    session.builds = Builds(workload["benchmarks"], workload["knobs"], session.lifeline)
    named = [host["core"], host["controller_core"], *(host["taskset_cores"] or ())]
    session.allow([core for core in named if core is not None])


def take(session: Session) -> list[str]:
    """Lock the host, then undo what a killed agent left behind."""
    make_private(session.state)
    lock = HostLock(session.state, whole_machine=not session.host["state_directory"])
    lock.acquire(session.workload["campaign"], session.silence, session.lifeline)
    session.lock = lock
    undone = session.reset()
    session.regain_cores()
    return undone
