"""The two ways to get global EDF from a stock kernel."""

from __future__ import annotations

import errno
import math
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Sequence

from workers.agent.faults import Lacking, RunFault
from workers.agent.journal import Journal
from workers.agent.kernel_files import eventually
from workers.agent.realtime import sysctls
from workers.agent.realtime.cores import Cores
from workers.agent.realtime.job import Job
from workers.agent.realtime.syscalls import SCHED_DEADLINE, set_deadline

# MemGuard's throttle threads, and the interrupt threads of PREEMPT_RT, have 50.
CONTROLLER_PRIORITY = 49
TOP_PRIORITY = CONTROLLER_PRIORITY - 1
_ADMISSION_SECONDS = 1
_ALLOW = "Set `allow_sysctls = true` for the host"
_OR_FIFO = 'or use scheduler = "fifo-edf".'


class Scheduler(ABC):
    policy: int
    # Added to the message of a job that failed.
    hint = ""

    def __init__(self, cores: Cores, has_cpuset: bool, allow_sysctls: bool) -> None:
        self.partitioned = has_cpuset and not cores.all_taken
        self._cores, self._allow_sysctls = cores, allow_sysctls

    @property
    def confinement(self) -> str:
        return "cpuset partition" if self.partitioned else "all CPUs" if self._cores.all_taken else "affinity"

    @abstractmethod
    def probe(self, tasks: int) -> str:
        """Say how so many tasks would run, or raise `Lacking`. Changes nothing."""

    def prepare(self, periods: Sequence[float], journal: Journal) -> None:
        """Make the host ready for tasks of these periods."""
        return

    def enrol(self, pid: int, period: float) -> None:
        """Called in the agent for each forked job, before it moves to the tasks' cores."""
        return

    @abstractmethod
    def admit(self, job: Job, current: Sequence[Job]) -> None:
        """Called in the controller when `job` has become its task's turn. `current` has each task's, this one too."""

    def adopt(self, job: Job, thread: int) -> None:
        """Called in the controller when a job has started a thread or a process."""
        return


class FifoEdf(Scheduler):
    """The earlier a job's deadline, the higher its SCHED_FIFO priority. The kernel runs the highest on any core."""

    policy = os.SCHED_FIFO

    def probe(self, tasks: int) -> str:
        if tasks > TOP_PRIORITY:
            raise Lacking(
                f"a taskset has {tasks} tasks, and there are {TOP_PRIORITY} priorities for them",
                'Lower tasksets.utilization, or use scheduler = "deadline".',
            )
        return f"SCHED_FIFO priorities below MemGuard's, on {self.confinement}; no sysctl changes"

    def admit(self, job: Job, current: Sequence[Job]) -> None:
        # A finished job leaves a gap. Going from the top, each job moves into a gap, so no two ever change places.
        for rank, each in enumerate(sorted(current, key=lambda other: (other.deadline, -other.priority))):
            if each.priority != TOP_PRIORITY - rank:
                each.priority = TOP_PRIORITY - rank
                for thread in each.threads:
                    self.adopt(each, thread)

    def adopt(self, job: Job, thread: int) -> None:
        try:
            with suppress(ProcessLookupError):
                os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(job.priority))
        except OSError as error:
            raise RunFault(f"the kernel refused SCHED_FIFO for {job}: {error.strerror}") from None


