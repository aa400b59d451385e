"""Pushing old lines out of the cache ways that a core has just lost.

A narrower mask only limits where new lines go. The next run is handed the pages that the last one freed, and on an
otherwise idle host it would go on hitting their lines in ways that it no longer has.
"""

from __future__ import annotations

import mmap
import os
from typing import Iterable

from workers.agent.hardware import Hardware

LINE_BYTES = 64
# The cache resists a single scan, so it is filled several times over.
CACHE_FILLS, PASSES = 2, 3


class Evictor:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        # Kept between runs: once freed, these would be the cached pages that a benchmark gets.
        self._buffer: mmap.mmap | None = None

    def evict(self, core: int) -> None:
        """Read a large buffer from another CPU on this core's cache. The default group has all the lost ways."""
        hardware, own = self._hardware, os.sched_getaffinity(0)
        size = CACHE_FILLS * hardware.cache_bytes(core)
        # `isolcpus` may have kept all the CPUs of this cache from the agent.
        if not size or not (self._move_beside(core, own) or self._move_beside(core, hardware.online())):
            return
        try:
            if self._buffer is None:
                self._buffer = mmap.mmap(-1, size)
                self._buffer.madvise(mmap.MADV_DONTFORK)
            for _ in range(PASSES):
                self._buffer[::LINE_BYTES]
        finally:
            os.sched_setaffinity(0, own)

    def _move_beside(self, core: int, cpus: Iterable[int]) -> bool:
        """Move to those of these CPUs that share the core's cache, and say whether any could be had."""
        domain = self._hardware.cache_domain
        try:
            os.sched_setaffinity(0, {cpu for cpu in cpus if cpu != core and domain(cpu) == domain(core)})
        except OSError:
            return False
        return True
