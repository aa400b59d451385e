"""What is left after a driver is killed. Named sleepers stand in for processes that would not end by themselves."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests.system import alive, wait_until

DRIVER = """
import signal, subprocess, sys
from pathlib import Path
from orchestrator.cluster_janitor import janitor

signal.signal(signal.SIGINT, signal.default_int_handler)
sleepers = [subprocess.Popen([name, "600"], executable="sleep") for name in sys.argv[2:]]
with janitor(Path(sys.argv[1])):
    print(*(sleeper.pid for sleeper in sleepers), flush=True)
    input()
"""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_dead_drivers_ray_goes_and_nothing_else(tmp_path, number):
    scratch = tmp_path / "scratch"
    (scratch / "logs").mkdir(parents=True)
    command = [sys.executable, "-c", DRIVER, scratch, "ray::RuntimeEnvAgent", "/home/ray/bin/python"]
    with (
        subprocess.Popen(["ray::IDLE", "600"], executable="sleep") as other_cluster,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as driver,
    ):
        ray_agent, host_agent = (psutil.Process(int(pid)) for pid in driver.stdout.readline().split())
        processes = [ray_agent, host_agent, psutil.Process(other_cluster.pid)]
        try:
            assert scratch.is_dir()
            driver.send_signal(number)
            wait_until(lambda: not scratch.exists(), "the folder to go", 60)
            assert alive(processes) == processes[1:]
        finally:
            for process in alive(processes):
                process.kill()
