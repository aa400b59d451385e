"""Forking jobs ahead of their release, and collecting them when they have ended."""

from __future__ import annotations

import os
import select
import signal
from collections import deque
from contextlib import suppress

from workers.agent.faults import Fault, RunFault
from workers.agent.launch import HeldProcess, Program
from workers.agent.processes import look_up
from workers.agent.realtime.channel import Channel
from workers.agent.realtime.cores import listed
from workers.agent.realtime.experiment import JOBS_AHEAD, Experiment
from workers.agent.session import Session


class Launcher:
    """A job is set up away from the tasks' cores. It then moves there and sleeps, with only its exec left to do."""

    def __init__(self, session: Session, experiment: Experiment, controller: Channel) -> None:
        self._experiment, self._controller, self._lifeline = experiment, controller, session.lifeline
        self._lock = session.lock
        self._programs = [Program(session.workload["benchmarks"][task["benchmark"]]) for task in experiment.tasks]
        self._processes: list[deque[HeldProcess]] = [deque() for _ in experiment.tasks]
        self._forked = [0] * len(experiment.tasks)
        self._streams: dict[int, HeldProcess] = {}
        # Readable when a job has written to its stderr.
        self.output = select.epoll()

    def fill(self) -> None:
        for task, described in enumerate(self._experiment.tasks):
            while len(self._processes[task]) < JOBS_AHEAD and self._forked[task] < described["jobs"]:
                self._lifeline.wait(0)
                self._fork(task, self._forked[task])
                self._forked[task] += 1

    def _fork(self, task: int, number: int) -> None:
        experiment = self._experiment
        # The cgroup's journal entry covers the job.
        cores, timer = experiment.cores.spare, experiment.timer_of(task, number)

        def hold() -> None:
            # A job may outlive the agent. It must not hide that death from the controller, nor keep the host locked.
            self._controller.close()
            if self._lock:
                self._lock.release()
            experiment.scheduler.before_release()
            timer.wait()

        process = HeldProcess(self._programs[task], cores, None, hold)
        self._processes[task].append(process)
        self._streams[process.stderr] = process
        self.output.register(process.stderr, select.EPOLLIN)
        experiment.scheduler.enrol(process.pid, experiment.tasks[task]["deadline"])
        experiment.group.add(process.pid, first=number == 0)
        # The watchdog may have killed it just now.
        with suppress(BrokenPipeError):
            process.release()
        self._controller.send("forked", task, number, process.pid)

    def drain(self) -> None:
        for descriptor, _ in self.output.poll(0):
            if not self._streams[descriptor].drain():
                self._ignore(descriptor)

    def collect(self, task: int) -> None:
        """Reap the task's oldest job. One that failed did not do its work, so it fails the whole run."""
        process, scheduler = self._processes[task][0], self._experiment.scheduler
        # Ask before reaping the job: afterwards its pid may belong to another process.
        policy = os.sched_getscheduler(process.pid) & ~os.SCHED_RESET_ON_FORK
        cores = sorted(os.sched_getaffinity(process.pid))
        scheduler.dismiss(process.pid)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        if process.poll():
            raise RunFault(f"a job of {process.failure()}\n{scheduler.hint}".strip())
        if policy != scheduler.policy:
            raise process.failure("changed its own scheduling policy, so it was not under EDF")
        if cores != self._experiment.cores.tasks:
            # A partition that the kernel has dissolved moves its jobs too.
            self._experiment.group.require_valid()
            raise process.failure(f"pinned itself to CPU {listed(cores)}, so it was not under global EDF. Unpin it")
        self._ignore(process.stderr)
        self._processes[task].popleft().close()

    def _ignore(self, descriptor: int) -> None:
        if self._streams.pop(descriptor, None):
            self.output.unregister(descriptor)

    def close(self) -> None:
        processes = [process for own in self._processes for process in own]
        for process in processes:
            if process.exit_status is None and look_up(process.pid) is None:
                self._experiment.scheduler.dismiss(process.pid)
        # Removing the cgroup tries again, and reports what fails.
        with suppress(Fault):
            self._experiment.group.kill()
        for process in processes:
            process.close()
        self.output.close()
