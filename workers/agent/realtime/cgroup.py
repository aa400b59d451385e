"""Finding cgroup v2, and taking a cgroup away with all that runs in it."""

from __future__ import annotations

import os
import signal
from contextlib import suppress
from pathlib import Path

from workers.agent.faults import Fault, Lacking, PassingFault
from workers.agent.hardware import Hardware
from workers.agent.kernel_files import eventually, read, read_optional, remove_directory, require_writable, write
from workers.agent.processes import END_SECONDS
from workers.agent.realtime import reservations

PREFIX = "genprof-"


def find_hierarchy(hardware: Hardware) -> Path:
    """Where cgroup v2 is mounted. On a hybrid system that is not /sys/fs/cgroup."""
    for root in (hardware.root, Path("/")):
        for mount in map(str.split, read_optional(root / "proc/mounts").splitlines()):
            if mount[2] == "cgroup2":
                top = root / mount[1].lstrip("/")
                require_writable(top / "cgroup.procs")
                return top
    raise Lacking("cgroup v2 is not mounted", "Run `mkdir /run/cgroup2 && mount -t cgroup2 none /run/cgroup2`.")


def kill_members(group: Path) -> None:
    members = [int(pid) for file in group.glob("*/cgroup.procs") for pid in read_optional(file).split()]
    for pid in members:
        reservations.before_killing(pid)
    # cgroup.kill, since Linux 5.14, also catches a process that is forking.
    if (group / "cgroup.kill").exists():
        write(group / "cgroup.kill", 1)
        return
    for pid in members:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def empty_group(group: Path) -> None:
    def is_empty() -> bool:
        kill_members(group)
        return "populated 0" in read(group / "cgroup.events")

    if group.is_dir() and not eventually(is_empty, END_SECONDS):
        raise PassingFault(f"the processes in {group} do not end when killed")


def remove_group(path: str) -> None:
    group = Path(path)
    empty_group(group)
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
