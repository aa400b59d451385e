"""A loopback relay that can fall silent, as a pulled cable does: nothing arrives and nothing is closed."""

import select
import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._target_port = target_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self._peers, self._cut = {}, set()
        self._stopping = False
        self._thread = threading.Thread(target=self._forward, daemon=True)
        self._thread.start()

    def fall_silent(self):
        """Stop forwarding on the present connections. New ones still work."""
        self._cut = set(self._peers)

    def close(self):
        self._stopping = True
        self._thread.join()
        for end in (self._server, *self._peers):
            end.close()

    def _forward(self):
        ended = set()
        while not self._stopping:
            for end in select.select([self._server, *(set(self._peers) - self._cut - ended)], [], [], 0.05)[0]:
                if end is self._server:
                    near, far = end.accept()[0], socket.create_connection(("127.0.0.1", self._target_port))
                    self._peers |= {near: far, far: near}
                elif end not in self._cut and not self._pass_on(end):
                    ended.add(end)

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(1 << 16):
                self._peers[end].sendall(data)
                return True
            self._peers[end].shutdown(socket.SHUT_WR)
        return False
