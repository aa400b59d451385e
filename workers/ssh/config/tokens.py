"""Filling in `%h`, `${VARIABLE}` and `~`, which `ssh -G` leaves in most options."""

import getpass
import hashlib
import os
import re
import socket

from workers.ssh.config.home import ssh_home


class Tokens:
    """Both methods raise ValueError for what they cannot fill in."""

    def __init__(self, alias: str, host: str, port: int, user: str, key_alias: str | None, jump: str) -> None:
        local = socket.gethostname()
        self._values = {
            "%": "%",
            "C": hashlib.sha1(f"{local}{host}{port}{user}{jump}".encode(), usedforsecurity=False).hexdigest(),
            "d": str(ssh_home()),
            "h": host,
            "i": str(os.getuid()),
            "j": jump,
            "k": key_alias or alias,
            "L": local.partition(".")[0],
            "l": local,
            "n": alias,
            "p": str(port),
            "r": user,
            "u": getpass.getuser(),
        }

    def in_command(self, command: str) -> str:
        """Variables are left to the shell."""
        return re.sub("%(.)", self._value, command)

    def in_path(self, path: str) -> str:
        path = f"%d{path[1:]}" if path.startswith("~/") else os.path.expanduser(path)
        return re.sub(r"%(.)|\$\{(\w+)\}", self._value, path)

    def _value(self, token: re.Match[str]) -> str:
        value = self._values.get(token[1]) if token[1] else os.environ.get(token[2])
        if value is None:
            raise ValueError(f"{token[0]} in {token.string} has no value here")
        return value
