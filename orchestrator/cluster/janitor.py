"""Clearing a private cluster away, also after a driver that was killed.

The kernel ends Ray's head with the driver, but Ray's agents then spend a minute trying to report that to the head, and
nobody removes the cluster's folder. So a process of its own, this file as a script, waits for the driver's end.
"""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil

# Orphans no longer show whose children they were, but they still carry the variable that they inherited.
_MARK = "GENPROF_CLUSTER"
_SECONDS_TO_END = 10
# When its node dies, Ray ends the driver at once and without a word.
_ABRUPT_END = (
    "genprof: the driver was killed, or its Ray node died, as happens when the machine runs out of memory. "
    "All measured runs are kept, and the same command resumes.\n"
)


@contextmanager
def janitor(scratch: Path) -> Iterator[dict[str, str]]:
    """Yields variables to start Ray with. However the block or this process ends, that Ray and `scratch` go too."""
    with subprocess.Popen(
        [sys.executable, "-P", __file__, scratch],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    ) as watcher:
        try:
            # Without SPT_NOENV, Ray writes the titles of its processes over their environment.
            yield {_MARK: str(scratch), "SPT_NOENV": "1"}
        finally:
            with suppress(OSError):
                assert watcher.stdin
                os.write(watcher.stdin.fileno(), b"goodbye")


def _cluster_processes(scratch: str) -> Iterator[psutil.Process]:
    """Never a local host's agent, which has the mark too, and must be left to restore its host."""
    spec = find_spec("ray")
    assert spec and spec.origin
    ray_starts = ("ray::", os.path.dirname(spec.origin) + os.sep)
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            is_ray = any(word.startswith(ray_starts) for word in process.cmdline()[:3])
            if is_ray and process.environ().get(_MARK) == scratch:
                yield process


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _clear_away(scratch: str) -> None:
    deadline, left = time.monotonic() + _SECONDS_TO_END, set(_cluster_processes(scratch))
    while left and time.monotonic() < deadline:
        for process in left:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.05)
        left = {*filter(_is_alive, left), *_cluster_processes(scratch)}
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    if not sys.stdin.read():
        with suppress(OSError):
            os.write(sys.stderr.fileno(), _ABRUPT_END.encode())
    _clear_away(sys.argv[1])
