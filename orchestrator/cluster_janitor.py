"""Clearing a private cluster away, also after a driver that was killed.

The kernel ends Ray's head with the driver, but Ray's agents then spend a minute trying to report that to the head, and
nobody removes the cluster's folder. So a process of its own, this file as a script, waits for the driver's end.
"""

import os
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil

_SHORTEST_PAUSE = 0.2
_CPU_SHARE = 0.01


@contextmanager
def janitor(scratch: Path) -> Iterator[None]:
    """However the block or this process ends, the Ray processes that it started and `scratch` go too."""
    with subprocess.Popen(
        [sys.executable, "-P", __file__, str(os.getpid()), scratch],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as watcher:
        assert watcher.stdout
        watcher.stdout.readline()
        yield


def ray_descendants(driver: psutil.Process) -> set[psutil.Process]:
    """Never a local host's agent, which must be left to restore its host."""
    spec = find_spec("ray")
    assert spec and spec.origin
    ray_starts = ("ray::", os.path.dirname(spec.origin) + os.sep)
    found = set()
    for process in driver.children(recursive=True):
        with suppress(psutil.Error):
            if any(word.startswith(ray_starts) for word in process.cmdline()[:3]):
                found.add(process)
    return found


def clear_away(processes: Iterable[psutil.Process], scratch: Path) -> None:
    killed = []
    for process in processes:
        # psutil refuses to signal an id that another process has taken since.
        with suppress(psutil.Error):
            process.kill()
            killed.append(process)
    psutil.wait_procs(killed, timeout=2)
    shutil.rmtree(scratch, ignore_errors=True)


def _watch(driver_id: int, scratch: Path) -> None:
    # Orphans no longer show whose they were, so they are noted while the driver lives.
    driver = psutil.Process(driver_id)
    noted, pause = ray_descendants(driver), _SHORTEST_PAUSE
    with suppress(BrokenPipeError):
        print("watching", flush=True)
    while not select.select([sys.stdin], [], [], pause)[0]:
        began = time.process_time()
        with suppress(psutil.Error):
            noted = {process for process in noted if process.is_running()} | ray_descendants(driver)
        pause = max(_SHORTEST_PAUSE, (time.process_time() - began) / _CPU_SHARE)
    clear_away(noted, scratch)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), Path(sys.argv[2]))
