"""Checking a server's key against known_hosts. There is no way to skip it."""

import base64
import os
import re
import shlex
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import paramiko
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import SSHCertificate, SSHCertificateType, load_ssh_public_identity

from workers.hosts.base import HostError
from workers.ssh.config.hops import Hop
from workers.ssh.key_files import CERTIFICATE_SUFFIX, KEY_FAULTS, certified_key, key_line, key_type, public_blob
from workers.ssh.patterns import matches

_AUTHORITY, _REVOKED = "@cert-authority", "@revoked"
_LISTED_KEY = re.compile(rb"^[ \t]*[^#\s]+\s+(AAAA[A-Za-z0-9+/]+=*)", re.MULTILINE)
# With these, ssh may accept a key that is not on file.
_OTHER_WAYS_TO_TRUST = ("KnownHostsCommand", "VerifyHostKeyDNS", "NoHostAuthenticationForLocalhost")


class KnownKey(NamedTuple):
    marker: str
    algorithm: str
    key: str
    file: str


def known_keys(hop: Hop, name: str | None = None) -> list[KnownKey]:
    files = [file for file in hop.known_hosts if file != "none"]
    return [entry for file in files for entry in _entries(file, (name or hop.known_as).lower())]


def _without_port(hop: Hop, known: list[KnownKey]) -> list[KnownKey]:
    """ssh also accepts a key that is filed under the bare name, if the name with its port has none."""
    if hop.key_alias or hop.port == 22 or any(not entry.marker for entry in known):
        return []
    return known_keys(hop, hop.host)


def preferred_algorithms(hop: Hop, offered: tuple[str, ...], known: list[KnownKey]) -> list[str]:
    """A server has several keys, so ask first for those that can be checked."""
    known = known + _without_port(hop, known)
    on_file = {entry.algorithm for entry in known if not entry.marker}
    plain = sorted(offered, key=lambda name: ("ssh-rsa" if name.startswith("rsa-") else name) not in on_file)
    has_authority = any(entry.marker == _AUTHORITY for entry in known)
    return [name + CERTIFICATE_SUFFIX for name in plain if has_authority] + plain


def verify(hop: Hop, key: paramiko.PKey, known: list[KnownKey]) -> None:
    usable = known + _without_port(hop, known)
    is_on_file = any(not entry.marker and entry.key == key.get_base64() for entry in usable)
    is_marked_revoked = any(entry.marker == _REVOKED and _plain_key(entry.key) == key.asbytes() for entry in usable)
    shown = f"{key.get_name()} {key.fingerprint}"
    certificate = key.public_blob.key_blob if key.public_blob else None
    if is_marked_revoked or _is_listed_as_revoked(hop, key, certificate):
        raise HostError(f"the host key of {hop.known_as} ({shown}) is revoked. Give the host a new key.")
    fault = _certificate_fault(hop, certificate, usable) if certificate else None
    if is_on_file or (certificate and not fault):
        return
    if fault:
        raise HostError(f"the host certificate of {hop.known_as} ({shown}) {fault}. Have the host's key signed again.")
    if name := _other_way_to_trust(hop):
        shown += f"; genprof does not follow {name}"
    others = [entry for entry in known if not entry.marker]
    if others:
        forget = shlex.join(["ssh-keygen", "-R", hop.known_as, "-f", others[0].file])
        raise HostError(
            f"the host key of {hop.known_as} has changed to {shown}; someone may be intercepting the connection. "
            f"If the host was reinstalled, run `{forget}` and log in once with ssh."
        )
    file = hop.known_hosts[0]
    if file in (os.devnull, "none"):
        raise HostError(
            f"the host key of {hop.known_as} ({shown}) is unknown, because UserKnownHostsFile is {file}. "
            "Name a file for it as the host's `known_hosts`."
        )
    # ssh-keyscan would know neither a HostKeyAlias nor a jump host, and might fetch another key than the one shown.
    accept = f"echo {shlex.quote(f'{hop.known_as} {key.get_name()} {key.get_base64()}')} >> {shlex.quote(file)}"
    raise HostError(
        f"the host key of {hop.known_as} ({shown}) is unknown: it is not in {file}. "
        f"Compare that fingerprint with the host's own, then log in once with ssh, or run `{accept}`."
    )


