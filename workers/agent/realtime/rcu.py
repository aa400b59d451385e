"""Keeping busy tasks from stalling the kernel's RCU grace periods on PREEMPT_RT.

There an ordinary grace period needs a thread on every CPU, which the tasks outrank. Moving a job into its cgroup,
closing its counter and ending one of its threads each wait for one, and so for every job that is running. An
expedited grace period asks the CPUs by interrupt instead.
"""

from __future__ import annotations

import os
from pathlib import Path

from workers.agent.journal import Journal
from workers.agent.kernel_files import read_optional, write

_EXPEDITED = {Path("/sys/kernel/rcu_normal"): "0", Path("/sys/kernel/rcu_expedited"): "1"}


def is_preempt_rt() -> bool:
    return "PREEMPT_RT" in os.uname().version


def expedite_grace_periods(journal: Journal) -> None:
    for path, value in _EXPEDITED.items():
        if is_preempt_rt() and read_optional(path, value) != value:
            journal.remember_file(path)
            write(path, value)
