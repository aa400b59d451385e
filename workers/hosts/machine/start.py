"""Starting the agent's interpreter, here or over SSH, and the code that is sent to it."""

import json
import os
import shlex
import socket
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Protocol

from workers.hosts.machine.settings import LocalHostSettings, SshHostSettings

# A local agent gets about what a login would, and none of Ray's or MLflow's variables.
_LOGIN_VARIABLES = ("HOME", "PATH", "USER", "LOGNAME", "SHELL", "LANG", "TMPDIR", "LD_LIBRARY_PATH")


class Streams(Protocol):
    """The standard streams of a running command. Reads block, and return nothing at the end."""

    def write(self, data: bytes) -> None: ...
    def read(self) -> bytes: ...
    def read_stderr(self) -> bytes: ...
    def close(self) -> None: ...


class LocalCommand:
    def __init__(self, command: str) -> None:
        self._data, their_data = socket.socketpair()
        self._errors, their_errors = socket.socketpair()
        # In the background, so that it is no child of a Ray worker: Ray kills those before they can restore the host.
        with their_data, their_errors:
            subprocess.run(
                ["/bin/sh", "-c", f"{command} <&1 &"],
                stdin=subprocess.DEVNULL,
                stdout=their_data.fileno(),
                stderr=their_errors.fileno(),
                env={name: os.environ[name] for name in _LOGIN_VARIABLES if name in os.environ},
                start_new_session=True,
                check=True,
            )

    def write(self, data: bytes) -> None:
        self._data.sendall(data)

    def read(self) -> bytes:
        return self._data.recv(1 << 16)

    def read_stderr(self) -> bytes:
        return self._errors.recv(1 << 16)

    def close(self) -> None:
        for end in (self._data, self._errors):
            with end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def start_interpreter(settings: LocalHostSettings | SshHostSettings) -> Streams:
    """Start a Python that runs the `upload` written to it. No text of a benchmark is ever on this command line."""
    python = settings.python or (sys.executable if settings.kind == "local" else "python3")
    bootstrap = (
        'import sys; sys.version_info < (3, 8) and sys.exit("this Python is older than 3.8"); '
        f"exec(sys.stdin.buffer.read({len(_loader())}))"
    )
    program = "~/" + shlex.quote(python[2:]) if python.startswith("~/") else shlex.quote(python)
    arguments = shlex.join(["-I", "-S", "-B", "-X", "utf8", "-c", bootstrap, "genprof-agent"])
    command = f"{'sudo -n -- ' if settings.sudo else ''}{program} {arguments}"
    if isinstance(settings, LocalHostSettings):
        return LocalCommand(command)
    from workers.ssh.config.hops import route
    from workers.ssh.connection import SshCommand

    hops = route(settings.address, settings.ssh_config, settings.key, settings.known_hosts)
    return SshCommand(hops, f"exec {command}", timeout=max(settings.silence, 10))


@cache
def upload() -> bytes:
    sources = {"workers.__init__": "", **dict(_sources(files("workers.agent"), "workers.agent"))}
    packed = zlib.compress(json.dumps(sources).encode())
    return b"%s%d\n%s" % (_loader(), len(packed), packed)


@cache
def _loader() -> bytes:
    return files("workers.agent").joinpath("loader.py").read_bytes()


def _sources(folder: Traversable, package: str) -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _sources(entry, f"{package}.{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{package}.{entry.name.removesuffix('.py')}", entry.read_text(encoding="utf-8")
