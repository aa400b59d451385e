"""However a campaign ends, the host is put back and none of its processes stays."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.locations import ROOT
from tests.system import wait_until
from tests.workers.machines import PAPER_GRID, agent_pid, findings, is_running, journal_entries, run_once
from tests.workers.relay import Relay
from workers.hosts.base import HostError, HostUnavailableError

FAMILY = "sleep 300 & a=$!; setsid sleep 300 & echo $$ $a $! > draft; mv draft pids; wait"
CONTEXT = (5, 5, 1.5, 2)


class Scene:
    """A fake Xeon with a command knob, and a benchmark of three processes that never ends."""

    def __init__(self, make_host, xeon, folder):
        self._make_host, self.xeon, self.folder = make_host, xeon, folder
        self.state, self._before = folder / "state", xeon.state()

    def host(self, **table):
        knobs = {"fan": {"apply": ["sh", "-c", "echo $0 > fan", "{value}"], "restore": ["rm", "-f", "fan"]}}
        table |= {"knobs": knobs, "sysroot": self.xeon.sysroot, "directory": str(self.folder)}
        return self._make_host(["sh", "-c", FAMILY], grid=PAPER_GRID | {"fan": "1:2"}, **table)

    def await_run(self):
        wait_until((self.folder / "pids").exists, "the run to start", 60)
        self.pids = [int(pid) for pid in (self.folder / "pids").read_text().split()]
        assert self.xeon.state() != self._before
        assert (self.folder / "fan").exists()

    @contextmanager
    def interrupted(self, host, message=None):
        """The body runs during a run, which must then end as a passing fault."""
        host.open()
        pool = ThreadPoolExecutor()
        run = pool.submit(run_once, host, *CONTEXT)
        pool.shutdown(wait=False)
        self.await_run()
        yield
        with pytest.raises(HostUnavailableError, match=message):
            run.result(timeout=60)

    def is_restored(self):
        left = journal_entries(self.state) or (self.folder / "fan").exists() or any(map(is_running, self.pids))
        return not left and self.xeon.state() == self._before

    def await_restoring(self):
        wait_until(lambda: not is_running(agent_pid(self.state)), "the agent to end", 60)
        assert self.is_restored()


@pytest.fixture
def scene(make_host, make_any_xeon, tmp_path):
    return Scene(make_host, make_any_xeon(), tmp_path)


def test_closing_from_another_thread_ends_the_run(scene):
    host = scene.host()
    with scene.interrupted(host, "closed"):
        host.close()
        assert scene.is_restored()


def test_a_terminated_agent_restores(scene):
    with scene.interrupted(scene.host(), "signal 15"):
        os.kill(agent_pid(scene.state), signal.SIGTERM)
    scene.await_restoring()


def test_the_agent_restores_when_sshd_dies(scene, make_sshd):
    server = make_sshd()
    with scene.interrupted(scene.host(**server.host_table())):
        server.kill()
    scene.await_restoring()


def test_both_ends_notice_a_silent_network(scene, sshd, tmp_path):
    with closing(Relay(sshd.port)) as relay:
        (tmp_path / "known").write_text(sshd.known_hosts.read_text().replace(str(sshd.port), str(relay.port), 1))
        table = sshd.host_table() | {"address": f"127.0.0.1:{relay.port}", "known_hosts": str(tmp_path / "known")}
        host = scene.host(silence=4, **table)
        with scene.interrupted(host, "silent for 4 s"):
            relay.fall_silent()
            # Another driver does not take the old agent for a living campaign, but waits for it to give up.
            assert scene.host(campaign="another").restore() == []
            assert scene.is_restored()
        assert not findings(host.open(), "missing")
        host.close()


@pytest.mark.parametrize("table", [{}, {"kind": "local"}], ids=["ssh", "local"])
def test_a_killed_driver_can_be_followed_at_once(scene, table):
    host = scene.host(**table)
    source = (
        "import pickle, sys; from tests.workers.machines import MachineHost, run_once\n"
        f"host = MachineHost(*pickle.load(sys.stdin.buffer)); host.open(); run_once(host, *{CONTEXT})"
    )
    with subprocess.Popen([sys.executable, "-c", source], stdin=subprocess.PIPE, cwd=ROOT) as driver:
        try:
            driver.stdin.write(pickle.dumps((host._settings, host._workload)))
            driver.stdin.close()
            scene.await_run()
        finally:
            driver.kill()
    assert "journal" not in findings(host.open(), "warning")
    assert scene.is_restored()


@pytest.mark.parametrize("step", ["open", "restore", "close"])
def test_what_a_killed_agent_left_is_restored_by_the_next(scene, step):
    host = scene.host()
    with scene.interrupted(host):
        os.kill(agent_pid(scene.state), signal.SIGKILL)
    assert "hosts restore" in findings(scene.host().check(), "warning")["journal"]
    assert not scene.is_restored()
    getattr(host if step == "close" else scene.host(campaign="another"), step)()
    assert scene.is_restored()


def test_an_idle_host_stays_open_and_locked(make_host):
    first, second = make_host(campaign="first", silence=3), make_host(campaign="second")
    first.open()
    assert "'first'" in findings(second.check(), "warning")["lock"]
    for step in (second.open, second.restore):
        with pytest.raises(HostError, match="campaign 'first' has held this host since") as refusal:
            step()
        assert not isinstance(refusal.value, HostUnavailableError)
    time.sleep(0.5)
    run_once(first)
    first.close()
    second.open()
    run_once(second)


def test_a_restore_that_fails_is_reported_and_kept(make_host, make_any_xeon, tmp_path):
    xeon = make_any_xeon()
    before = xeon.state()
    knobs = {"fan": {"apply": ["true", "{value}"], "restore": ["rm", str(tmp_path / "needed")]}}
    host = make_host(grid={"cache": "2:4", "fan": "1"}, knobs=knobs, sysroot=xeon.sysroot)
    host.open()
    run_once(host, 2, 1)
    for step in (host.close, host.open):
        with pytest.raises(HostError, match=r"(?s)not fully restored.*needed"):
            step()
    assert xeon.state() == before
    (tmp_path / "needed").touch()
    assert len(host.restore()) == 1
    assert host.restore() == []


def leave_entry(state, **entry):
    state.mkdir(mode=0o700, exist_ok=True)
    with open("/proc/sys/kernel/random/boot_id") as boot:
        usual = {"version": 1, "boot": boot.read().strip(), "subject": "something"}
    (state / f"undo-{len(journal_entries(state)):012d}.json").write_text(json.dumps(usual | entry))


def test_stale_entries_touch_nothing(make_host, tmp_path):
    (tmp_path / "setting").write_text("since the reboot")
    with subprocess.Popen(["sleep", "60"], start_new_session=True) as bystander:
        try:
            reused_pid = {"with": {"pid": bystander.pid, "start": 1, "mark": "0"}}
            leave_entry(tmp_path / "state", kind="processes", **reused_pid)
            old_file = {"with": {"path": str(tmp_path / "setting"), "text": "before it"}}
            leave_entry(tmp_path / "state", kind="file", boot="earlier", **old_file)
            make_host().restore()
            assert bystander.poll() is None
        finally:
            bystander.kill()
    assert (tmp_path / "setting").read_text() == "since the reboot"
    assert not journal_entries(tmp_path / "state")


@pytest.mark.parametrize("entry, message", [({"kind": "file", "version": 2}, "newer genprof"), ({}, "damaged")])
def test_a_journal_that_cannot_be_understood_is_refused(make_host, tmp_path, entry, message):
    leave_entry(tmp_path / "state", **entry)
    with pytest.raises(HostError, match=message):
        make_host().open()
    assert journal_entries(tmp_path / "state")


@pytest.mark.parametrize("flaw", ["open", "open parent", "link"])
def test_a_state_directory_that_others_could_fill_is_refused(make_host, tmp_path, flaw):
    state = tmp_path / "parent/state"
    state.parent.mkdir(mode=0o700)
    if flaw == "link":
        state.symlink_to(tmp_path)
    else:
        state.mkdir()
        (state if flaw == "open" else state.parent).chmod(0o777)
    host = make_host(state_directory=str(state), kind="local")
    assert "state directory" in findings(host.check(), "missing")
    with pytest.raises(HostError, match="state_directory"):
        host.open()
    assert not (state / "lock").exists()


def test_users_with_their_own_state_directories_still_exclude_each_other(tmp_path):
    # The machine-wide name belongs to a network namespace, so this disturbs no real campaign.
    apart = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a network namespace")
    source = (
        "import sys, pathlib; from workers.agent.lock import HostLock\n"
        "for lock in [HostLock(pathlib.Path(state), whole_machine=True) for state in sys.argv[1:]]:\n"
        "    lock.acquire('test', 30, None); print('held')"
    )
    (tmp_path / "other").mkdir()
    command = [*apart, sys.executable, "-c", source, tmp_path, tmp_path / "other"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "held\n"
    assert "another user's campaign is using this host" in done.stderr
