"""A client of ssh-agent. paramiko's knows no other socket than $SSH_AUTH_SOCK, and cannot offer a certificate."""

import socket
from contextlib import suppress

from paramiko import Message

# From the agent's protocol, draft-miller-ssh-agent.
_LIST, _LISTED, _SIGN, _SIGNED = b"\x0b", b"\x0c", b"\x0d", b"\x0e"
_HASH_FLAGS = {"rsa-sha2-256": 2, "rsa-sha2-512": 4}
# Long enough to confirm a signature, or to touch a token.
_SECONDS = 60


def held_keys(agent: str) -> list[bytes]:
    """The public keys and certificates that the agent at this socket holds. Raises OSError."""
    answer = _ask(agent, _LIST)
    keys = []
    for _ in range(answer.get_int() if answer.get_byte() == _LISTED else 0):
        keys.append(answer.get_binary())
        answer.get_binary()  # The key's comment.
    return keys


def agent_signature(agent: str, key: bytes, data: bytes, algorithm: str) -> bytes:
    """Empty if the agent will not sign. The server then refuses this key, and the next one is tried."""
    request = Message().add_string(key).add_string(data).add_int(_HASH_FLAGS.get(algorithm, 0))
    with suppress(OSError):
        answer = _ask(agent, _SIGN + request.asbytes())
        if answer.get_byte() == _SIGNED:
            return bytes(answer.get_binary())
    return b""


def _ask(agent: str, request: bytes) -> Message:
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_SECONDS)
        link.connect(agent)
        link.sendall(len(request).to_bytes(4) + request)
        with link.makefile("rb") as stream:
            return Message(stream.read(int.from_bytes(stream.read(4))))
