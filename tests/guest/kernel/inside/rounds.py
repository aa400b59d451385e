"""Runs in an emulated Xeon: rounds of loading the module, running jobs, `kill -9` and unloading."""

import ctypes
import os
import random
import signal
import time
import traceback
from contextlib import ExitStack, closing
from pathlib import Path

import registers
from jobs import FAULTING, FORKING, Job, wait_for, without_admission_control
from malformed import try_malformed
from xeon import CPUS, FAULTS, cpufreq, pack, prepared, snapshot, start_dna

from workers.agent.kernel.device import Device

libc = ctypes.CDLL(None, use_errno=True)


def settings():
    """Unlike a snapshot, this asks nothing of other CPUs, which in a guest is slow while they are busy."""
    masks = [registers.read(0, registers.L3_MASKS + number) for number in range(len(CPUS))]
    return masks, [cpufreq(cpu, "scaling_governor").read_text() for cpu in CPUS]


def own_device(packed, jobs, report):
    """The child that is to be killed. It reports once the module has decided and has held a CPU."""
    try:
        device = Device()
        start_dna(device, packed)
        for task, job in enumerate(jobs):
            device.add_job(task, task % 2, job.pid, time.monotonic())
            job.start()
        wait_for(device.read_log, "a decision")
        wait_for(lambda: any(usage.held_ns for usage in device.usage().values()), "a hold")
        os.write(report, b"!")
        signal.pause()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def run_and_kill(packed, rng):
    """Returns whether the kill came while the jobs ran. Otherwise it came at some moment of the start."""
    policy, in_earnest = rng.choice(["fifo", "deadline"]), rng.random() < 0.8
    before = settings()
    others = [FAULTING, *([FORKING] if policy == "fifo" else [])]
    with ExitStack() as stack:
        commands = [FAULTING, *rng.choices(others, k=rng.randrange(3))]
        jobs = [stack.enter_context(closing(Job(command, policy, CPUS))) for command in commands]
        faults = jobs[0].count(FAULTS)
        heard, report = os.pipe()
        owner = os.fork()
        if owner == 0:
            own_device(packed, jobs, report)
        os.close(report)
        if in_earnest:
            assert os.read(heard, 1), "the device's owner failed"
            assert all(now != was for now, was in zip(settings(), before, strict=True))
            assert libc.delete_module(b"genprof", os.O_NONBLOCK) != 0, "the module was unloaded while in use"
        time.sleep(rng.uniform(0, 0.05))
        os.kill(owner, signal.SIGKILL)
        os.close(heard)
        # The jobs are still running, as they would be if the agent had been killed too.
        wait_for(lambda: settings() == before, "the host to be restored after kill -9")
        so_far = faults.read()[0]
        wait_for(lambda: not in_earnest or faults.read()[0] > so_far + 20, "the job not to be held for ever")
        # The kernel frees counters after a grace period of RCU, and real-time jobs put that off.
        for job in jobs:
            job.kill()
        os.waitpid(owner, 0)
    return in_earnest


def survive(module, tables, seeds):
    """A round for each seed. Returns how many kills came while jobs ran, and how many requests were refused."""
    image, killed_running, refused = Path(module).read_bytes(), 0, 0
    with prepared(), without_admission_control():
        before = snapshot()
        for seed in seeds:
            rng = random.Random(seed)
            Path("/dev/console").write_text(f"round {seed}\n")
            assert libc.init_module(image, ctypes.c_ulong(len(image)), b"") == 0, os.strerror(ctypes.get_errno())
            refused += try_malformed(tables, rng, 5)
            killed_running += run_and_kill(pack(tables), rng)
            # A child of a job may not have got to its end yet.
            wait_for(lambda: libc.delete_module(b"genprof", os.O_NONBLOCK) == 0, "the module to unload")
            assert snapshot() == before, f"round {seed} changed something"
    return {"killed_running": killed_running, "refused": refused}
