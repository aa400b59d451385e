"""A ProxyCommand behind a socket. paramiko's own never notices that the command has ended, and spins."""

import os
import socket
import subprocess
import tempfile


class Proxy:
    def __init__(self, command: str, timeout: float) -> None:
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115
        self.link, theirs = socket.socketpair()
        self.link.settimeout(timeout)
        with theirs:
            end = theirs.fileno()
            self._process = subprocess.Popen(
                [os.environ.get("SHELL") or "sh", "-c", f"exec {command}"], stdin=end, stdout=end, stderr=self._stderr
            )
        self.complaint = ""

    def close(self) -> None:
        self.link.close()
        self._process.kill()
        self._process.wait()
        with self._stderr:
            self._stderr.seek(0)
            self.complaint = self._stderr.read(1000).decode(errors="replace").strip()
