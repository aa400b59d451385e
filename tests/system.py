"""What tests need of the machine: its programs, free ports and its processes."""

import os
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress

import psutil
import pytest


def require_program(name, package):
    """The program's path. Without it the test skips, except in CI, which installs it."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {name}: apt-get install {package}")
    return path


def offline_prefix():
    """Words that start a command in a new network namespace with only loopback, or None without the right to."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return None
    return ("unshare", "--net", "sh", "-c", f'{require_program("ip", "iproute2")} link set lo up && exec "$@"', "sh")


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def family(pid):
    """A process and its descendants."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def kill_family(pid):
    for process in family(pid):
        with suppress(psutil.NoSuchProcess):
            process.kill()
