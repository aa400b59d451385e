"""What the agent and the controller both know of one run of a taskset."""

from __future__ import annotations

from typing import Any

from workers.agent.realtime.cgroup import find_hierarchy
from workers.agent.realtime.cores import choose_cores
from workers.agent.realtime.job_group import JobGroup
from workers.agent.realtime.partition import find_obstacle
from workers.agent.realtime.schedulers import SCHEDULERS
from workers.agent.realtime.syscalls import Timer
from workers.agent.session import Session

# Each task has this many jobs at a time: the one whose turn it is, and those forked ahead.
JOBS_AHEAD = 3


class Experiment:
    """`tasks` each have a benchmark, a period, a deadline and a number of jobs. Making this changes nothing."""

    def __init__(self, session: Session, tasks: list[dict[str, Any]], timeout: float) -> None:
        self.tasks, self.timeout, self.cores = tasks, timeout, choose_cores(session)
        top, kind = find_hierarchy(session.hardware), SCHEDULERS[session.workload["tasksets"]["scheduler"]]
        obstacle = find_obstacle(session.hardware, top, self.cores)
        self.scheduler = kind(self.cores, obstacle, session.host["allow_sysctls"])
        self.group = JobGroup(top, self.cores.tasks, self.scheduler.partitioned)
        self._timers = [Timer() for _ in range(JOBS_AHEAD * len(tasks))]

    def timer_of(self, task: int, number: int) -> Timer:
        return self._timers[task * JOBS_AHEAD + number % JOBS_AHEAD]

    def close(self) -> None:
        for timer in self._timers:
            timer.close()
