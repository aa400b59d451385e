"""The home folder whose .ssh counts."""

import os
import pwd
from pathlib import Path


def account_home() -> Path:
    """The one that ssh uses, whatever $HOME says."""
    try:
        return Path(pwd.getpwuid(os.getuid()).pw_dir)
    except KeyError:
        return Path.home()


def ssh_home() -> Path:
    """$HOME if it has an .ssh, since a job or a container often has its own."""
    return Path.home() if (Path.home() / ".ssh").is_dir() else account_home()
