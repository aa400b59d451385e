"""Logging in, and naming the setting to blame where ssh can and genprof cannot."""

import os
from collections.abc import Iterator

import paramiko

from workers.hosts.base import HostError, HostUnavailableError
from workers.ssh.config.hops import Hop
from workers.ssh.identities import identities


def log_in(transport: paramiko.Transport, hop: Hop) -> None:
    methods = _server_methods(transport, hop)
    notes: list[str] = [] if "publickey" in methods else [f"the server takes no key, only {', '.join(methods)}"]
    for identity in identities(hop, notes) if "publickey" in methods else ():
        try:
            if more := transport.auth_publickey(hop.user, identity):
                notes.append(f"after {identity.name}, the server's AuthenticationMethods asks for {', '.join(more)}")
        except paramiko.SSHException as error:
            # A server hangs up after too many keys; before any was refused, it is the link that failed.
            if "timeout" in str(error) or not (transport.is_active() or any("was refused" in note for note in notes)):
                raise _gone_quiet(hop) from None
            notes.append(f"{identity.name} was refused")
        if transport.is_authenticated() or not transport.is_active():
            break
    if not transport.is_authenticated():
        raise HostError(
            f"cannot log in to {hop}: {'; '.join(notes) or 'there is no key to try'}. "
            + "".join(f"ssh may log in through {name}, which genprof cannot use. " for name in _unused(hop, methods))
            + "Set the host's `key`, or load one with ssh-add, and authorise it with "
            f"`ssh-copy-id -p {hop.port} {hop.user}@{hop.host}`."
        )


def _server_methods(transport: paramiko.Transport, hop: Hop) -> list[str]:
    """Empty if the server lets the user in without any."""
    try:
        return list(transport.auth_none(hop.user))
    except paramiko.BadAuthenticationType as refusal:
        return list(refusal.allowed_types)
    except paramiko.SSHException:
        raise _gone_quiet(hop) from None


def _gone_quiet(hop: Hop) -> HostUnavailableError:
    return HostUnavailableError(f"{hop} stopped answering during the login")


def _unused(hop: Hop, methods: list[str]) -> Iterator[str]:
    ways = {"GSSAPIAuthentication": "gssapi-with-mic", "HostbasedAuthentication": "hostbased"}
    yield from (name for name, method in ways.items() if hop.setting(name) and method in methods)
    if hop.setting("PKCS11Provider"):
        yield "PKCS11Provider"
    if os.path.exists(hop.setting("ControlPath") or ""):
        yield "the open connection at its ControlPath"
