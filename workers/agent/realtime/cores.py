"""Which CPUs run the tasks, and which one the controller."""

from __future__ import annotations

from typing import NamedTuple

from workers.agent.faults import Lacking
from workers.agent.kernel_files import read_optional
from workers.agent.session import Session


class Cores(NamedTuple):
    tasks: list[int]
    controller: int
    # For the agent and for jobs that are being set up: the other CPUs, or else the controller's.
    spare: list[int]

    @property
    def all_taken(self) -> bool:
        """Whether the tasks have every CPU, so that the controller has none of its own."""
        return self.controller in self.tasks


def choose_cores(session: Session) -> Cores:
    count, allowed = session.workload["tasksets"]["cores"], session.allowed_cores
    tasks, controller = session.host["taskset_cores"], session.host["controller_core"]
    for core in [*(tasks or []), controller]:
        if core is not None and core not in allowed:
            remedy = f"Choose `taskset_cores` and `controller_core` from {listed(allowed)}."
            raise Lacking(f"CPU {core} is absent, offline or not allowed", remedy)
    if tasks is None:
        candidates = [core for core in allowed if core != controller]
        if count > len(candidates):
            detail = f"the tasks need {count} CPUs, and this host has {len(candidates)} for them"
            raise Lacking(detail, "Lower tasksets.cores.")
        tasks = _nearest(session, candidates, count)
    elif len(set(tasks)) != count or len(tasks) != count or controller in tasks:
        detail = f"`taskset_cores` must name {count} different CPUs, as tasksets.cores says, and not the controller's"
        raise Lacking(detail, "Correct it, or leave it out.")
    others = [core for core in allowed if core not in tasks]
    threads = {thread for core in tasks for thread in session.hardware.siblings(core)}
    others = [core for core in others if core not in threads] or others
    if controller is None:
        controller = (others or allowed)[0]
    return Cores(sorted(tasks), controller, [core for core in others if core != controller] or [controller])


def _nearest(session: Session, candidates: list[int], count: int) -> list[int]:
    """The measured core and the highest others, as far as possible on its cache and without two on one core."""
    hardware = session.hardware
    caches = {core: read_optional(hardware.last_cache(core) / "id") for core in [*candidates, session.core]}
    chosen: list[int] = []
    threads: set[int] = set()

    def merit(core: int) -> tuple[bool, bool, bool, int]:
        return core not in threads, core == session.core, caches[core] == caches[session.core], core

    for _ in range(count):
        chosen.append(max(set(candidates) - set(chosen), key=merit))
        threads.update(hardware.siblings(chosen[-1]))
    return chosen


def listed(cores: list[int]) -> str:
    return ",".join(map(str, cores))
