"""Whether this host can run the campaign's tasksets, and what it cannot enforce. It changes nothing."""

from __future__ import annotations

import os
from functools import partial
from typing import Iterator

from workers.agent.faults import Finding, Lacking, examine
from workers.agent.kernel.dna import probe_kernel_dna
from workers.agent.kernel_files import read_optional
from workers.agent.knobs.base import Knob
from workers.agent.realtime import sysctls
from workers.agent.realtime.affinities import pinned_to
from workers.agent.realtime.allocation.base import probe_knob
from workers.agent.realtime.cgroup import find_hierarchy
from workers.agent.realtime.controller import outrank_tasks
from workers.agent.realtime.cores import Cores, choose_cores, listed
from workers.agent.realtime.partition import find_obstacle, require_unclaimed
from workers.agent.realtime.rapl import probe_energy
from workers.agent.realtime.rcu import is_preempt_rt
from workers.agent.realtime.schedulers import SCHEDULERS, Scheduler
from workers.agent.realtime.switches import SwitchLog
from workers.agent.realtime.syscalls import open_process
from workers.agent.session import Session


def taskset_findings(session: Session) -> Iterator[Finding]:
    basis = examine("tasksets", partial(_basis, session))
    yield basis
    if basis.status != "ok":
        return
    cores, chosen = choose_cores(session), session.workload["tasksets"]["scheduler"]
    for name in sorted(SCHEDULERS, key=lambda name: name != chosen):
        finding = examine(f"scheduler {name}", partial(_scheduler, session, cores, name))
        verdict = "would also work" if finding.status == "ok" else "would be refused"
        yield finding if name == chosen else Finding("ok", finding.subject, f"not chosen; {verdict}: {finding.detail}")
    if session.workload["tasksets"]["controller"] == "kernel":
        yield examine("controller kernel", partial(probe_kernel_dna, session, cores.tasks))
    for axis, knob in session.knobs_for(cores.tasks).items():
        yield examine(f"axis {axis} in tasksets", partial(_knob, session, axis, knob))
    yield from (Finding("warning", "tasksets", *caution) for caution in cautions(session))
    yield from _displaced_programs(session, cores, chosen)
    energy = examine("energy", partial(probe_energy, session.hardware.root))
    yield energy if energy.status == "ok" else energy._replace(status="warning")


def _basis(session: Session) -> str:
    cores = choose_cores(session)
    policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
    outrank_tasks()
    os.sched_setscheduler(0, policy, parameters)
    find_hierarchy(session.hardware)
    SwitchLog(cores.tasks).close()
    try:
        os.close(open_process(os.getpid()))
    except OSError:
        raise Lacking("this kernel has no pidfd_open", "Use Linux 5.3 or newer.") from None
    kernel = "an ordinary kernel"
    if is_preempt_rt():
        kernel = "a PREEMPT_RT kernel, whose RCU grace periods are expedited for the whole host during each run"
    controller = "among them" if cores.all_taken else f"on CPU {cores.controller}"
    return f"tasks on CPU {listed(cores.tasks)} and the controller {controller}, under {kernel}"


def _make_scheduler(session: Session, cores: Cores, name: str) -> Scheduler:
    obstacle = find_obstacle(session.hardware, find_hierarchy(session.hardware), cores)
    return SCHEDULERS[name](cores, obstacle, session.host["allow_sysctls"])


def _scheduler(session: Session, cores: Cores, name: str) -> str:
    scheduler, tasksets = _make_scheduler(session, cores, name), session.workload["tasksets"]
    if scheduler.partitioned:
        require_unclaimed(find_hierarchy(session.hardware), cores.tasks)
    return scheduler.probe(tasksets["most_tasks"], tasksets["deadlines"])


def _displaced_programs(session: Session, cores: Cores, name: str) -> Iterator[Finding]:
    pinned = [] if cores.all_taken else list(pinned_to(cores.tasks))
    if pinned:
        who = f"{pinned[0]} is" if len(pinned) == 1 else f"{pinned[0]} and {len(pinned) - 1} more are"
        partitioned = _make_scheduler(session, cores, name).partitioned
        fate = "be moved to other CPUs during each run" if partitioned else "compete with the tasks"
        remedy = "Pin it to another CPU, or choose others as the host's `taskset_cores`."
        yield Finding("warning", "affinity", f"{who} pinned to the tasks' CPUs, and will {fate}", remedy)


def _knob(session: Session, axis: str, knob: Knob) -> str:
    needed = probe_knob(session, axis, knob)
    tasksets = session.workload["tasksets"]
    if axis in tasksets["totals"]:
        return f"{tasksets['totals'][axis]:g} divided among the cores"
    if axis == tasksets["frequency_axis"]:
        return "set for each core"
    return "kept at its maximum" if needed else "shared whole"


def cautions(session: Session) -> Iterator[tuple[str, str]]:
    """What makes this host's results differ from what was asked for, each with its remedy."""
    cores, hardware, tasksets = choose_cores(session), session.hardware, session.workload["tasksets"]
    kinds = {knob["kind"] for knob in session.workload["knobs"].values()}
    if cores.all_taken:
        yield "the controller shares a CPU with the tasks", "Lower tasksets.cores, or use a larger host."
    if "memguard" in kinds and (escape := _escape_from_memguard(tasksets["scheduler"], cores)):
        remedy = 'Use a knob of kind = "regulator" or "mba", unless the kernel is patched for MemGuard.'
        yield f"{escape}, so bandwidth is set but not enforced", remedy
    share = sysctls.realtime_share()
    if tasksets["scheduler"] == "fifo-edf" and share and tasksets["highest_utilization"] > 0.75 * len(cores.tasks):
        detail = f"the kernel may take {1 - share:.0%} of a CPU that stays busy away from SCHED_FIFO tasks"
        yield detail, f"For the heaviest tasksets, write -1 to {sysctls.RT_RUNTIME} yourself."
    classes = [int(read_optional(path)) for path in hardware.root.glob("sys/fs/resctrl/info/*/num_closids")]
    if kinds & {"resctrl", "mba"} and min(classes, default=0) == len(cores.tasks):
        detail = f"resctrl has {min(classes)} classes, so CPU {cores.tasks[-1]} shares one with the rest of the host"
        yield detail, "Keep the host quiet, or use one core fewer."
    if any(set(hardware.siblings(core)) & set(cores.tasks) for core in cores.tasks):
        yield "two of the tasks' CPUs are threads of one core", "Choose others as the host's `taskset_cores`."
    if len({read_optional(hardware.last_cache(core) / "id") for core in cores.tasks}) > 1:
        yield "the tasks' CPUs do not share one cache", "Choose others as the host's `taskset_cores`."
    if "cpufreq" in kinds and any(len(set(hardware.clock_domain(core)) & set(cores.tasks)) > 1 for core in cores.tasks):
        yield "some of the tasks' CPUs share a frequency, and run at the highest that any is given", ""
    if "command" in kinds and tasksets["controller"] == "user":
        yield "a knob's command takes milliseconds, during which the controller does not look at the cores", ""


def _escape_from_memguard(scheduler: str, cores: Cores) -> str:
    """MemGuard holds a CPU by running a SCHED_FIFO thread on it."""
    if scheduler == "deadline":
        return "stock MemGuard cannot throttle SCHED_DEADLINE tasks"
    return "a job that stock MemGuard throttles moves to another CPU and runs on" if len(cores.tasks) > 1 else ""
