"""What is left after a driver dies. Named sleepers stand in for processes that would not end by themselves."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests.system import alive, wait_until

DRIVER = """
import signal, subprocess, sys
from pathlib import Path
from orchestrator.cluster.janitor import janitor

def start(name, variables):
    return subprocess.Popen([name, "600"], executable="/bin/sleep", env=variables).pid

signal.signal(signal.SIGINT, signal.default_int_handler)
with janitor(Path(sys.argv[1])) as ours:
    theirs = {name: f"{value}-other" for name, value in ours.items()}
    started = start("ray::RuntimeEnvAgent", ours), start("/home/ray/bin/python", ours), start("ray::IDLE", theirs)
    print(*started, flush=True)
    input()
"""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_dead_drivers_ray_goes_but_neither_a_hosts_agent_nor_another_cluster(tmp_path, number):
    scratch = tmp_path / "scratch"
    (scratch / "logs").mkdir(parents=True)
    with subprocess.Popen(
        [sys.executable, "-c", DRIVER, scratch], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as driver:
        _, *others = processes = [psutil.Process(int(pid)) for pid in driver.stdout.readline().split()]
        try:
            assert scratch.is_dir() and len(alive(processes)) == 3
            driver.send_signal(number)
            wait_until(lambda: not scratch.exists(), "the folder to go", 60)
            assert alive(processes) == others
        finally:
            for process in alive(processes):
                process.kill()
