"""The user who logged in. Under sudo, benchmarks still run as that user."""

from __future__ import annotations

import os
import pwd


def sudo_user() -> pwd.struct_passwd | None:
    uid = int(os.environ.get("SUDO_UID", 0))
    return pwd.getpwuid(uid) if uid and os.geteuid() == 0 else None


def login_environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SUDO_")}
    user = sudo_user()
    if user:
        environment.update(HOME=user.pw_dir, USER=user.pw_name, LOGNAME=user.pw_name)
    return environment


def expand_home(path: str) -> str:
    user = sudo_user()
    if user and (path == "~" or path.startswith("~/")):
        return user.pw_dir + path[1:]
    return os.path.expanduser(path)
