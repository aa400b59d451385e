"""The cgroup that holds a taskset's jobs: it confines them, starts them together and ends them all."""

from __future__ import annotations

import os
import signal
from contextlib import suppress
from pathlib import Path

from workers.agent.faults import Fault, Lacking, PassingFault
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import eventually, read, read_optional, remove_directory, require_writable, write
from workers.agent.processes import END_SECONDS
from workers.agent.realtime.cores import listed

FREEZE_SECONDS = 10


def find_hierarchy(hardware: Hardware) -> Path:
    """Where cgroup v2 is mounted. On a hybrid system that is not /sys/fs/cgroup."""
    for root in (hardware.root, Path("/")):
        for mount in map(str.split, read_optional(root / "proc/mounts").splitlines()):
            if mount[2] == "cgroup2":
                top = root / mount[1].lstrip("/")
                require_writable(top / "cgroup.procs")
                return top
    raise Lacking("cgroup v2 is not mounted", "Run `mkdir /run/cgroup2 && mount -t cgroup2 none /run/cgroup2`.")


def has_cpuset(top: Path) -> bool:
    return "cpuset" in read(top / "cgroup.controllers").split()


class JobGroup:
    """Each task's first job is in `first`, which alone is ever frozen, and the others are in `later`."""

    def __init__(self, top: Path, cores: list[int], partitioned: bool) -> None:
        self._top, self._cores, self._partitioned = top, cores, partitioned
        self._path = top / f"genprof-{os.getpid()}"
        self._first, self._later = self._path / "first", self._path / "later"

    def create(self, journal: Journal) -> None:
        control = self._top / "cgroup.subtree_control"
        if self._partitioned and "cpuset" not in read(control).split():
            journal.record("cpuset", f"cpuset in {control}", path=str(control))
            write(control, "+cpuset")
        journal.record("cgroup", f"cgroup {self._path} and its jobs", path=str(self._path))
        self._path.mkdir()
        if self._partitioned:
            write(self._path / "cpuset.cpus", listed(self._cores))
            write(self._path / "cpuset.cpus.partition", "root")
            self.require_valid()
        self._first.mkdir()
        self._later.mkdir()

    def require_valid(self) -> None:
        """The kernel accepts a partition that it cannot make, and may also dissolve one later."""
        state = read(self._path / "cpuset.cpus.partition") if self._partitioned else "root"
        if state != "root":
            raise Fault(
                f"the cpuset partition {self._path} of CPUs {listed(self._cores)} reads back {state!r}. Free these "
                f"CPUs in {self._top}/*/cpuset.cpus, or choose others as the host's `taskset_cores`."
            )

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
        _kill(self._path)


def _kill(group: Path) -> None:
    # cgroup.kill, since Linux 5.14, also catches a process that is forking.
    if (group / "cgroup.kill").exists():
        write(group / "cgroup.kill", 1)
        return
    for members in group.glob("*/cgroup.procs"):
        for pid in read_optional(members).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)


def remove_group(path: str) -> None:
    group = Path(path)
    if not group.is_dir():
        return

    def is_empty() -> bool:
        _kill(group)
        return "populated 0" in read(group / "cgroup.events")

    if not eventually(is_empty, END_SECONDS):
        raise PassingFault(f"the processes in {group} do not end when killed")
    # Removing a partition frees its CPUs only some time later, and the next taskset wants them at once.
    if read_optional(group / "cpuset.cpus.partition", "member") != "member":
        write(group / "cpuset.cpus.partition", "member")
        write(group / "cpuset.cpus", "")
    for folder in (group / "first", group / "later", group):
        remove_directory(str(folder))


def disable_cpuset(path: str) -> None:
    control = Path(path)
    # Whoever has come to use the controller meanwhile keeps it.
    in_use = any(read_optional(cpus) for cpus in control.parent.glob("*/cpuset.cpus"))
    if "cpuset" in read_optional(control).split() and not in_use:
        with suppress(Fault):
            write(control, "-cpuset")
