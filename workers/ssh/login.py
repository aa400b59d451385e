"""Logging in with a key file or through ssh-agent. Keys are read here and go nowhere else."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path

import paramiko

from workers.hosts.base import HostError, HostUnavailableError
from workers.ssh.config import Hop


def log_in(transport: paramiko.Transport, hop: Hop) -> None:
    notes: list[str] = []
    refused = 0
    with closing(_keys(hop, notes)) as keys:
        for name, key in keys:
            try:
                transport.auth_publickey(hop.user, key)
            except paramiko.SSHException as error:
                # A server hangs up after too many keys; before any was refused, it is the link that failed.
                if "timeout" in str(error) or not (refused or transport.is_active()):
                    raise HostUnavailableError(f"{hop} stopped answering during the login") from None
            if transport.is_authenticated():
                return
            refused += 1
            notes.append(f"{name} was refused")
            if not transport.is_active():
                break
    raise HostError(
        f"cannot log in to {hop}: {'; '.join(notes) or 'there is no key to try'}. Set the host's `key`, or load one "
        f"with ssh-add, and authorise it with `ssh-copy-id -p {hop.port} {hop.user}@{hop.host}`."
    )


def _keys(hop: Hop, notes: list[str]) -> Generator[tuple[str, paramiko.PKey], None, None]:
    locked = []
    for path in hop.keys:
        try:
            key = paramiko.PKey.from_path(path)
        except OSError as error:
            notes.append(f"{path}: {error.strerror}")
        # The libraries raise many types here, and their messages may quote the file.
        except Exception:
            locked.append(path)
            notes.append(
                f"{path} needs a passphrase or is in PKCS#8 form (use ssh-add for either), or is no private key"
            )
        else:
            yield path, key
    wanted = set(_public_halves(locked))
    with suppress(paramiko.SSHException), closing(paramiko.Agent()) as agent:
        for key in sorted(agent.get_keys(), key=lambda key: key.get_base64() not in wanted):
            if key.get_base64() in wanted or not hop.only_these_keys:
                yield f"ssh-agent's key {key.fingerprint}", key


def _public_halves(paths: list[str]) -> Iterator[str]:
    for path in paths:
        with suppress(OSError, ValueError, IndexError):
            yield Path(path.removesuffix(".pub") + ".pub").read_text().split()[1]
