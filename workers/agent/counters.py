"""Counting events through `perf_event_open`."""

from __future__ import annotations

import ctypes
import errno
import os
import struct

from workers.agent.events import SOFTWARE, Event
from workers.agent.faults import Lacking
from workers.agent.processes import libc

_SYSCALL_NUMBERS = {
    "x86_64": 298,
    "aarch64": 241,
    "riscv64": 241,
    "armv7l": 364,
    "i686": 336,
    "ppc64le": 319,
    "s390x": 331,
}
# type, size, config, sample_period, sample_type, read_format, flags, wakeup_events, bp_type, config1, config2
_ATTRIBUTES = struct.Struct("=IIQQQQQIIQQ")
_READING = struct.Struct("=QQQ")
_WITH_TIMES = 3
_DISABLED, _INHERIT, _EXCLUDE_USER, _EXCLUDE_KERNEL, _EXCLUDE_HYPERVISOR, _ENABLE_ON_EXEC = (
    1 << bit for bit in (0, 1, 4, 5, 6, 12)
)
_CLOSE_ON_EXEC = 8


class Counter:
    """One event, of a process and its descendants (`pid`) or of whatever runs on a core (`cpu`)."""

    def __init__(self, event: Event, *, pid: int = -1, cpu: int = -1, from_exec: bool = False) -> None:
        self.event = event
        flags = (_INHERIT if pid >= 0 else 0) | (_DISABLED | _ENABLE_ON_EXEC if from_exec else 0)
        # As perf does, settle for user mode where the kernel may not be watched.
        for self.modes in [event.modes] if event.modes else ["uk", "u"]:
            self.descriptor = _open(event, self.modes, flags, pid, cpu)
            if self.descriptor == -errno.ENOENT and event != event.on_any_pmu():
                # Before Linux 6.6, Arm's PMUs cannot be named in a generic event.
                self.descriptor = _open(event.on_any_pmu(), self.modes, flags, pid, cpu)
            if self.descriptor not in (-errno.EACCES, -errno.EPERM):
                break
        if self.descriptor < 0:
            raise _refusal(event, -self.descriptor)

    def read(self) -> tuple[int, int, int]:
        """The count so far, and the nanoseconds for which the event was enabled and had a counter."""
        return _READING.unpack(os.read(self.descriptor, _READING.size))

    def close(self) -> None:
        os.close(self.descriptor)


def _open(event: Event, modes: str, flags: int, pid: int, cpu: int) -> int:
    if "u" not in modes:
        flags |= _EXCLUDE_USER | _EXCLUDE_HYPERVISOR
    if "k" not in modes:
        flags |= _EXCLUDE_KERNEL | _EXCLUDE_HYPERVISOR
    config, *further = event.configs
    packed = _ATTRIBUTES.pack(event.type, _ATTRIBUTES.size, config, 0, 0, _WITH_TIMES, flags, 0, 0, *further)
    return perf_event_open(packed, pid, cpu)


def perf_event_open(attributes: bytes, pid: int, cpu: int) -> int:
    """A descriptor, or minus the error number."""
    if os.uname().machine not in _SYSCALL_NUMBERS:
        return -errno.ENOSYS
    number, *rest = map(ctypes.c_long, (_SYSCALL_NUMBERS[os.uname().machine], pid, cpu, -1, _CLOSE_ON_EXEC))
    descriptor = libc.syscall(number, ctypes.create_string_buffer(attributes), *rest)
    return descriptor if descriptor >= 0 else -ctypes.get_errno()


def _refusal(event: Event, number: int) -> Lacking:
    if number in (errno.EACCES, errno.EPERM):
        return Lacking(
            f"this user may not count {event.name}",
            "Run `sysctl kernel.perf_event_paranoid=0` there, or set `sudo = true` for the host. "
            "A container must also allow perf_event_open.",
        )
    remedy = "Virtual machines often lack hardware counters; page-faults and task-clock work there."
    return Lacking(
        f"this host cannot count {event.name} ({os.strerror(number)})",
        "Use a kernel built with CONFIG_PERF_EVENTS." if event.type == SOFTWARE else remedy,
    )
