"""Runs in a guest: real-time jobs, and the settings of the host that they need."""

import os
import signal
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from workers.agent.counters import Counter
from workers.agent.realtime.syscalls import set_deadline

COMPUTING = ["/bin/awk", "BEGIN { for (;;); }"]
# Each string is mapped anew, so this takes page faults for ever.
FAULTING = ["/bin/awk", 'BEGIN { for (;;) { text = sprintf("%70000s", ""); text = "" } }']
FORKING = ["/bin/sh", "-c", "while :; do /bin/awk 'BEGIN { for (i = 0; i < 2000; i++); }'; done"]


@contextmanager
def written(path, text):
    before = Path(path).read_text()
    Path(path).write_text(text)
    try:
        yield
    finally:
        wait_for(lambda: _takes(path, before), f"{path} to take its old value")


def _takes(path, text):
    """The kernel refuses admission control until the last deadline job's bandwidth is free."""
    with suppress(OSError):
        return Path(path).write_text(text) > 0
    return False


def without_admission_control():
    """So that a deadline job can have a budget equal to its period, and some of the CPUs."""
    return written("/proc/sys/kernel/sched_rt_runtime_us", "-1")


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)


class Job:
    """A process that waits until `start`, and then runs a command or a function.

    `policy` is "other", "fifo" or "deadline".
    """

    def __init__(self, command, policy, cpus, priority=10):
        self._counters = []
        waiting, self._starter = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                # Above all, a job must not keep the module's device open.
                os.dup2(waiting, 0)
                os.closerange(1, 1024)
                os.setsid()
                if not os.read(0, 1):
                    return
                if callable(command):
                    command()
                os.execve(command[0], command, {"MALLOC_MMAP_THRESHOLD_": "65536"})
            finally:
                os._exit(1)
        os.close(waiting)
        wait_for(lambda: os.getsid(self.pid) == self.pid, "a job to be set up")
        os.sched_setaffinity(self.pid, cpus)
        if policy == "deadline":
            set_deadline(self.pid, 0.1, 0.1)
        if policy == "fifo":
            os.sched_setscheduler(self.pid, os.SCHED_FIFO, os.sched_param(priority))

    def count(self, event):
        """Call this before `start`. Opening or closing a counter can wait for RCU, which a real-time job starves."""
        self._counters.append(Counter(event, pid=self.pid))
        return self._counters[-1]

    def start(self):
        os.write(self._starter, b"!")
        return self

    def kill(self):
        os.killpg(self.pid, signal.SIGKILL)
        # Otherwise the other jobs could keep it from running to its end.
        os.sched_setscheduler(self.pid, os.SCHED_FIFO, os.sched_param(90))
        os.sched_setaffinity(self.pid, [0])

    def close(self):
        self.kill()
        os.waitpid(self.pid, 0)
        os.close(self._starter)
        for counter in self._counters:
            counter.close()
