"""What a run costs above the program's own time, locally and over SSH on loopback, with the knobs unchanged.

The peer is the plain way to do it: one `ssh host perf stat -I 10 program` a run.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from genprof.grid import Grid
from tests.workers.sshd import Sshd
from workers.hosts.base import RunRequest, Workload
from workers.hosts.machine.host import MachineHost
from workers.hosts.machine.settings import LocalHostSettings, SshHostSettings
from workers.settings import BenchmarkSettings

TARGET_MS = 20
COUNTERS = ("task-clock", "page-faults")
# Seconds that the program sleeps, and how often it is run.
CASES = ((0.05, 100), (1.0, 6))


def milliseconds(action: Callable[[], object], repeats: int) -> np.ndarray:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(1000 * (time.perf_counter() - began))
    return np.array(times)


def through_agent(settings: LocalHostSettings | SshHostSettings, command: list[str], repeats: int) -> np.ndarray:
    benchmarks = (BenchmarkSettings(name="sleep", command=command),)
    grid = Grid.parse({"level": "1"})
    host = MachineHost(
        settings,
        Workload(campaign="overhead", grid=grid, benchmarks=benchmarks, counters=COUNTERS, interval=0.01, seed=0),
    )
    host.open()
    try:
        run = partial(host.measure, RunRequest("sleep", (1.0,), 0))
        run()
        return milliseconds(run, repeats)
    finally:
        host.close()


def through_ssh_and_perf(server: Sshd, command: list[str], repeats: int) -> np.ndarray:
    ssh = ["ssh", "-F", "none", "-i", server.key, "-o", f"UserKnownHostsFile={server.known_hosts}"]
    perf = ["perf", "stat", "-I", "10", "-x,", "-e", ",".join(COUNTERS), *command]
    words = [*ssh, f"ssh://{server.address}", *perf]
    return milliseconds(partial(subprocess.run, words, check=True, capture_output=True), repeats)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        server = Sshd(Path(scratch, "sshd"))
        table = {
            "name": "host",
            "state_directory": f"{scratch}/state",
            "knobs": {"level": {"apply": ["true", "{value}"]}},
        }
        ways = {
            "local": partial(through_agent, LocalHostSettings.model_validate(table | {"kind": "local"})),
            "ssh": partial(through_agent, SshHostSettings.model_validate(table | server.host_table())),
        }
        try:
            print(f"overhead a run in ms (target: under {TARGET_MS})\nprogram     way                median   worst")
            for seconds, repeats in CASES:
                command = ["sleep", str(seconds)]
                own = np.median(milliseconds(partial(subprocess.run, command, check=True), min(repeats, 20)))
                totals = {name: way(command, repeats) for name, way in ways.items()}
                if shutil.which("perf"):
                    totals["ssh + perf (peer)"] = through_ssh_and_perf(server, command, 5)
                for name, total in totals.items():
                    print(f"sleep {seconds:<5} {name:18}{np.median(total) - own:7.1f} {total.max() - own:7.1f}")
        finally:
            server.kill()


if __name__ == "__main__":
    main()
