"""Allocating from genprof's kernel module, which follows the jobs and decides by itself."""

from __future__ import annotations

from typing import Any

from workers.agent.faults import Fault
from workers.agent.kernel.dna import KernelDna
from workers.agent.realtime.allocation.base import Allocation
from workers.agent.realtime.job import Job
from workers.agent.realtime.occupancy import Occupancy

# The columns of a decision before the cores' tasks.
_TIMES = 4


class KernelAllocation(Allocation):
    # A look only makes room in the module's log and in perf's.
    tick = second_look = 0.02

    def __init__(self, dna: KernelDna, cores: list[int]) -> None:
        self._dna, self._cores = dna, cores
        self._tasks_with_finished_jobs: set[int] = set()

    def follow(self, job: Job, due: float) -> None:
        self._dna.add_job(job.task, job.benchmark, job.pid, due)

    def forget(self, job: Job) -> None:
        if job.executed is not None:
            self._tasks_with_finished_jobs.add(job.task)

    def look(self, occupancy: Occupancy) -> None:
        self._dna.drain()

    def decisions(self, origin: float) -> list[list[Any]]:
        return self._dna.decisions(origin)

    def held_seconds(self) -> dict[int, float]:
        return self._dna.held_seconds()

    def require_effective(self) -> None:
        self._dna.require_unchanged()
        seen = {task for row in self.decisions(0) for task in row[_TIMES : _TIMES + len(self._cores)]}
        if missed := self._tasks_with_finished_jobs - seen:
            raise Fault(
                f"the kernel module never saw task {min(missed)} run, so that task got no allocation. Run the agent "
                'outside a container, or set tasksets.controller = "user".'
            )

    def close(self) -> None:
        self._dna.close()
