"""Runs in a guest: jobs under the regulator. Their rates come from counters of their own, and not from the module."""

import itertools
import mmap
import os
import signal
import struct
import time
from contextlib import ExitStack, closing, contextmanager

from jobs import COMPUTING, FAULTING, Job, wait_for, without_admission_control

from workers.agent.counters import Counter, perf_event_open
from workers.agent.events import SOFTWARE, parse_event
from workers.agent.kernel.device import Device
from workers.agent.realtime.syscalls import set_deadline

INSTRUCTIONS, FAULTS = parse_event("instructions:u"), parse_event("page-faults:u")


def hop():
    """Changes CPUs after every eight pages that it touches, which is before a budget can run out."""
    for cpu in itertools.cycle((1, 2)):
        os.sched_setaffinity(0, [cpu])
        mmap.mmap(-1, 8 * mmap.PAGESIZE, mmap.MAP_PRIVATE)[:: mmap.PAGESIZE] = bytes(8)


def push_around(pid):
    for cpu in itertools.cycle((1, 2)):
        os.sched_setaffinity(pid, [cpu])
        time.sleep(0.005)


@contextmanager
def regulating(event, cpus, period):
    with without_admission_control(), closing(Device()) as device:
        device.regulate(event, cpus, period)
        try:
            yield device
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        assert device.faults() == []


@contextmanager
def frequent_timer():
    """QEMU notices that a counter has overflowed only when some timer fires. This one samples cpu-clock every 50 µs."""
    descriptor = perf_event_open(struct.pack("=IIQQ", SOFTWARE, 64, 0, 50_000).ljust(64, b"\0"), -1, 0)
    assert descriptor >= 0
    try:
        yield
    finally:
        os.close(descriptor)


def outrank_jobs():
    """With its early deadlines, this process can wake up and look whatever else runs. It can no longer fork."""
    set_deadline(0, 0.005, 0.005)


def observe(device, counter, seconds):
    """What the job and each regulated CPU did in about so many seconds."""
    usage, began, count = device.usage(), time.monotonic(), counter.read()[0]
    time.sleep(seconds)
    events, ended, after = counter.read()[0] - count, time.monotonic(), device.usage()
    return {
        "seconds": ended - began,
        "events": events,
        "overflows": sum(after[cpu].overflows - usage[cpu].overflows for cpu in usage),
        "held": [(after[cpu].held_ns - usage[cpu].held_ns) / 1e9 for cpu in usage],
    }


def instruction_rates(policy, budgets, period, event="instructions"):
    """On the only CPU: the job without a limit, and then under each budget."""
    with ExitStack() as stack:
        stack.enter_context(frequent_timer())
        device = stack.enter_context(regulating(parse_event(event), [0], period))
        job = stack.enter_context(closing(Job(COMPUTING, policy, [0])))
        counter = job.count(INSTRUCTIONS)
        outrank_jobs()
        job.start()
        time.sleep(0.02)
        seen = [observe(device, counter, 20 * period)]
        for budget in budgets:
            device.set_budgets({0: budget})
            time.sleep(3 * period)
            seen.append(observe(device, counter, 200 * period))
        return seen


def fault_rates(policy, mover, period):
    """On two CPUs: a job under a fifth of its free rate. `mover` is "nobody", "rival" or "itself"."""
    os.sched_setaffinity(0, [0])
    with ExitStack() as stack:
        device = stack.enter_context(regulating(FAULTS, [1, 2], period))
        job = stack.enter_context(closing(Job(hop if mover == "itself" else FAULTING, policy, [1, 2])))
        counter, moves = job.count(FAULTS), job.count(parse_event("cpu-migrations"))
        job.start()
        wait_for(lambda: counter.read()[0] > 200, "the job to start")
        free = observe(device, counter, 3 * period)
        budget = max(round(free["events"] / free["seconds"] * period / 5), 10)
        device.set_budgets({1: budget, 2: budget})
        moves_before = moves.read()[0]
        if mover == "rival":
            stack.enter_context(closing(Job(lambda: push_around(job.pid), "other", [0]))).start()
            wait_for(lambda: moves.read()[0] > moves_before + 2, "the job to be moved")
        held = observe(device, counter, 15 * period)
        return {"budget": budget, "held": held, "moves": moves.read()[0] - moves_before}


def two_jobs(period, budget):
    """Two ordinary jobs that share one CPU, and so one budget."""
    os.sched_setaffinity(0, [0])
    with regulating(FAULTS, [1], period) as device, ExitStack() as stack:
        counter = stack.enter_context(closing(Counter(FAULTS, cpu=1)))
        for _ in range(2):
            stack.enter_context(closing(Job(FAULTING, "other", [1]))).start()
        device.set_budgets({1: budget})
        wait_for(lambda: device.usage()[1].held_ns, "a hold")
        return observe(device, counter, 20 * period)


def kill_held_job(period, budget):
    """On the only CPU: when in a period a held job is killed, when it has ended, and how long it was held."""
    with regulating(INSTRUCTIONS, [0], period) as device, closing(Job(COMPUTING, "fifo", [0])) as job:
        outrank_jobs()
        device.set_budgets({0: budget})
        start = (time.monotonic() // period + 1) * period
        time.sleep(start - time.monotonic())
        job.start()
        time.sleep(0.6 * period)
        killed = time.monotonic()
        os.kill(job.pid, signal.SIGKILL)
        os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
        return {"killed": killed - start, "ended": time.monotonic() - start, "held": device.usage()[0].held_ns / 1e9}
