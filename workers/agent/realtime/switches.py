"""The kernel's own log of what runs on some cores, from perf's context-switch records."""

from __future__ import annotations

import mmap
import os
import struct
import time
from typing import Sequence

from workers.agent.counters import perf_event_open
from workers.agent.events import SOFTWARE
from workers.agent.faults import Lacking

LOST, EXEC, EXIT, FORK, SWITCH = 2, 3, 4, 7, 15

_DUMMY, _SAMPLE_TID_AND_TIME = 9, 6
# comm, task, sample_id_all, comm_exec, use_clockid, context_switch
_FLAGS = sum(1 << bit for bit in (9, 13, 18, 24, 25, 26))
# type, size, config, sample_type, flags, clockid
_ATTRIBUTES = struct.Struct("=IIQ8xQ8xQ44xi")
_HEADER, _TASKS, _TRAILER = struct.Struct("=IHH"), struct.Struct("=iii"), struct.Struct("=iiQ")
# In a switch record this bit means "switched out", and in a name record "renamed by exec".
_OUT_OR_EXEC = 1 << 13
_HEAD, _TAIL = 128, 129
_RING_BYTES = 1 << 18


class SwitchLog:
    """It is read, never waited for: on PREEMPT_RT a wake-up takes a context switch, which would make the next."""

    def __init__(self, cores: Sequence[int]) -> None:
        self._rings = [_Ring(core, slot) for slot, core in enumerate(cores)]

    def read(self) -> list[tuple[float, int, int, int, int, int]]:
        """What is new, oldest first, as (time, kind, index of the core, process, parent process, thread)."""
        events = [event for ring in self._rings for event in ring.read()]
        events.sort(key=lambda event: event[0])
        return events

    def close(self) -> None:
        for ring in self._rings:
            ring.close()


class _Ring:
    def __init__(self, core: int, slot: int) -> None:
        self._slot, self._running = slot, -1
        attributes = _ATTRIBUTES.pack(
            SOFTWARE, _ATTRIBUTES.size, _DUMMY, _SAMPLE_TID_AND_TIME, _FLAGS, time.CLOCK_MONOTONIC
        )
        descriptor = perf_event_open(attributes, -1, core)
        if descriptor < 0:
            raise Lacking(
                f"cannot watch the context switches of CPU {core} ({os.strerror(-descriptor)})",
                "It takes root and CONFIG_PERF_EVENTS. A container must also allow perf_event_open.",
            )
        try:
            self._memory = mmap.mmap(descriptor, mmap.PAGESIZE + _RING_BYTES)
        finally:
            os.close(descriptor)
        self._words = memoryview(self._memory).cast("Q")

    def read(self) -> list[tuple[float, int, int, int, int, int]]:
        data, offset, events = self._take(), 0, []
        while offset < len(data):
            kind, misc, size = _HEADER.unpack_from(data, offset)
            first, second, third = _TASKS.unpack_from(data, offset + _HEADER.size)
            offset += size
            current, _, nanoseconds = _TRAILER.unpack_from(data, offset - _TRAILER.size)
            if kind == SWITCH:
                # A switch has two records, one from each side, but the idle task's may be missing.
                running = first if misc & _OUT_OR_EXEC else current
                if running != self._running:
                    self._running = running
                    events.append((nanoseconds / 1e9, SWITCH, self._slot, running, 0, 0))
            elif kind != EXEC or misc & _OUT_OR_EXEC:
                events.append((nanoseconds / 1e9, kind, self._slot, first, second, third))
        return events

    def _take(self) -> bytes:
        head, tail = self._words[_HEAD], self._words[_TAIL]
        if head == tail:
            return b""
        start = mmap.PAGESIZE + tail % _RING_BYTES
        data = self._memory[start : start + head - tail]
        data += self._memory[mmap.PAGESIZE : mmap.PAGESIZE + head - tail - len(data)]
        self._words[_TAIL] = head
        return data

    def close(self) -> None:
        self._words.release()
        self._memory.close()
