"""A real OpenSSH server on loopback, with its own keys and configuration."""

import getpass
import os
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.system import family, free_port, require_program


def make_key(path, kind="ed25519", passphrase=""):
    subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", passphrase, "-C", "test", "-f", path], check=True)
    return path


def public_half(key):
    return Path(f"{key}.pub").read_text()


class Sshd:
    """`options` are further lines of sshd_config. The server lets the present user in with `key`."""

    def __init__(self, folder, *options, prefix=()):
        self._command = [*prefix, require_program("sshd", "openssh-server")]
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self.user = folder, free_port(), getpass.getuser()
        self.key, self.host_key = make_key(folder / "client_key"), make_key(folder / "host_key")
        self.known_hosts, self.authorized_keys = folder / "known_hosts", folder / "authorized_keys"
        self.known_hosts.write_text(f"[127.0.0.1]:{self.port} {public_half(self.host_key)}")
        self.authorized_keys.write_text(public_half(self.key))
        (folder / "ssh_config").touch()
        lines = [
            *options,
            f"ListenAddress 127.0.0.1:{self.port}",
            f"HostKey {self.host_key}",
            f"AuthorizedKeysFile {self.authorized_keys}",
            # An empty home keeps the user's own login scripts out of the tests.
            f"SetEnv HOME={folder}",
            "PidFile none",
            "StrictModes no",
            "UsePAM no",
            "PermitUserRC no",
            "PasswordAuthentication no",
            "MaxStartups 100",
        ]
        (folder / "sshd_config").write_text("\n".join(lines) + "\n")
        self.start()

    @property
    def address(self):
        return f"{self.user}@127.0.0.1:{self.port}"

    def host_table(self):
        """The keys of a [[hosts]] table that reach this server."""
        files = {"key": self.key, "known_hosts": self.known_hosts, "ssh_config": self.folder / "ssh_config"}
        return {"kind": "ssh", "address": self.address, **{name: str(path) for name, path in files.items()}}

    def start(self):
        command = [*self._command, "-D", "-f", str(self.folder / "sshd_config"), "-E", str(self.folder / "log")]
        if os.geteuid() == 0:
            # Started by root, sshd confines logins to this empty folder, which its service would create.
            os.makedirs("/run/sshd", mode=0o755, exist_ok=True)
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
                return
            time.sleep(0.01)
        raise RuntimeError(f"sshd did not start; see {self.folder / 'log'}")

    def kill(self):
        """Kill the server and its connections, but not the commands that they started."""
        if self.process.poll() is None:
            for child in family(self.process.pid):
                with suppress(psutil.NoSuchProcess):
                    if child.name().startswith("sshd"):
                        child.kill()
            self.process.kill()
        self.process.wait()
