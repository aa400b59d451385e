"""Which job each core belongs to, from the kernel's log of context switches."""

from __future__ import annotations

from typing import Callable, Iterable

from workers.agent.realtime.job import Job
from workers.agent.realtime.switches import EXEC, EXIT, FORK, LOST, SWITCH


class Occupancy:
    """A job keeps its core until it ends, moves, or another job takes the core.

    So it keeps its allocation while an interrupt thread runs there, or MemGuard's throttle thread.
    """

    def __init__(self, cores: int, adopt: Callable[[Job, int], None]) -> None:
        self.jobs: list[Job | None] = [None] * cores
        # When each core last changed hands.
        self.since = [0.0] * cores
        self.overflows = 0
        # The core-seconds that jobs have run, and those of them on a further core, beside another part of the job.
        self.busy_seconds = self.parallel_seconds = 0.0
        self._last_switch = 0.0
        self._adopt = adopt
        self._on_core: list[Job | None] = [None] * cores
        self._owners: dict[int, Job] = {}

    def add(self, job: Job) -> None:
        self._owners[job.pid] = job

    def remove(self, job: Job, time: float) -> None:
        for pid in job.processes:
            if self._owners.get(pid) is job:
                del self._owners[pid]
        self._vacate(job, time)

    def follow(self, events: Iterable[tuple[float, int, int, int, int, int]]) -> None:
        for time, kind, core, pid, parent, thread in events:
            job = self._owners.get(parent if kind == FORK else pid)
            if kind == SWITCH:
                # A job also runs for an instant while it is set up, long before it is ready.
                self._switch(core, job if job and time >= job.ready else None, time)
            elif kind == LOST:
                self.overflows += 1
                for each in self._owners.values():
                    each.left = None
            elif job and kind == EXEC and job.executed is None:
                job.executed = time
                # A job that was let go while it was still settling on its core made no switch.
                if job.start is None:
                    self._switch(core, job, job.ready)
            elif job and kind == FORK:
                self._owners[pid] = job
                job.processes.add(pid)
                job.threads.add(thread)
                self._adopt(job, thread)
            elif job and kind == EXIT:
                job.threads.discard(thread)

    def _switch(self, core: int, job: Job | None, time: float) -> None:
        running, elapsed = list(filter(None, self._on_core)), max(time - self._last_switch, 0)
        self.busy_seconds += elapsed * len(running)
        self.parallel_seconds += elapsed * (len(running) - len(set(running)))
        self._last_switch += elapsed
        leaving, self._on_core[core] = self._on_core[core], job
        if leaving and leaving not in self._on_core:
            leaving.left = time
        if job is None:
            return
        job.left = None
        if job.start is None:
            job.start = time
        if self.jobs[core] is not job:
            self._vacate(job, time)
            self.jobs[core], self.since[core] = job, time

    def _vacate(self, job: Job, time: float) -> None:
        if job in self.jobs:
            core = self.jobs.index(job)
            self.jobs[core], self.since[core] = None, time
