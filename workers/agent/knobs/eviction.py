"""Pushing old lines out of the cache ways that a core has just lost.

A narrower mask only limits where new lines go. The next run is handed the pages that the last one freed, and on an
otherwise idle host it would go on hitting their lines in ways that it no longer has.
"""

from __future__ import annotations

import mmap
import os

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
        neighbours = {cpu for cpu in own - {core} if hardware.cache_domain(cpu) == hardware.cache_domain(core)}
        size = CACHE_FILLS * hardware.cache_bytes(core)
        if not neighbours or not size:
            return
        os.sched_setaffinity(0, neighbours)
        try:
            if self._buffer is None:
                self._buffer = mmap.mmap(-1, size)
                self._buffer.madvise(mmap.MADV_DONTFORK)
            for _ in range(PASSES):
                self._buffer[::LINE_BYTES]
        finally:
            os.sched_setaffinity(0, own)
