"""Letting OpenSSH read its own configuration."""

import re
import subprocess
from pathlib import Path

from workers.ssh.address import Address
from workers.ssh.config.home import account_home, ssh_home

# Every value of each option, by its name in lower case.
Options = dict[str, list[str]]

_SECONDS = 30


def ask_ssh(program: str, address: Address, config: str | None, usual_keys: bool) -> Options:
    """Raises ValueError with ssh's own complaint."""
    home = ssh_home()
    if not config and home != account_home():
        config = str(home / ".ssh/config") if (home / ".ssh/config").exists() else "none"
    command = [program, "-G", "-T", "-oBatchMode=yes", *([] if usual_keys else ["-oIdentityFile=none"])]
    for flag, value in (("-F", config), ("-l", address.user), ("-p", address.port)):
        command += [flag, str(value)] if value else []
    try:
        done = subprocess.run(
            [*command, "--", address.host], stdin=subprocess.DEVNULL, capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"`ssh -G` took over {_SECONDS} s. Check its Match exec and CanonicalizeHostname") from None
    if done.returncode:
        raise ValueError(f"ssh says: {' '.join(done.stderr.decode(errors='replace').split())[:500]}")
    options: Options = {}
    for line in done.stdout.decode(errors="surrogateescape").splitlines():
        name, _, text = line.partition(" ")
        values = _paths(text) if name.endswith("knownhostsfile") else [text]
        options.setdefault(name.lower(), []).extend(map(_under_ssh_home, values))
    return options


def _paths(text: str) -> list[str]:
    """ssh prints a list of paths without quotes, so a space may separate two or be part of one."""
    paths: list[str] = []
    for part in re.split(r" (?=[/~])", text):
        words = part.split(" ")
        paths += words if not Path(part).exists() and any(Path(word).is_file() for word in words) else [part]
    return paths


def _under_ssh_home(value: str) -> str:
    """ssh has already put the account's home for `~` in some paths."""
    prefix = f"{account_home() / '.ssh'}/"
    return str(ssh_home() / ".ssh" / value.removeprefix(prefix)) if value.startswith(prefix) else value
