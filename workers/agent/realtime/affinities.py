"""Keeping other programs on the CPUs that they had, while a cpuset partition comes and goes.

At each change of the cpusets, Linux before 6.2 gives every thread all the CPUs of its cpuset. Later kernels remember
what a thread has asked for, but still do this to the others, which so gain the CPUs that `isolcpus` kept from them.
"""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Iterator, Mapping, NamedTuple

from workers.agent.kernel_files import parse_cpu_list, read_optional
from workers.agent.processes import all_processes, look_up
from workers.agent.realtime.cores import listed

_ONLINE = Path("/sys/devices/system/cpu/online")


class Thread(NamedTuple):
    number: int
    start: int
    # The thread from which it got its CPUs: its process's first thread, or else that process's parent.
    maker: int
    cpus: set[int]

    @property
    def name(self) -> str:
        """Unlike the number, this is never given to another thread."""
        return f"{self.number}@{self.start}"


def all_threads() -> dict[int, Thread]:
    threads = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            for number in map(int, os.listdir(f"/proc/{pid}/task")):
                with suppress(ProcessLookupError):
                    if found := look_up(number):
                        maker = found.parent if number == int(pid) else int(pid)
                        threads[number] = Thread(number, found.start, maker, os.sched_getaffinity(number))
    return threads


def for_journal(threads: Mapping[int, Thread]) -> dict[str, str]:
    return {thread.name: listed(sorted(thread.cpus)) for thread in threads.values()}


def narrow(wanted: Mapping[int, set[int]]) -> None:
    """Give its wanted CPUs to each thread that has others. The kernel leaves out those of a partition."""
    for number, cpus in wanted.items():
        # It may have ended, or want only CPUs that it cannot have now.
        with suppress(OSError):
            if os.sched_getaffinity(number) - cpus:
                os.sched_setaffinity(number, cpus)


def wanted_afterwards(journalled: Mapping[str, str], partition: set[int]) -> dict[int, set[int]]:
    """The CPUs that each thread should have once the partition is gone. Call it while the partition stands."""
    threads, others = all_threads(), set(parse_cpu_list(read_optional(_ONLINE))) - partition

    def at_first(thread: Thread) -> set[int]:
        """A thread that is younger than the partition would have inherited its CPUs."""
        lineage = {thread.number}
        while thread.name not in journalled and thread.maker in threads and thread.maker not in lineage:
            thread = threads[thread.maker]
            lineage.add(thread.number)
        return set(parse_cpu_list(journalled[thread.name])) if thread.name in journalled else thread.cpus

    def wanted(thread: Thread) -> set[int]:
        first = at_first(thread)
        moved_by_kernel = first <= partition or thread.cpus == first - partition or thread.cpus >= others
        # If the kernel did not move the thread, someone chose its CPUs during the run, and that choice stays.
        return first if moved_by_kernel else thread.cpus

    return {number: wanted(thread) for number, thread in threads.items()}


def pinned_to(cores: list[int]) -> Iterator[str]:
    """The other programs that may run on no CPU but these."""
    for process in all_processes():
        with suppress(OSError):
            # The kernel's own threads have no command line.
            is_program = process.pid != os.getpid() and Path(f"/proc/{process.pid}/cmdline").read_bytes()
            if is_program and os.sched_getaffinity(process.pid) <= set(cores):
                name = Path(f"/proc/{process.pid}/comm").read_text(errors="replace").strip()
                yield f"{name!r} (pid {process.pid})"
