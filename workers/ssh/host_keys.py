"""Checking a server's key against known_hosts. There is no way to skip it."""

import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import paramiko

from workers.hosts.base import HostError
from workers.ssh.config import Hop


class KnownKey(NamedTuple):
    marker: str
    algorithm: str
    key: str
    file: str


def known_keys(hop: Hop) -> list[KnownKey]:
    return [entry for file in hop.known_hosts for entry in _entries(file, hop.known_as.lower())]


def preferred_algorithms(offered: tuple[str, ...], known: list[KnownKey]) -> list[str]:
    """A server has several keys, so ask first for those that are on file."""
    on_file = {entry.algorithm for entry in known if not entry.marker}
    return sorted(offered, key=lambda name: ("ssh-rsa" if name.startswith("rsa-") else name) not in on_file)


def verify(hop: Hop, key: paramiko.PKey, known: list[KnownKey]) -> None:
    markers = {entry.marker for entry in known if entry.key == key.get_base64()}
    shown = f"{key.get_name()} {key.fingerprint}"
    if "@revoked" in markers:
        raise HostError(f"the host key of {hop.known_as} ({shown}) is revoked. Give the host a new key.")
    if "" in markers:
        return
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
    matching = [
        pattern
        for pattern in patterns.lower().split(",")
        if re.fullmatch(re.escape(pattern.lstrip("!")).replace(r"\*", ".*").replace(r"\?", "."), name)
    ]
    return bool(matching) and not any(pattern.startswith("!") for pattern in matching)
