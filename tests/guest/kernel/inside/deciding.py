"""Runs in an emulated Xeon: DNA at work, and what it does when something else interferes."""

import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import registers
from jobs import COMPUTING, FAULTING, FORKING, Job, wait_for, without_admission_control, written
from xeon import CPUS, RESCTRL, cpufreq, pack, prepared, snapshot, start_dna

from workers.agent.kernel.device import LOG_TIMES, Device

TRACING = Path("/sys/kernel/tracing")


@contextmanager
def mask_writes():
    """Gives a list. By the end it has the register and value of every write to a cache mask, in order."""
    event, writes = TRACING / "events/msr/write_msr", []
    (TRACING / "trace").write_text("")
    (TRACING / "trace_clock").write_text("mono")
    (event / "filter").write_text("msr >= 0xc90 && msr < 0xca0")
    with written(event / "enable", "1"):
        yield writes
    found = re.findall(r"write_msr: (\w+), value (\w+)", (TRACING / "trace").read_text())
    writes += [(int(register, 16) - registers.L3_MASKS, int(value, 16)) for register, value in found]


def add_job(device, task, command, policy, cpus=CPUS):
    job = Job(command, policy, cpus, priority=10 + task)
    device.add_job(task, task % 2, job.pid, time.monotonic())
    return job


def run_jobs(tables, policy):
    """Six jobs come and go on four CPUs, and each that ends has reached its last phase."""
    last_phases = [program["first_phase"] + len(program["boundaries"]) for program in tables["programs"].values()]
    commands = [FAULTING, COMPUTING, FORKING if policy == "fifo" else COMPUTING]
    log, stills, reached, jobs = [], [], set(), []

    def read_log():
        rows = device.read_log()
        log.extend(rows)
        for row in rows:
            reached.update(zip(row[LOG_TIMES:], row[LOG_TIMES + 4 : LOG_TIMES + 8], strict=False))
        return rows

    def all_are_idle():
        read_log()
        return log[-1][LOG_TIMES : LOG_TIMES + 4] == [-1] * 4

    def has_reached_last_phase(task):
        read_log()
        return (task, last_phases[task % 2]) in reached

    def try_still():
        read_log()
        budgets, seen = [usage.budget for usage in device.usage().values()], list(map(registers.of_cpu, CPUS))
        if read_log():
            return False
        stills.append({"row": log[-1], "budgets": budgets, "registers": seen})
        return True

    def take_still():
        """The registers between two decisions. A stopped job keeps its core's allocation."""
        for job in jobs:
            os.killpg(job.pid, signal.SIGSTOP)
        wait_for(try_still, "a pause between decisions")
        for job in jobs:
            os.killpg(job.pid, signal.SIGCONT)

    with prepared(), without_admission_control(), closing(Device()) as device:
        start_dna(device, pack(tables))
        idle = snapshot()
        with mask_writes() as writes, ExitStack() as stack:
            stack.callback(lambda: [job.close() for job in jobs])
            jobs += [add_job(device, task, commands[task % 3], policy) for task in range(6)]
            for job in jobs:
                job.start()
            while jobs:
                wait_for(lambda: has_reached_last_phase(len(jobs) - 1), "a job to reach its last phase")
                take_still()
                jobs.pop().close()
            wait_for(all_are_idle, "every core to be idle")
            take_still()
        return {"idle": idle, "log": log, "stills": stills, "writes": writes, "faults": device.faults()}


def _one_busy_core(stack, device):
    stack.enter_context(closing(add_job(device, 0, COMPUTING, "other", CPUS[:1]))).start()


def interfere(tables, how):
    """The faults that the module reports, and the host before and after."""
    with prepared():
        before = snapshot()
        with closing(Device()) as device, ExitStack() as stack:
            packed = pack(tables)
            if how == "few ways":
                packed.cache_ways = max(round(context[0]) for context in tables["contexts"])
            start_dna(device, packed, log_rows=1 if how == "short log" else 1000)
            if how == "mask":
                (RESCTRL / "cpu1/schemata").write_text("L3:0=f0000\n")
            if how == "governor":
                cpufreq(2, "scaling_governor").write_text("powersave")
            if how == "limit":
                stack.enter_context(written(cpufreq(1, "scaling_max_freq"), "1300000"))
            _one_busy_core(stack, device)
            wait_for(device.faults, "a fault")
            faults = device.faults()
        return {"faults": faults, "before": before, "after": snapshot()}


def masks_under_cdp(tables, cpus):
    """The masks while one core is busy, and the host before and after."""
    with prepared(cpus, "cdp"):
        before, log = snapshot(cpus), []
        with closing(Device()) as device, closing(Job(COMPUTING, "other", cpus[:1])) as job:
            start_dna(device, pack(tables), cpus)
            device.add_job(0, 0, job.pid, time.monotonic())
            job.start()
            wait_for(lambda: log.extend(device.read_log()) or len(log) >= 3, "the job's last phase")
            during = snapshot(cpus)
        return {"row": log[-1], "before": before, "during": during, "after": snapshot(cpus)}


def refusals_while_open():
    """Whether each of these succeeds while the device is open."""
    commands = {
        "unload": "rmmod genprof",
        "open again": ": < /dev/genprof",
        "take a CPU offline": "echo 0 > /sys/devices/system/cpu/cpu2/online",
    }
    with closing(Device()):
        return {name: subprocess.run(["sh", "-c", line]).returncode == 0 for name, line in commands.items()}
