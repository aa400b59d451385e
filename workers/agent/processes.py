"""Ending the processes that the agent started, and no others."""

from __future__ import annotations

import ctypes
import os
import signal
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Callable, Iterator, NamedTuple

from workers.agent.faults import PassingFault
from workers.agent.kernel_files import eventually

# Set in a benchmark's environment, by which its descendants are known after the agent was killed.
MARK = "GENPROF_RUN"
END_SECONDS = 10
PR_SET_PDEATHSIG = 1
PR_SET_CHILD_SUBREAPER = 36

libc = ctypes.CDLL(None, use_errno=True)


class Process(NamedTuple):
    pid: int
    parent: int
    session: int
    start: int


def look_up(pid: int) -> Process | None:
    """The process, unless it has ended."""
    try:
        with open(f"/proc/{pid}/stat", "rb") as file:
            fields = file.read().rpartition(b")")[2].split()
    except OSError:
        return None
    # A main thread that has exited shows as a zombie while the other threads run on.
    if not fields or (fields[0] in b"ZX" and int(fields[17]) <= 1):
        return None
    return Process(pid, int(fields[1]), int(fields[3]), int(fields[19]))


def start_time(pid: int) -> int | None:
    """With its pid, this tells a process from a later one that got the same pid."""
    process = look_up(pid)
    return process.start if process else None


def all_processes() -> list[Process]:
    return list(filter(None, (look_up(int(name)) for name in os.listdir("/proc") if name.isdigit())))


def end_family(pid: int, start: int | None, mark: str | None) -> None:
    """Kill a session leader, its session, and whatever else carries its mark."""
    known = {(pid, start)}

    def members() -> list[Process]:
        processes = all_processes()
        ours = [p for p in processes if (p.pid, p.start) in known or (mark and _carries(p.pid, mark))]
        # A session's number is only known not to have been reused while one of our processes is in it.
        ours += [p for p in processes if p.session == pid] if any(p.session == pid for p in ours) else []
        known.update((p.pid, p.start) for p in ours)
        return ours

    _kill_until_gone(members)


@contextmanager
def adopting_orphans() -> Iterator[None]:
    """Within this, nothing that a child starts can get away. On leaving, every child is killed and reaped."""
    libc.prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        yield
    finally:
        deadline = time.monotonic() + END_SECONDS
        while _reap() and time.monotonic() < deadline:
            _kill_until_gone(lambda: [p for p in all_processes() if p.parent == os.getpid()])
        libc.prctl(PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


def surviving_children() -> list[str]:
    """The names of the children that still run. Within `adopting_orphans`, those are all that a run has left."""
    children = [process for process in all_processes() if process.parent == os.getpid()] if _reap() else []
    return sorted(_name_of(child.pid) for child in children)


def _name_of(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/comm").read_text(errors="replace").strip()
    except OSError:
        return "?"


def _reap() -> bool:
    """Collect the children that have ended, and say whether any is left."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _kill_until_gone(find: Callable[[], list[Process]]) -> None:
    def none_left() -> bool:
        found = find()
        for process in found:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        return not found

    # On a starved host one look can outlast the wait, so look once more.
    if not eventually(none_left, END_SECONDS) and (left := find()):
        raise PassingFault(f"processes {[process.pid for process in left]} do not end when killed")


def _carries(pid: int, mark: str) -> bool:
    try:
        with open(f"/proc/{pid}/environ", "rb") as file:
            return f"{MARK}={mark}".encode() in file.read().split(b"\0")
    except OSError:
        return False
