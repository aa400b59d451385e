"""The cgroup that holds a taskset's jobs: it confines them, starts them together and ends them all."""

from __future__ import annotations

import os
from pathlib import Path

from workers.agent.faults import PassingFault
from workers.agent.journal import Journal
from workers.agent.kernel_files import eventually, read, write
from workers.agent.realtime import partition
from workers.agent.realtime.cgroup import PREFIX, kill_members

FREEZE_SECONDS = 10


class JobGroup:
    """Each task's first job is in `first`, which alone is ever frozen, and the others are in `later`."""

    def __init__(self, top: Path, cores: list[int], partitioned: bool) -> None:
        self._cores, self._partitioned = cores, partitioned
        self._path = top / f"{PREFIX}{os.getpid()}"
        self._first, self._later = self._path / "first", self._path / "later"

    def create(self, journal: Journal) -> None:
        if self._partitioned:
            partition.make_partition(self._path, self._cores, journal)
        else:
            journal.record("cgroup", f"cgroup {self._path} and its jobs", path=str(self._path))
            self._path.mkdir()
        self._first.mkdir()
        self._later.mkdir()

    def require_valid(self) -> None:
        if self._partitioned:
            partition.require_valid(self._path, self._cores)

    def add(self, pid: int, first: bool) -> None:
        write((self._first if first else self._later) / "cgroup.procs", pid)
        # A cpuset alone may not do it: newer kernels keep the mask that a process last asked for.
        os.sched_setaffinity(pid, self._cores)

    def freeze(self) -> None:
        write(self._first / "cgroup.freeze", 1)
        if not eventually(lambda: "frozen 1" in read(self._first / "cgroup.events"), FREEZE_SECONDS):
            raise PassingFault(f"{self._first} did not freeze within {FREEZE_SECONDS} s")

    def thaw(self) -> None:
        write(self._first / "cgroup.freeze", 0)

    def kill(self) -> None:
        kill_members(self._path)
