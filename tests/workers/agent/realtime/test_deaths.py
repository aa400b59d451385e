"""Whatever dies during a taskset, no real-time task, cgroup or changed setting stays behind."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest

from tests.system import alive, family, wait_until
from tests.workers.agent.realtime.jobs import require_realtime_host, xeon_study
from tests.workers.machines import agent_pid, journal_entries
from workers.hosts.base import HostUnavailableError

pytestmark = pytest.mark.serial


@pytest.fixture
def running(make_host, make_sshd, make_xeon, tmp_path, request):
    """A taskset in full flight, whose first job has a descendant outside its process group."""
    top, xeon, server, state = require_realtime_host(), make_xeon(), make_sshd(), tmp_path / "state"
    before, study, started = xeon.state(), xeon_study("fifo-edf", [5.0]), tmp_path / "started"
    command = ["sh", "-c", f"setsid sh -c 'touch {started}; exec env -i sleep 600' & sleep 600"]
    host = study.host(make_host, command, sysroot=xeon.sysroot, **server.host_table())
    host.open()
    agent = agent_pid(state)

    def is_clean():
        return not (alive(processes) or group.exists() or journal_entries(state)) and xeon.state() == before

    with ThreadPoolExecutor() as pool:
        run = pool.submit(host.run_taskset, study.request(**getattr(request, "param", {"duration": 60})))
        try:
            wait_until(lambda: started.exists() or run.done(), "the first job")
            group, processes = top / f"genprof-{agent}", family(agent)[1:]
            assert group.is_dir() and xeon.state() != before and len(processes) >= 5
            (controller,) = (
                child.pid
                for child in psutil.Process(agent).children()
                if os.sched_getparam(child.pid).sched_priority == 49
            )
            yield SimpleNamespace(
                host=host, server=server, run=run, agent=agent, controller=controller, is_clean=is_clean
            )
        finally:
            host.close()


def test_when_the_controller_is_killed(running):
    os.kill(running.controller, signal.SIGKILL)
    with pytest.raises(HostUnavailableError, match="the controller died"):
        running.run.result()
    assert running.is_clean()


@pytest.mark.parametrize("running", [{"duration": 5.5, "overrun": 2}], indirect=True, ids=["short"])
def test_when_the_controller_hangs(running):
    os.kill(running.controller, signal.SIGSTOP)
    with pytest.raises(HostUnavailableError, match="the controller hangs"):
        running.run.result()
    assert running.is_clean()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_when_the_agent_is_killed(running, number):
    os.kill(running.agent, number)
    assert isinstance(running.run.exception(), HostUnavailableError)
    wait_until(running.is_clean, "the host to be put back, with no help from the driver", 30)


def test_when_both_are_killed_the_next_agent_cleans_up(running):
    for number in (signal.SIGSTOP, signal.SIGKILL):
        os.kill(running.agent, number)
        os.kill(running.controller, number)
    assert isinstance(running.run.exception(), HostUnavailableError)
    assert not running.is_clean()
    assert any("cgroup" in undone for undone in running.host.restore())
    assert running.is_clean()


def test_when_the_controller_is_told_to_end(running):
    os.kill(running.controller, signal.SIGTERM)
    with pytest.raises(HostUnavailableError, match="the controller was told to end"):
        running.run.result()
    assert running.is_clean()


def test_when_the_link_dies(running):
    running.server.kill()
    assert isinstance(running.run.exception(), HostUnavailableError)
    wait_until(running.is_clean, "the agent to put the host back", 30)
    running.server.start()


def test_when_the_driver_is_interrupted(running):
    running.host.close()
    assert isinstance(running.run.exception(), HostUnavailableError)
    assert running.is_clean()
