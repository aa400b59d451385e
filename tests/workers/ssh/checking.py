"""What the SSH tests share."""

import os
import subprocess
import tempfile
from contextlib import contextmanager

import pytest

from tests.system import wait_until
from tests.workers.machines import findings
from workers.hosts.base import HostError, HostUnavailableError


def refusal(host):
    """The message of a fault that retrying would not cure."""
    with pytest.raises(HostError) as caught:
        host.check()
    assert not isinstance(caught.value, HostUnavailableError), caught.value
    return str(caught.value)


def works(host):
    return "agent" in findings(host.check(), "ok")


def alias(name, server, *more):
    lines = ["HostName 127.0.0.1", f"Port {server.port}  # a remark", f"IdentityFile {server.key}", *more]
    return "\n  ".join([f"Host {name}", *lines]) + "\n"


@contextmanager
def ssh_agent(*keys):
    """The socket of an agent that holds these keys."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/agent"
        with subprocess.Popen(["ssh-agent", "-D", "-a", path], stdout=subprocess.DEVNULL) as agent:
            try:
                wait_until(lambda: os.path.exists(path), "ssh-agent")
                subprocess.run(["ssh-add", "-q", *keys], check=True, env={**os.environ, "SSH_AUTH_SOCK": path})
                yield path
            finally:
                agent.terminate()
