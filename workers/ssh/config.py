"""What ~/.ssh/config says about a host."""

import getpass
import glob
import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import paramiko

from workers.hosts.base import HostError
from workers.ssh.address import parse_address

MAX_DEPTH = 16
_DEFAULT_KEYS = ("~/.ssh/id_ed25519", "~/.ssh/id_ecdsa", "~/.ssh/id_rsa")
_DEFAULT_KNOWN_HOSTS = "~/.ssh/known_hosts ~/.ssh/known_hosts2"
# paramiko takes these criteria of Match, which it does not know, to be true of every host.
_UNJUDGED = {"tagged", "localnetwork", "command", "sessiontype", "version"}


@dataclass(frozen=True)
class Hop:
    """One server on the way to a host, or the host itself."""

    user: str
    host: str
    port: int
    keys: tuple[str, ...]
    only_these_keys: bool
    known_hosts: tuple[str, ...]
    known_as: str
    proxy_command: str | None

    def __str__(self) -> str:
        return f"{self.user}@{self.host}:{self.port}"


def route(address: str, config: str | None, key: str | None, known_hosts: str | None, depth: int = 0) -> list[Hop]:
    """The jump hosts in order, then the host. What the campaign says goes before the configuration file."""
    if depth > MAX_DEPTH:
        raise HostError(f"the ProxyJump of {address} goes round in a circle. Exempt the jump host: `ProxyJump none`.")
    hop, jumps = _resolve(address, config, key, known_hosts, is_jump=depth > 0)
    if not jumps:
        return [hop]
    first, *later = jumps
    before = route(first, config, key, known_hosts, depth + 1)
    return [*before, *(_resolve(jump, config, key, known_hosts, is_jump=True)[0] for jump in later), hop]


def _resolve(
    address: str, config: str | None, key: str | None, known_hosts: str | None, is_jump: bool
) -> tuple[Hop, list[str]]:
    """A jump host also gets the usual keys and known hosts, as it does from `ssh -i KEY`."""
    path = Path(config or "~/.ssh/config").expanduser()
    try:
        user, alias, port = parse_address(address)
        # The first value of an option wins, and %r and %p must see the address's own.
        given = [f"{name} {value}" for name, value in (("User", user), ("Port", port)) if value]
        lines = _inline_includes(path, alias, 0) if config or path.exists() else ()
        options = paramiko.SSHConfig.from_text("\n".join([*given, *lines])).lookup(alias)
        host, port = options["hostname"], int(options.get("port", 22))
        if not 0 < port < 65536:
            raise ValueError(f"there is no port {port}")
        files = shlex.split(options.get("userknownhostsfile", _DEFAULT_KNOWN_HOSTS).replace("%d", "~"))
        files += shlex.split(options.get("globalknownhostsfile", "/etc/ssh/ssh_known_hosts"))
    except (OSError, ValueError, paramiko.SSHException) as error:
        raise HostError(f"cannot use the SSH configuration {path}: {error}") from None
    keys = [key] if key else []
    keys += options.get("identityfile", [] if key and not is_jump else _DEFAULT_KEYS)
    if known_hosts:
        files = [known_hosts, *files] if is_jump else [known_hosts]
    hop = Hop(
        user=options.get("user") or getpass.getuser(),
        host=host,
        port=port,
        keys=tuple(map(os.path.expanduser, keys)),
        only_these_keys=options.get("identitiesonly", "no").lower() == "yes",
        known_hosts=tuple(map(os.path.expanduser, files)),
        known_as=options.get("hostkeyalias") or (host if port == 22 else f"[{host}]:{port}"),
        proxy_command=options.get("proxycommand"),
    )
    jumps = options.get("proxyjump", "none")
    return hop, [] if jumps.lower() == "none" else [jump.strip() for jump in jumps.split(",")]


def _inline_includes(path: Path, alias: str, depth: int, block: str = "Host *") -> Iterator[str]:
    """The file's lines with every Include that applies to `alias` filled in, which paramiko does not do."""
    if depth > MAX_DEPTH:
        raise ValueError(f"{path} includes itself")
    for line in path.read_text(errors="replace").splitlines():
        line = re.sub(r"\s+#[^\"']*$", "", line)
        keyword, *rest = re.split(r"[\s=]+", line.strip(), maxsplit=1)
        if keyword.lower() == "match" and _UNJUDGED.intersection(shlex.split(" ".join(rest).lower().replace("!", ""))):
            line = "Host !*"
        if keyword.lower() in ("host", "match"):
            block = line
        if keyword.lower() != "include":
            yield line
        elif "applies" in paramiko.SSHConfig.from_text(f"{block}\nApplies yes").lookup(alias):
            for pattern in shlex.split(" ".join(rest)):
                for included in sorted(glob.glob(str(Path("~/.ssh").expanduser() / os.path.expanduser(pattern)))):
                    yield from _inline_includes(Path(included), alias, depth + 1, block)
                    yield block
