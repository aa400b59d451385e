"""From a host's address to the servers on the way to it, each with its settings."""

import os
import shutil
import socket
from dataclasses import dataclass

from workers.hosts.base import HostError
from workers.ssh.address import parse_address
from workers.ssh.config.openssh import Options, ask_ssh
from workers.ssh.config.plain import MAX_DEPTH, read_without_ssh
from workers.ssh.config.tokens import Tokens

_OFF = ("no", "false", "none")
_FAMILIES = {"inet": socket.AF_INET, "inet6": socket.AF_INET6}
# To ignore one of these would be to take another way to the host than ssh does.
_REFUSED = ("ProxyUseFdpass", "BindInterface")


@dataclass(frozen=True)
class Hop:
    """One server on the way to a host, or the host itself."""

    user: str
    host: str
    port: int
    family: socket.AddressFamily
    bind_address: str | None
    proxy_command: str | None
    # The campaign's key, which is tried first, and the configuration's.
    first_key: str | None
    keys: tuple[str, ...]
    certificates: tuple[str, ...]
    only_these_keys: bool
    agent: str | None
    known_hosts: tuple[str, ...]
    key_alias: str | None
    revoked_keys: str | None
    options: Options

    def __str__(self) -> str:
        return f"{self.user}@{self.host}:{self.port}"

    @property
    def known_as(self) -> str:
        return self.key_alias or (self.host if self.port == 22 else f"[{self.host}]:{self.port}")

    def setting(self, name: str) -> str | None:
        return _setting(self.options, name)


def route(address: str, config: str | None, key: str | None, known_hosts: str | None, depth: int = 0) -> list[Hop]:
    """The jump hosts in order, then the host. What the campaign says goes before the configuration file."""
    if depth > MAX_DEPTH:
        raise HostError(f"the ProxyJump of {address} goes round in a circle. Exempt the jump host: `ProxyJump none`.")
    hop = _resolve(address, config, key, known_hosts, is_jump=depth > 0)
    if not (jumps := hop.setting("ProxyJump")):
        return [hop]
    tokens = Tokens(parse_address(address).host, hop.host, hop.port, hop.user, hop.key_alias, "")
    try:
        first, *later = map(str.strip, tokens.in_command(jumps).split(","))
    except ValueError as error:
        raise HostError(f"cannot use the ProxyJump of {address}: {error}. Correct it.") from None
    before = route(first, config, key, known_hosts, depth + 1)
    return [*before, *(_resolve(jump, config, key, known_hosts, is_jump=True) for jump in later), hop]


def _setting(options: Options, name: str) -> str | None:
    """The value of an option, unless it is absent or turned off."""
    value = next(iter(options.get(name.lower(), ())), "none")
    return None if value.lower() in _OFF else value


def _resolve(address: str, config: str | None, key: str | None, known_hosts: str | None, is_jump: bool) -> Hop:
    """A jump host also gets the usual keys and known hosts, as it does from `ssh -i KEY`."""
    config = config and os.path.expanduser(config)
    try:
        parsed, usual_keys, ssh = parse_address(address), is_jump or not key, shutil.which("ssh")
        options = ask_ssh(ssh, parsed, config, usual_keys) if ssh else read_without_ssh(parsed, config, usual_keys)
        return _hop(parsed.host, options, key, known_hosts, is_jump)
    except (OSError, ValueError) as error:
        reason = str(error).rstrip(".")
        raise HostError(f"cannot use the SSH configuration {config or '~/.ssh/config'}: {reason}.") from None


def _hop(alias: str, options: Options, key: str | None, known_hosts: str | None, is_jump: bool) -> Hop:
    for name in _REFUSED:
        if _setting(options, name):
            raise ValueError(f"genprof cannot follow {name}. Reach {alias} through a plain ProxyCommand instead")
    host, port, user = options["hostname"][0], int(options["port"][0]), options["user"][0]
    if not 0 < port < 65536:
        raise ValueError(f"there is no port {port}")
    key_alias, proxy = _setting(options, "HostKeyAlias"), _setting(options, "ProxyCommand")
    tokens = Tokens(alias, host, port, user, key_alias, _setting(options, "ProxyJump") or "")

    def paths(name: str) -> tuple[str, ...]:
        return tuple(tokens.in_path(path) for path in options.get(name, ()) if path.lower() != "none")

    files = (*(paths("userknownhostsfile") or ["none"]), *paths("globalknownhostsfile"))
    if known_hosts:
        files = (os.path.expanduser(known_hosts), *(files if is_jump else ()))
    return Hop(
        user=user,
        host=host,
        port=port,
        family=_FAMILIES.get(_setting(options, "AddressFamily") or "", socket.AF_UNSPEC),
        bind_address=_setting(options, "BindAddress"),
        proxy_command=proxy and tokens.in_command(proxy),
        first_key=key and os.path.expanduser(key),
        keys=paths("identityfile"),
        certificates=paths("certificatefile"),
        only_these_keys=bool(_setting(options, "IdentitiesOnly")),
        agent=_agent_socket(options.get("identityagent", ["SSH_AUTH_SOCK"])[0], tokens),
        known_hosts=files,
        key_alias=key_alias,
        revoked_keys=next(iter(paths("revokedhostkeys")), None),
        options=options,
    )


def _agent_socket(setting: str, tokens: Tokens) -> str | None:
    """IdentityAgent is "none", a variable's name, or a path."""
    if setting == "SSH_AUTH_SOCK" or (setting.startswith("$") and setting[1:].isidentifier()):
        return os.environ.get(setting.removeprefix("$"))
    return None if setting.lower() == "none" else tokens.in_path(setting)
