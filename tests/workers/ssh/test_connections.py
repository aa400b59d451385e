"""SSH as people use it, against real OpenSSH servers."""

import os
import pickle
import shlex
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.system import free_port, require_program
from tests.workers.fakes.xeon import FakeXeon
from tests.workers.machines import CORE, find_python, findings, mounted, run_once
from tests.workers.ssh.checking import alias, refusal, ssh_agent, works
from tests.workers.sshd import Sshd, make_key, public_half
from workers.hosts.base import HostUnavailableError


def test_an_included_alias_is_reached_through_its_jump_host(make_host, make_sshd, home):
    gate, target = make_sshd("LogLevel DEBUG1"), make_sshd()
    (home / ".ssh/lab").mkdir()
    (home / ".ssh/lab/hosts.conf").write_text(alias("xeon", target, "ProxyJump gate"))
    (home / ".ssh/config").write_text("Include lab/*.conf\n" + alias("gate", gate))
    (home / ".ssh/known_hosts").write_text(gate.known_hosts.read_text() + target.known_hosts.read_text())
    subprocess.run(["ssh-keygen", "-q", "-H", "-f", home / ".ssh/known_hosts"], check=True, capture_output=True)
    host = make_host(address="xeon")
    host.open()
    run_once(host)
    assert f"target 127.0.0.1 port {target.port}" in (gate.folder / "log").read_text()
    host.close()
    (home / ".ssh/known_hosts").write_text(target.known_hosts.read_text())
    assert f"[127.0.0.1]:{gate.port}" in refusal(host)


def test_a_jump_host_keeps_the_usual_key_when_the_campaign_names_another(make_host, make_sshd, sshd, home):
    target = make_sshd()
    (home / ".ssh/id_ed25519").symlink_to(sshd.key)
    (home / ".ssh/known_hosts").symlink_to(sshd.known_hosts)
    (home / ".ssh/config").write_text(f"Host xeon\n HostName 127.0.0.1\n ProxyJump {sshd.address}")
    assert works(make_host(**target.host_table() | {"address": f"xeon:{target.port}", "ssh_config": None}))


@pytest.mark.parametrize(
    "line, message",
    [("HostName a..b", "no host name"), ("Port 70000", "70000"), ("UserKnownHostsFile /dev/null", "Name a")],
)
def test_an_alias_that_cannot_work_is_refused(make_host, sshd, home, line, message):
    (home / ".ssh/config").write_text(f"{line}\n{alias('xeon', sshd)}")
    assert message in refusal(make_host(address="xeon"))


def test_a_proxy_command_is_used(make_host, sshd, home):
    jump = f"ssh -F none -i {sshd.key} -o UserKnownHostsFile={sshd.known_hosts} -o UpdateHostKeys=no"
    command = f"ProxyCommand sh -c 'touch {home}/used; exec {jump} -p {sshd.port} -W %h:%p 127.0.0.1'"
    (home / ".ssh/config").write_text(alias("xeon", sshd, command, f"UserKnownHostsFile {sshd.known_hosts}"))
    assert works(make_host(address="xeon"))
    assert (home / "used").exists()


def test_a_proxy_command_that_fails_is_quoted(make_host, sshd, home):
    (home / ".ssh/config").write_text(alias("xeon", sshd, "ProxyCommand sh -c 'echo no route >&2'"))
    with pytest.raises(HostUnavailableError, match="ProxyCommand said: no route"):
        make_host(address="xeon").check()


def test_a_key_with_a_passphrase_works_through_ssh_agent(make_host, make_sshd, tmp_path, monkeypatch):
    server = make_sshd()
    with ssh_agent(server.key) as agent:
        subprocess.run(["ssh-keygen", "-q", "-p", "-a", "1", "-P", "", "-N", "sesame", "-f", server.key], check=True)
        assert "needs a passphrase" in refusal(make_host(**server.host_table()))
        monkeypatch.setenv("SSH_AUTH_SOCK", agent)
        assert works(make_host(**server.host_table()))
        assert works(make_host(**server.host_table() | {"key": None}))


@pytest.mark.parametrize("kind", ["rsa", "ecdsa"])
def test_other_kinds_of_key_work(make_host, make_sshd, tmp_path, home, kind):
    host_key = make_key(tmp_path / "second_host_key", kind)
    server = make_sshd(f"HostKey {host_key}")
    server.authorized_keys.write_text(public_half(make_key(home / f".ssh/id_{kind}", kind)))
    server.known_hosts.write_text(f"not a line\n@cert-authority * x y\n[127.0.0.?]:* {public_half(host_key)}")
    assert works(make_host(**server.host_table() | {"key": None}))


