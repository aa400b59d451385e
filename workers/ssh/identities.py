"""The keys and certificates to offer a server, in ssh's order. Keys are read here and go nowhere else."""

import base64
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from paramiko import PublicBlob

from workers.ssh.config.hops import Hop
from workers.ssh.key_agent import agent_signature, held_keys
from workers.ssh.key_files import (
    CERTIFICATE_SUFFIX,
    KEY_FAULTS,
    Signer,
    certified_key,
    key_type,
    read_private,
    read_public,
)


@dataclass(frozen=True)
class Identity:
    """A key or a certificate, with what paramiko asks of a key during a login."""

    name: str
    blob: bytes
    sign: Signer

    @property
    def public_blob(self) -> PublicBlob:
        return PublicBlob(key_type(self.blob), self.blob)

    def sign_ssh_data(self, data: bytes, algorithm: str) -> bytes:
        signed_as = algorithm.replace(CERTIFICATE_SUFFIX, "@openssh.com" if algorithm.startswith("sk-") else "")
        return self.sign(data, signed_as)


def identities(hop: Hop, notes: list[str]) -> list[Identity]:
    """`notes` receives what is wrong with those that cannot be used."""
    held = _agent_signers(hop, notes)
    signers = dict(held)
    first = dict(_key_and_certificate(hop.first_key, signers, notes, named=True)) if hop.first_key else {}
    listed: dict[bytes, str] = {}
    for path in hop.keys:
        listed |= _key_and_certificate(path, signers, notes, named="/.ssh/id_" not in path)
    for path in hop.certificates:
        if blob := read_public(path):
            listed[blob] = path
        else:
            notes.append(f"CertificateFile {path} cannot be read")
    in_agent = {blob: name for blob, name in listed.items() if blob in held}
    others = {} if hop.only_these_keys else {blob: f"ssh-agent's key {_fingerprint(blob)}" for blob in held}
    # A server hangs up after a few refusals, so the order matters.
    names = first | listed
    found = []
    for blob in first | in_agent | others | listed:
        name = names.get(blob) or others[blob]
        if sign := signers.get(blob) or signers.get(certified_key(blob) or b""):
            found.append(Identity(name, blob, sign))
        elif key_type(blob).endswith(CERTIFICATE_SUFFIX):
            notes.append(f"the private key of {name} is neither listed nor in ssh-agent")
    return found


def _agent_signers(hop: Hop, notes: list[str]) -> dict[bytes, Signer]:
    try:
        return {blob: partial(agent_signature, hop.agent, blob) for blob in held_keys(hop.agent)} if hop.agent else {}
    except OSError as error:
        notes.append(f"the ssh-agent at {hop.agent} does not answer ({error.strerror or error})")
        return {}


def _key_and_certificate(
    path: str, signers: dict[bytes, Signer], notes: list[str], named: bool
) -> Iterator[tuple[bytes, str]]:
    """Each with its file. The key's signer joins `signers`. Only a `named` key is missed when it is absent."""
    try:
        public, sign = read_private(path)
        signers[public] = sign
        yield public, path
    except (OSError, *KEY_FAULTS) as error:
        shown = read_public(path) or read_public(f"{path}.pub")
        if shown:
            yield shown, path
        if not isinstance(error, OSError) and shown not in signers:
            # The library's own message may quote the file.
            notes.append(f"{path} needs a passphrase or a security key (use ssh-add for either), or is no private key")
        elif isinstance(error, OSError) and (named or not isinstance(error, FileNotFoundError)):
            notes.append(f"{path}: {error.strerror}")
    if certificate := read_public(f"{path}-cert.pub"):
        yield certificate, f"{path}-cert.pub"


def _fingerprint(blob: bytes) -> str:
    return "SHA256:" + base64.b64encode(hashlib.sha256(blob).digest()).decode().rstrip("=")
