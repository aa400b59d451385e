"""One execution of a task's benchmark, as the controller follows it."""

from __future__ import annotations

import math
from typing import Any


class Job:
    """`release` and `deadline` count from the common release. The other times are those of `time.monotonic`."""

    def __init__(self, task: int, number: int, described: dict[str, Any], pid: int) -> None:
        self.task, self.number, self.pid = task, number, pid
        self.benchmark: str = described["benchmark"]
        self.relative_deadline: float = described["deadline"]
        self.release: float = number * described["period"]
        self.deadline = self.release + self.relative_deadline
        self.threads, self.processes = {pid}, {pid}
        self.priority = 0
        # When its timer lets it go: its release, unless its predecessor or the controller was late.
        self.ready = math.inf
        self.start: float | None = None
        self.executed: float | None = None
        # When it last left a core, unless it is on one.
        self.left: float | None = None

    def __str__(self) -> str:
        return f"job {self.number} of {self.benchmark!r}"
