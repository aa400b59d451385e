"""The user who logged in. Under sudo, benchmarks still run as that user."""

from __future__ import annotations

import os
import pwd
from pathlib import Path


def sudo_user() -> pwd.struct_passwd | None:
    uid = int(os.environ.get("SUDO_UID", 0))
    return pwd.getpwuid(uid) if uid and os.geteuid() == 0 else None


def login_environment() -> dict[str, str]:
    # Not os.environ, to which Python adds LC_CTYPE in the C locale.
    entries = (entry.partition("=") for entry in os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0"))
    environment = {name: value for name, _, value in entries if name and not name.startswith("SUDO_")}
    user = sudo_user()
    if user:
        environment.update(HOME=user.pw_dir, USER=user.pw_name, LOGNAME=user.pw_name)
    return environment


def expand_home(path: str) -> str:
    user = sudo_user()
    if user and (path == "~" or path.startswith("~/")):
        return user.pw_dir + path[1:]
    return os.path.expanduser(path)
