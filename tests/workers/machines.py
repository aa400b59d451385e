"""Fixtures for tests of real hosts. Import them into a conftest.py to use them."""

import itertools
import json
import os
import shutil
import subprocess
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
import pytest

from genprof.grid import Grid
from tests.workers.fakes.fuse import Mount
from tests.workers.fakes.xeon import FakeXeon, PlainXeon
from tests.workers.sshd import Sshd
from workers.hosts.base import HostError, RunRequest, Workload
from workers.hosts.machine.host import MachineHost
from workers.hosts.machine.settings import LocalHostSettings, SshHostSettings
from workers.settings import BenchmarkSettings

CORE = max(os.sched_getaffinity(0))
PAPER_GRID = {"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"}
IDLE_KNOB = {"apply": ["true", "{value}"], "restore": ["true"]}


@cache
def find_python(version):
    """An interpreter of this version on the PATH or under pyenv, if there is one."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in filter(None, [*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")]):
        if subprocess.run([path, "-c", "import ctypes, zlib"], capture_output=True).returncode == 0:
            return str(path)
    return None


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def agent_pid(state):
    return json.loads(Path(state, "lock").read_text())["pid"]


def journal_entries(state):
    return sorted(Path(state).glob("undo-*"))


def run_once(host, *context):
    return host.measure(RunRequest("program", tuple(map(float, context or [1])), 0))


def findings(report, status):
    return {f.subject: f"{f.detail}. {f.remedy}" for f in report.findings if f.status == status}


@pytest.fixture(scope="session")
def sshd(tmp_path_factory):
    """A server that tests share, and so must not kill."""
    server = Sshd(tmp_path_factory.mktemp("sshd"))
    yield server
    server.kill()


@pytest.fixture
def make_sshd(tmp_path):
    numbers = itertools.count()
    with ExitStack() as stack:

        def make(*options, **keywords):
            server = Sshd(tmp_path / f"sshd{next(numbers)}", *options, **keywords)
            stack.callback(server.kill)
            return server

        yield make


@contextmanager
def mounted(xeon, folder):
    """Mount a FakeXeon. Its `sysroot` goes into the host's settings, and `changes` lists what was written."""
    folder.mkdir()
    try:
        mount = Mount(xeon, folder)
    except OSError as error:
        pytest.skip(f"fake hardware trees need root and /dev/fuse: {error}")
    with closing(mount):
        xeon.sysroot, xeon.changes = str(folder), mount.changes
        yield xeon


@pytest.fixture
def make_xeon(tmp_path):
    numbers = itertools.count()
    with ExitStack() as stack:

        def make(**options):
            xeon = FakeXeon(**{"cpus": max(8, CORE + 1), **options})
            return stack.enter_context(mounted(xeon, tmp_path / f"xeon{next(numbers)}"))

        yield make


@pytest.fixture
def make_plain_xeon(tmp_path):
    numbers = itertools.count()

    def make(**options):
        return PlainXeon(FakeXeon(**{"cpus": max(8, CORE + 1), **options}), tmp_path / f"plain{next(numbers)}")

    return make


@pytest.fixture
def make_any_xeon(make_xeon, make_plain_xeon):
    """For tests that need only `sysroot` and `state`, and so need not skip where there is no FUSE."""

    def make():
        try:
            return make_xeon()
        except pytest.skip.Exception:
            return make_plain_xeon()

    return make


@pytest.fixture
def make_host(request, tmp_path, make_xeon):
    """A MachineHost with one benchmark, "program". Its agent runs under Python 3.8 where there is one.

    Further keywords are keys of the host's table. Without `kind` or `address`, it is reached over the shared sshd.
    """
    hosts = []

    def make(
        command=("true",),
        *,
        grid=None,
        counters=("page-faults",),
        campaign="test",
        benchmark=None,
        tasksets=None,
        **table,
    ):
        if "kind" not in table:
            table = (
                {"kind": "ssh"} | table if "address" in table else request.getfixturevalue("sshd").host_table() | table
            )
        usual = {"name": "host", "state_directory": str(tmp_path / "state"), "python": find_python("3.8")}
        usual["knobs"] = {} if grid else {"level": IDLE_KNOB}
        settings = (LocalHostSettings if table["kind"] == "local" else SshHostSettings).model_validate(usual | table)
        workload = Workload(
            campaign=campaign,
            grid=Grid.parse(grid or {"level": "1:4"}),
            benchmarks=(BenchmarkSettings(**{"name": "program", "command": list(command), **(benchmark or {})}),),
            counters=tuple(counters),
            interval=0.01,
            seed=0,
            tasksets=tasksets,
        )
        hosts.append(MachineHost(settings, workload))
        return hosts[-1]

    yield make
    for host in hosts:
        with suppress(HostError):
            host.close()
