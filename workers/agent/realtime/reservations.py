"""Giving a job its SCHED_DEADLINE bandwidth, and making sure that the kernel takes it back when the job ends.

To find when a task's bandwidth is free again, the kernel multiplies its remaining budget by its period, in
nanoseconds and 64 signed bits (`task_non_contending`). Above 3.037 s that overflows, and a dead job keeps its bandwidth
until about its deadline. Meanwhile no other job is admitted in its place, and admission control cannot be switched on.
"""

from __future__ import annotations

import os
from contextlib import suppress

from workers.agent.realtime.syscalls import SCHED_DEADLINE, set_deadline

LONGEST_SAFE_PERIOD = 3.0
# Even the longest budget times this does not overflow.
_SHORT_PERIOD = 0.001
# The kernel rounds this budget in this period down to no bandwidth at all.
_LEAST_BUDGET, _SPARSE_PERIOD = 1024e-9, 2.0


def before_killing(pid: int) -> None:
    """Let a living job give its bandwidth back the moment that it dies."""
    _replace(pid, _SHORT_PERIOD, _SHORT_PERIOD)


def after_exit(pid: int) -> None:
    """Take back the bandwidth of a job that has ended and is not yet reaped."""
    _replace(pid, _LEAST_BUDGET, _SPARSE_PERIOD)


def _replace(pid: int, budget: float, period: float) -> None:
    # If this fails, the bandwidth only comes back later.
    with suppress(OSError):
        if os.sched_getscheduler(pid) == SCHED_DEADLINE:
            set_deadline(pid, budget, period)
