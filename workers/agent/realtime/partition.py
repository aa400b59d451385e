"""The cpuset partition that gives the tasks their CPUs for themselves, and whether this host can have one."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from workers.agent.faults import Fault, Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import parse_cpu_list, read, read_optional, write
from workers.agent.realtime import affinities
from workers.agent.realtime.cgroup import PREFIX, disable_cpuset, empty_group, remove_group
from workers.agent.realtime.cores import Cores, isolated_cpus, listed


class Obstacle(NamedTuple):
    """Why there can be no partition, and what would remove the reason."""

    reason: str
    remedy: str


def find_obstacle(hardware: Hardware, top: Path, cores: Cores) -> Obstacle | None:
    if "cpuset" not in read(top / "cgroup.controllers").split():
        return Obstacle("cgroup v2 has no cpuset controller", "boot with systemd.unified_cgroup_hierarchy=1")
    # Only the machine's root cgroup lacks this file. A container's top cgroup has it.
    if read_optional(top / "cpuset.cpus.partition", "root") != "root":
        return Obstacle(f"{top} is a container's part of the cgroups", "run the agent outside the container")
    isolated, tasks = isolated_cpus(hardware), set(cores.tasks)
    if isolated & tasks:
        return Obstacle(f"isolcpus names CPU {listed(sorted(isolated & tasks))}", "boot without isolcpus")
    if isolated and set(hardware.online()) <= isolated | tasks:
        return Obstacle("the tasks have all the CPUs that isolcpus leaves", "boot without isolcpus")
    return None


def require_unclaimed(top: Path, cores: list[int]) -> None:
    """The kernel makes no partition of CPUs that a cgroup beside it names."""
    for file in [*sorted(top.glob("*/cpuset.cpus")), *sorted(top.glob("*/cpuset.cpus.exclusive"))]:
        claimed = sorted(set(parse_cpu_list(read_optional(file))) & set(cores))
        # Another agent's partition is gone before this one gets the lock.
        if claimed and not file.parent.name.startswith(PREFIX):
            raise Lacking(
                f"{file} names CPU {listed(claimed)}, so the tasks cannot have a cpuset partition",
                f"Take CPU {listed(claimed)} out of that file (with systemd, out of the unit's AllowedCPUs), or choose "
                "others as the host's `taskset_cores`.",
            )


def make_partition(group: Path, cores: list[int], journal: Journal) -> None:
    control, threads = group.parent / "cgroup.subtree_control", affinities.all_threads()
    enabling = "cpuset" not in read(control).split()
    journal.record(
        "partition",
        f"cgroup {group} and its jobs, and the CPUs of other programs",
        path=str(group),
        cores=cores,
        enabled_cpuset=enabling,
        threads=affinities.for_journal(threads),
    )
    if enabling:
        write(control, "+cpuset")
    group.mkdir()
    write(group / "cpuset.cpus", listed(cores))
    write(group / "cpuset.cpus.partition", "root")
    affinities.narrow({number: thread.cpus for number, thread in threads.items()})
    require_valid(group, cores)


def require_valid(group: Path, cores: list[int]) -> None:
    """The kernel accepts a partition that it cannot make, and may also dissolve one later."""
    state = read(group / "cpuset.cpus.partition")
    if state != "root":
        raise Fault(
            f"the cpuset partition {group} of CPUs {listed(cores)} reads back {state!r}. Free these "
            f"CPUs in {group.parent}/*/cpuset.cpus, or choose others as the host's `taskset_cores`."
        )


def remove_partition(path: str, cores: list[int], enabled_cpuset: bool, threads: dict[str, str]) -> None:
    """The journal's undo."""
    empty_group(Path(path))
    wanted = affinities.wanted_afterwards(threads, set(cores))
    try:
        remove_group(path)
        if enabled_cpuset:
            disable_cpuset(str(Path(path).parent / "cgroup.subtree_control"))
    finally:
        affinities.narrow(wanted)
