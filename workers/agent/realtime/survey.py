"""Whether this host can run the campaign's tasksets, and what it cannot enforce. It changes nothing."""

from __future__ import annotations

import os
from functools import partial
from typing import Iterator

from workers.agent.faults import Finding, Lacking
from workers.agent.kernel_files import parse_cpu_list, read_optional
from workers.agent.knobs.base import Knob
from workers.agent.realtime import sysctls
from workers.agent.realtime.allocation import probe_knob
from workers.agent.realtime.cgroup import find_hierarchy, has_cpuset
from workers.agent.realtime.controller import outrank_tasks
from workers.agent.realtime.cores import Cores, choose_cores, listed
from workers.agent.realtime.rapl import package_zones
from workers.agent.realtime.rcu import is_preempt_rt
from workers.agent.realtime.schedulers import SCHEDULERS
from workers.agent.realtime.switches import SwitchLog
from workers.agent.realtime.syscalls import open_process
from workers.agent.session import Session
from workers.agent.survey import examine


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
    for axis, knob in session.knobs_for(cores.tasks).items():
        yield examine(f"axis {axis} in tasksets", partial(_knob, session, axis, knob))
    yield from (Finding("warning", "tasksets", *caution) for caution in cautions(session))
    zones = package_zones(session.hardware.root)
    energy = f"RAPL, {', '.join(read_optional(zone / 'name') for zone in zones)}"
    yield Finding("ok", "energy", energy if zones else "there is no RAPL, so it will be left blank")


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


def _scheduler(session: Session, cores: Cores, name: str) -> str:
    scheduler = SCHEDULERS[name](cores, has_cpuset(find_hierarchy(session.hardware)), session.host["allow_sysctls"])
    return scheduler.probe(session.workload["tasksets"]["most_tasks"])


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
    if tasksets["scheduler"] == "deadline" and "memguard" in kinds:
        detail = "stock MemGuard cannot throttle SCHED_DEADLINE tasks, so bandwidth is set but not enforced"
        yield detail, 'Use scheduler = "fifo-edf" or a knob of kind = "mba", unless the kernel is patched for it.'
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
    related = [read_optional(hardware.cpus / f"cpu{core}/cpufreq/related_cpus") for core in cores.tasks]
    if "cpufreq" in kinds and any(len(set(parse_cpu_list(cpus)) & set(cores.tasks)) > 1 for cpus in related):
        yield "some of the tasks' CPUs share a frequency, and run at the highest that any is given", ""
    if set(parse_cpu_list(read_optional(hardware.cpus / "isolated"))) & set(cores.tasks) and len(cores.tasks) > 1:
        yield "the kernel moves no task between CPUs named in isolcpus, so EDF is not global", "Boot without it."
    if "command" in kinds:
        yield "a knob's command takes milliseconds, during which the controller does not look at the cores", ""