def _other_way_to_trust(hop: Hop) -> str | None:
    strictness = hop.options.get("stricthostkeychecking", ["ask"])[0].lower()
    if strictness not in ("ask", "yes", "true"):
        return "StrictHostKeyChecking"
    return next(filter(hop.setting, _OTHER_WAYS_TO_TRUST), None)


def _certificate_fault(hop: Hop, blob: bytes, known: list[KnownKey]) -> str | None:
    try:
        certificate = load_ssh_public_identity(key_line(blob))
        assert isinstance(certificate, SSHCertificate)
        certificate.verify_cert_signature()
    except (InvalidSignature, *KEY_FAULTS):
        return "has no valid signature"
    authority = public_blob(certificate.signature_key())
    markers = {entry.marker for entry in known if entry.key == base64.b64encode(authority).decode()}
    name = (hop.key_alias or hop.host).lower()
    if _REVOKED in markers:
        raise HostError(f"the authority that signed the host key of {hop.known_as} is revoked. Have it signed again.")
    if _AUTHORITY not in markers:
        return f"is signed by no {_AUTHORITY} on file"
    # The signature follows the authority's key, and starts with its algorithm.
    algorithm = key_type(paramiko.Message(blob.rpartition(len(authority).to_bytes(4) + authority)[2]).get_binary())
    if algorithm == "ssh-rsa" and algorithm not in (hop.setting("CASignatureAlgorithms") or "").split(","):
        return "is signed with SHA-1, which CASignatureAlgorithms does not allow"
    if certificate.type is not SSHCertificateType.HOST or certificate.critical_options:
        return "is no plain host certificate"
    if not certificate.valid_after <= time.time() < certificate.valid_before:
        return "has expired, or is not valid yet"
    principals = [principal.decode(errors="replace") for principal in certificate.valid_principals]
    if principals and not matches(principals, name):
        return f"is not for the name {name}"
    return None


def _is_listed_as_revoked(hop: Hop, key: paramiko.PKey, certificate: bytes | None) -> bool:
    """RevokedHostKeys names a file of public keys, or a revocation list that only ssh-keygen reads."""
    if not hop.revoked_keys:
        return False
    try:
        content = Path(hop.revoked_keys).read_bytes()
        if content.startswith(b"SSHKRL"):
            query = ["ssh-keygen", "-Q", "-f", hop.revoked_keys, "/dev/stdin"]
            line = key_line(certificate or key.asbytes())
            return subprocess.run(query, input=line, capture_output=True).returncode != 0
    except OSError as error:
        raise HostError(f"cannot check RevokedHostKeys: {error.filename}: {error.strerror}. Correct it.") from None
    # A certificate holds its authority's key as it is.
    listed = filter(None, (_plain_key(text.decode()) for text in _LISTED_KEY.findall(content)))
    return any(blob == key.asbytes() or blob in (certificate or b"") for blob in listed)


def _plain_key(text: str) -> bytes | None:
    """To revoke a certificate in a list of keys is to revoke its key."""
    with suppress(ValueError):
        return certified_key(blob := base64.b64decode(text)) or blob
    return None


def _entries(file: str, name: str) -> Iterator[KnownKey]:
    # paramiko's own reader knows neither patterns nor markers, and stops at a line that it cannot parse.
    try:
        lines = Path(file).read_text(errors="replace").splitlines()
    except FileNotFoundError:
        return
    except OSError as error:
        raise HostError(f"cannot read {file}: {error.strerror}") from None
    for line in lines:
        fields = line.split()
        marker = fields.pop(0) if fields and fields[0].startswith("@") else ""
        if len(fields) >= 3 and not fields[0].startswith("#") and _matches(fields[0], name):
            yield KnownKey(marker, fields[1], fields[2], file)


def _matches(patterns: str, name: str) -> bool:
    if patterns.startswith("|1|"):
        try:
            return bool(paramiko.HostKeys.hash_host(name, patterns) == patterns)
        except (ValueError, AssertionError):
            return False
    return matches(patterns.lower().split(","), name)