class Deadline(Scheduler):
    """SCHED_DEADLINE with budget = period."""

    policy = SCHED_DEADLINE
    hint = 'A SCHED_DEADLINE job cannot fork or start a thread. If this one does, use scheduler = "fifo-edf".'

    def probe(self, tasks: int) -> str:
        cpus, unlimited = len(self._cores.tasks), sysctls.realtime_share() is None
        if self._cores.all_taken and (tasks >= cpus or tasks > sysctls.admitted_tasks(cpus)):
            raise Lacking(
                f"a taskset has {_count(tasks)} with budget = period, which on all {cpus} CPUs of the host would "
                "exceed what the kernel admits or starve the controller",
                f"Leave the controller a CPU, lower tasksets.utilization, {_OR_FIFO}",
            )
        if self._needs_no_admission(tasks) and not self._allow_sysctls:
            if self.confinement == "affinity":
                raise Lacking(
                    "cgroup v2 has no cpuset controller, and without a partition the kernel does not let deadline "
                    "tasks be confined",
                    f"{_ALLOW}, boot with systemd.unified_cgroup_hierarchy=1, {_OR_FIFO}",
                )
            raise Lacking(
                f"a taskset has {_count(tasks)} with budget = period, and the kernel admits "
                f"{sysctls.admitted_tasks(cpus)} on {cpus} of its CPUs",
                f"{_ALLOW}, {_OR_FIFO}",
            )
        if self._allow_sysctls:
            limits = "the kernel's limits on bandwidth and periods are lifted while a taskset needs it"
        else:
            limits = f"no sysctl changes, so periods up to {sysctls.longest_period():.3g} s"
            limits += "" if unlimited else f" and {_count(int(sysctls.admitted_tasks(cpus)))}"
        return f"SCHED_DEADLINE with budget = period, on {self.confinement}; {limits}"

    def _needs_no_admission(self, tasks: int) -> bool:
        if sysctls.realtime_share() is None or self._cores.all_taken:
            return False
        return not self.partitioned or tasks > sysctls.admitted_tasks(len(self._cores.tasks))

    def prepare(self, periods: Sequence[float], journal: Journal) -> None:
        longest = min(max(periods), sysctls.LONGEST_PERIOD)
        if longest > sysctls.longest_period():
            if not self._allow_sysctls:
                raise RunFault(
                    f"a task has a period of {max(periods):.3g} s, and SCHED_DEADLINE stops at "
                    f"{sysctls.longest_period():.3g} s. {_ALLOW}, {_OR_FIFO}"
                )
            sysctls.change(sysctls.PERIOD_MAX, math.ceil(longest * 1e6) + 1, journal)
        if self._allow_sysctls and self._needs_no_admission(len(periods)):
            sysctls.change(sysctls.RT_RUNTIME, -1, journal)
        self._admission = sysctls.realtime_share() is not None

    def enrol(self, pid: int, period: float) -> None:
        # Busy deadline jobs leave an ordinary process no time to settle on their cores.
        if not self._admission:
            self._reserve(pid, period)

    def admit(self, job: Job, current: Sequence[Job]) -> None:
        # Under admission control a job that waits for its turn must not hold bandwidth, and a core is always free.
        if self._admission:
            self._reserve(job.pid, job.period)

    def _reserve(self, pid: int, period: float) -> None:
        refusals = []

        def settled() -> bool:
            try:
                set_deadline(pid, min(period, sysctls.LONGEST_PERIOD))
            except OSError as error:
                refusals.append(error)
                # The last job's bandwidth may not be free yet, or this one may not have reached the partition.
                return error.errno not in (errno.EBUSY, errno.EPERM)
            refusals.clear()
            return True

        eventually(settled, _ADMISSION_SECONDS)
        if refusals:
            causes = {
                errno.EBUSY: f"its admission control has no room for another budget = period. {_ALLOW}, {_OR_FIFO}",
                errno.EPERM: "it takes root, and CPUs that are the whole machine or a valid cpuset partition.",
            }
            cause = causes.get(refusals[-1].errno or 0, f"{refusals[-1].strerror}.")
            raise RunFault(f"the kernel refused SCHED_DEADLINE for a task of period {period:.3g} s: {cause}")


SCHEDULERS: dict[str, type[Scheduler]] = {"deadline": Deadline, "fifo-edf": FifoEdf}


def _count(tasks: int) -> str:
    return f"{tasks} task{'' if tasks == 1 else 's'}"
