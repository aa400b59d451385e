"""Messages between the agent and its controller. Each learns of the other's death from the closed socket."""

from __future__ import annotations

import json
import socket
from contextlib import suppress
from typing import Any


class Channel:
    def __init__(self, end: socket.socket) -> None:
        self._socket, self._unfinished = end, bytearray()
        self.hung_up = False

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, kind: str, *values: Any) -> None:
        with suppress(ConnectionError):
            self._socket.sendall(json.dumps([kind, *values]).encode() + b"\n")

    def receive(self) -> list[list[Any]]:
        """The whole messages that have come, each as its kind and its values. Call it when there is input."""
        chunk = b""
        with suppress(ConnectionError):
            chunk = self._socket.recv(1 << 18)
        self.hung_up = not chunk
        self._unfinished += chunk
        if b"\n" not in chunk:
            return []
        *lines, self._unfinished = self._unfinished.split(b"\n")
        return [json.loads(line) for line in lines]

    def close(self) -> None:
        self._socket.close()