def test_the_command_that_accepts_a_host_key_files_it_under_its_alias(make_host, sshd, home):
    (home / ".ssh/config").write_text(alias("xeon", sshd, "HostKeyAlias lab"))
    host = make_host(address="xeon")
    subprocess.run(refusal(host).split("`")[1], shell=True, check=True)
    assert works(host)


def test_unknown_changed_and_revoked_host_keys_are_refused_before_logging_in(make_host, make_sshd):
    server = make_sshd()
    host, right = make_host(**server.host_table()), server.known_hosts.read_text()
    server.known_hosts.write_text(f"[127.0.0.1]:{server.port} {public_half(server.key)}")
    changed = refusal(host)
    assert "has changed" in changed
    server.known_hosts.write_text(f"{right}@revoked {right}")
    assert "revoked" in refusal(host)
    server.known_hosts.write_text(f"[127.0.0.1]:{server.port} {public_half(server.key)}")
    subprocess.run(changed.split("`")[1], shell=True, check=True, capture_output=True)
    unknown = refusal(host)
    assert "is unknown" in unknown
    assert "Accepted" not in (server.folder / "log").read_text()
    subprocess.run(unknown.split("`")[1], shell=True, check=True, capture_output=True)
    assert works(host)


def test_a_refused_key_is_named_but_never_shown(make_host, sshd, tmp_path):
    key = make_key(tmp_path / "stranger")
    host = make_host(key=str(key))
    message = refusal(host)
    assert f"{key} was refused" in message
    assert "ssh-copy-id" in message
    travelling = message + repr(pickle.dumps(host._settings))
    assert not any(line in travelling for line in key.read_text().splitlines())


def test_a_host_that_is_down_or_hangs_up_is_a_passing_fault(make_host):
    with pytest.raises(HostUnavailableError, match="refused"):
        make_host(address=f"127.0.0.1:{free_port()}").open()
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        pool.submit(lambda: server.accept()[0].close())
        with pytest.raises(HostUnavailableError, match="cannot reach"):
            make_host(address=f"127.0.0.1:{server.getsockname()[1]}").open()


def test_a_host_without_python_is_told_so(make_host):
    assert "needs Python 3.8" in refusal(make_host(python="/no/such/python"))


def test_an_older_python_is_told_so(make_host, monkeypatch):
    monkeypatch.undo()
    python = find_python("3.6") or pytest.skip("there is no Python 3.6 here")
    assert "older than 3.8" in refusal(make_host(python=python))


@pytest.fixture
def sudo_server():
    """A server whose mount namespace alone has the users "trusted", who may sudo, and "plain", who may not."""
    require_program("sudo", "sudo")
    if os.geteuid() or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("a private mount namespace needs root")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        users = f"trusted:*:61001:61001::{folder}:/bin/sh\nplain:*:61002:61002::{folder}:/bin/sh\n"
        users += f"seated:*:61003:61003::{folder}:/bin/sh\n"
        files = {
            "passwd": Path("/etc/passwd").read_text() + users,
            "hosts": f"127.0.0.1 localhost {socket.gethostname()}\n",
            "sudoers": "Defaults !pam_acct_mgmt, !pam_session, !syslog, !mail_no_user\n"
            "Defaults:seated requiretty\ntrusted, seated ALL=(root) NOPASSWD: /usr/bin/python3\n",
        }
        for file, text in files.items():
            (folder / file).write_text(text)
        mounts = "".join(f"mount --bind {shlex.quote(name)}/{file} /etc/{file} && " for file in files)
        prefix = ["unshare", "--mount", "sh", "-c", f'{mounts} exec "$@"', "sh"]
        xeon = FakeXeon(cpus=max(8, CORE + 1))
        with mounted(xeon, folder / "root"):
            server = Sshd(folder / "sshd", prefix=prefix)
            yield server, xeon
            server.kill()


def test_under_sudo_the_knobs_are_roots_and_the_benchmark_is_the_users(make_host, sudo_server):
    server, xeon = sudo_server

    def host_of(user, **table):
        table |= server.host_table() | {"address": f"{user}@127.0.0.1:{server.port}"}
        command = ["sh", "-c", 'test "$(id -u) $USER" = "61001 trusted"']
        return make_host(command, grid={"cache": "2:20"}, sysroot=xeon.sysroot, python="/usr/bin/python3", **table)

    before = xeon.state()
    host = host_of("trusted", sudo=True)
    assert not findings(host.open(), "missing")
    assert run_once(host, 4).profile.counts.sum() > 10
    assert xeon.state() != before
    host.close()
    assert xeon.state() == before
    assert "NOPASSWD" in refusal(host_of("plain", sudo=True))
    assert "!requiretty" in refusal(host_of("seated", sudo=True))
    missing = findings(host_of("plain").check(), "missing")
    assert "sudo = true" in missing["axis cache"]
    assert "state directory" in missing
