"""The folder that holds a host's lock and journal. Whoever can write there can make the agent run commands."""

from __future__ import annotations

import os
import stat
from pathlib import Path

from workers.agent.faults import Lacking

_ELSEWHERE = "Or name another folder as the host's `state_directory`."


def default_state_directory() -> str:
    # Not the home folder, which a lab's hosts often share.
    return "/var/lib/genprof" if os.geteuid() == 0 else f"/var/tmp/genprof-{os.geteuid()}"


def make_private(folder: Path) -> None:
    require_private(folder)
    try:
        for path in [*reversed(folder.parents), folder]:
            path.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise Lacking(f"cannot create {folder}: {error.strerror}", f"Create it for this user. {_ELSEWHERE}") from None
    require_private(folder)


def require_private(folder: Path) -> None:
    """Refuse a folder that another user could fill or replace. It need not exist yet."""
    me = os.geteuid()
    for path in [folder, *folder.parents, *folder.resolve().parents]:
        if not os.path.lexists(path):
            continue
        status = path.lstat()
        if path == folder and not stat.S_ISDIR(status.st_mode):
            raise Lacking(f"{path} is a link or a file, not a folder", f"Remove it. {_ELSEWHERE}")
        if status.st_uid != me and (path == folder or status.st_uid != 0):
            raise Lacking(f"{path} belongs to another user (uid {status.st_uid})", f"Change its owner. {_ELSEWHERE}")
        guarded = path != folder and (status.st_mode & stat.S_ISVTX or stat.S_ISLNK(status.st_mode))
        if status.st_mode & 0o022 and not guarded:
            raise Lacking(f"other users can write to {path}", f"Run `chmod go-w {path}`. {_ELSEWHERE}")
