"""Small workloads whose answer to each hardware knob is known. They run in the agent itself, on the measured core."""

from __future__ import annotations

import itertools
import math
import mmap
import statistics
import time
from contextlib import ExitStack, closing, suppress
from functools import lru_cache
from typing import Any, Iterator

from workers.agent.counters import Counter
from workers.agent.faults import Lacking
from workers.agent.knobs.cache import CacheKnob
from workers.agent.knobs.memguard import MemGuardKnob
from workers.agent.measuring import in_context
from workers.agent.session import Session

# Prefetchers follow no stride that leaves the page, but do fetch a line's neighbour. So a walk reads every second
# line, a page apart, and each read is one access of the cache.
_STEP = 128
_STRIDE = 4096 + _STEP
# The time is looked at between steps, so a step must be short even under a tight bandwidth limit.
_MOST_READS_A_STEP = 2048
_SPIN_LENGTH = 5000
_FEWEST_STEPS = 9
_LONGEST_WARMING_SECONDS = 3


def describe(session: Session, events: list[str]) -> dict[str, Any]:
    """What the driver needs to size the probes, and which of these events can be counted."""
    countable = []
    for name in events:
        with suppress(Lacking), closing(Counter(session.core_event(name), pid=0)):
            countable.append(name)
    knobs = session.measuring_knobs().values()
    return {
        "cache_bytes": session.hardware.cache_bytes(session.core),
        "inner_cache_bytes": session.hardware.inner_cache_bytes(session.core),
        "ways": next((knob.ways for knob in knobs if isinstance(knob, CacheKnob)), 0),
        "memguard_period": next((knob.period_us / 1e6 for knob in knobs if isinstance(knob, MemGuardKnob)), 0),
        "free_bytes": _free_bytes(),
        "countable": countable,
        "stand_in": session.hardware.is_stand_in(),
    }


def probe(
    session: Session, context: dict[str, float], size: int, seconds: float, events: list[str], warm_passes: int
) -> dict[str, Any]:
    """Walk through `size` bytes for so long, or only compute if `size` is 0. A unit of work is a read, or a sum.

    `typical` is the median of many short timings of one unit, which other work on the core hardly moves.
    """
    steps = _walk(size) if size else _spin()
    with in_context(session, context) as applied, session.on_core(), ExitStack() as stack:
        # Also gives a new frequency time to take hold.
        _timed(session, steps, seconds / 4)
        _timed(session, itertools.islice(steps, warm_passes * len(_steps_of_pass(size))), _LONGEST_WARMING_SECONDS)
        counters = [stack.enter_context(closing(Counter(session.core_event(name), pid=0))) for name in events]
        began = time.perf_counter()
        timings = _timed(session, steps, seconds)
        # On a busy core, the time can pass in so few steps that their median is one that was interrupted.
        timings += _timed(session, itertools.islice(steps, max(_FEWEST_STEPS - len(timings), 0)), 10 * seconds)
        readings = [counter.read() for counter in counters]
        elapsed = time.perf_counter() - began
    return {
        "applied": applied,
        "seconds": elapsed,
        "work": sum(work for work, _ in timings),
        "typical": statistics.median(spent / work for work, spent in timings),
        "readings": dict(zip(events, readings)),
    }


def end_probes(session: Session) -> None:
    _walk.cache_clear()


def _timed(session: Session, steps: Iterator[int], seconds: float) -> list[tuple[int, float]]:
    timings = []
    began = last = time.perf_counter()
    for work in steps:
        now = time.perf_counter()
        timings.append((work, now - last))
        last = now
        if now - began >= seconds or session.lifeline.cut_because:
            break
    session.lifeline.wait(0)
    return timings


def _spin() -> Iterator[int]:
    while True:
        sum(range(_SPIN_LENGTH))
        yield 1


@lru_cache(maxsize=1)
def _walk(size: int) -> Iterator[int]:
    """Kept from one probe to the next, which then goes on with the lines that were read longest ago."""
    memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    # A benchmark is forked from the agent, and would spend its first milliseconds dropping these pages.
    memory.madvise(mmap.MADV_DONTFORK)
    # Huge pages spread evenly over the cache's sets, and spare the TLB.
    with suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    # Pages that were never written are all the same page of zeros, and equal pages may be merged.
    for page in range(0, size - 8, mmap.PAGESIZE):
        memory[page : page + 8] = (page + 1).to_bytes(8, "little")
    return (len(memory[step]) for step in itertools.cycle(_steps_of_pass(size)))


@lru_cache(maxsize=1)
def _steps_of_pass(size: int) -> list[slice]:
    """Slices of about equal length, which together read every second line once."""
    if not size:
        return []
    reads = math.ceil(size / _STRIDE)
    span = _STRIDE * math.ceil(reads / math.ceil(reads / _MOST_READS_A_STEP))
    starts = (start for offset in range(0, _STRIDE, _STEP) for start in range(offset, size, span))
    return [slice(start, start + span, _STRIDE) for start in starts]


def _free_bytes() -> int:
    with open("/proc/meminfo") as file:
        return next((1024 * int(line.split()[1]) for line in file if line.startswith("MemAvailable")), 0)
