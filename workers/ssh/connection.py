"""One command on a host, over SSH."""

import logging
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Any

import paramiko

from workers.hosts.base import HostError, HostUnavailableError
from workers.ssh.config.hops import Hop
from workers.ssh.host_keys import known_keys, preferred_algorithms, verify
from workers.ssh.login import log_in
from workers.ssh.proxy import Proxy

# Every fault is reported once, as an error. paramiko would also log it, with a traceback.
logging.getLogger("paramiko").addHandler(logging.NullHandler())
logging.getLogger("paramiko").propagate = False

_LINK_ERRORS = (OSError, EOFError, paramiko.SSHException)
_ALGORITHM_SETTINGS = {"kex": "KexAlgorithms", "cipher": "Ciphers", "mac": "MACs", "host key": "HostKeyAlgorithms"}


class SshCommand:
    def __init__(self, hops: list[Hop], command: str, timeout: float) -> None:
        self._open = ExitStack()
        self._proxy: Proxy | None = None
        transport = None
        try:
            for hop in hops:
                transport = self._connect(hop, transport, timeout)
            assert transport is not None
            self._channel = transport.open_session(timeout=timeout)
            # paramiko waits without limit for the answer to a command.
            watchdog = threading.Timer(timeout, self.close)
            watchdog.daemon = True
            watchdog.start()
            self._channel.exec_command(command)
            watchdog.cancel()
        except paramiko.ssh_exception.IncompatiblePeer as error:
            self.close()
            setting = next((name for words, name in _ALGORITHM_SETTINGS.items() if words in str(error)), "algorithms")
            raise HostError(
                f"{hop} allows no {setting} that paramiko, genprof's SSH library, has. Allow one in its sshd_config."
            ) from None
        except _LINK_ERRORS as error:
            self.close()
            reason = str(error) or "the connection was closed"
            if self._proxy:
                reason += f" (its ProxyCommand said: {self._proxy.complaint or 'nothing'})"
            raise HostUnavailableError(f"cannot reach {hop}: {reason}") from None
        except HostError:
            self.close()
            raise

    def write(self, data: bytes) -> None:
        try:
            self._channel.sendall(data)
        except _LINK_ERRORS as error:
            raise BrokenPipeError(str(error)) from None

    def read(self) -> bytes:
        return self._channel.recv(1 << 16)

    def read_stderr(self) -> bytes:
        return self._channel.recv_stderr(1 << 16)

    def close(self) -> None:
        with suppress(*_LINK_ERRORS):
            self._open.close()

    def _connect(self, hop: Hop, through: paramiko.Transport | None, timeout: float) -> paramiko.Transport:
        known = known_keys(hop)
        link = self._dial(hop, through, timeout)
        self._open.callback(link.close)
        transport = paramiko.Transport(link)
        self._open.callback(transport.close)
        transport.banner_timeout = transport.auth_timeout = timeout
        security = transport.get_security_options()
        security.key_types = preferred_algorithms(hop, security.key_types, known)
        transport.start_client(timeout=timeout)
        if not transport.initial_kex_done:
            raise TimeoutError(f"no SSH handshake within {timeout:g} s")
        verify(hop, transport.get_remote_server_key(), known)
        log_in(transport, hop)
        return transport

    def _dial(self, hop: Hop, through: paramiko.Transport | None, timeout: float) -> Any:
        if through is not None:
            return through.open_channel("direct-tcpip", (hop.host, hop.port), ("127.0.0.1", 0), timeout=timeout)
        if hop.proxy_command:
            self._proxy = Proxy(hop.proxy_command, timeout)
            self._open.callback(self._proxy.close)
            return self._proxy.link
        return _open_socket(hop, timeout)


def _open_socket(hop: Hop, timeout: float) -> socket.socket:
    try:
        addresses = socket.getaddrinfo(hop.host, hop.port, hop.family, socket.SOCK_STREAM)
    except UnicodeError:
        raise HostError(f"{hop.host!r} is no host name. Correct `address`, or the alias's HostName.") from None
    source, faults = (hop.bind_address, 0) if hop.bind_address else None, []
    for *_, address in addresses:
        try:
            link = socket.create_connection((str(address[0]), hop.port), timeout, source)
        except OSError as error:
            faults.append(error)
        else:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return link
    raise faults[-1]
