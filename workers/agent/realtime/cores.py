"""Which CPUs run the tasks, and which one the controller."""

from __future__ import annotations

from typing import NamedTuple

from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.kernel_files import parse_cpu_list, read_optional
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
        tasks = _nearest(session, _candidates(session, count, controller), count)
    elif len(set(tasks)) != count or len(tasks) != count or controller in tasks:
        detail = f"`taskset_cores` must name {count} different CPUs, as tasksets.cores says, and not the controller's"
        raise Lacking(detail, "Correct it, or leave it out.")
    if unlike := [core for core in tasks if not _is_like_measured(session, core)]:
        detail = f"CPU {listed(unlike)} is another kind of core than CPU {session.core}, on which profiles are measured"
        raise Lacking(detail, "Name only cores of one kind in `core` and `taskset_cores`.")
    isolated = isolated_cpus(session.hardware)
    if set(tasks) & isolated and set(tasks) - isolated:
        raise Lacking(
            f"isolcpus names CPU {listed(sorted(set(tasks) & isolated))} but not all the tasks' CPUs, and the kernel "
            "moves no job between the two kinds, so EDF would not be global",
            "Name only CPUs of one kind in `taskset_cores`, or boot without isolcpus.",
        )
    others = [core for core in allowed if core not in tasks]
    threads = {thread for core in tasks for thread in session.hardware.siblings(core)}
    others = [core for core in others if core not in threads] or others
    if controller is None:
        controller = (others or allowed)[0]
    return Cores(sorted(tasks), controller, [core for core in others if core != controller] or [controller])


def isolated_cpus(hardware: Hardware) -> set[int]:
    """Those named in the boot option isolcpus."""
    return set(parse_cpu_list(read_optional(hardware.cpus / "isolated")))


def _is_like_measured(session: Session, core: int) -> bool:
    """A hybrid CPU has fast and slow cores, and a job's counter counts on one kind only."""
    return session.hardware.core_pmu(core) == session.hardware.core_pmu(session.core)


def _candidates(session: Session, count: int, controller: int | None) -> list[int]:
    """Either isolated CPUs or ordinary ones: those of the measured core's kind, if there are enough."""
    isolated = isolated_cpus(session.hardware)
    free = [core for core in session.allowed_cores if core != controller and _is_like_measured(session, core)]
    kinds = [[core for core in free if core not in isolated], [core for core in free if core in isolated]]
    for kind in sorted(kinds, key=lambda kind: session.core not in kind):
        if len(kind) >= count:
            return kind
    detail = f"the tasks need {count} CPUs, and this host has {max(map(len, kinds))} for them"
    if session.hardware.core_pmu(session.core):
        detail += f" that are of the kind of CPU {session.core}"
    if isolated:
        detail += f", since CPU {listed(sorted(isolated))} of isolcpus cannot share jobs with the others"
        raise Lacking(detail, "Lower tasksets.cores, name enough isolated CPUs in `taskset_cores`, or drop isolcpus.")
    raise Lacking(detail, "Lower tasksets.cores.")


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
