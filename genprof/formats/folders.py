"""Listing the data files in a folder."""

import os
import re
from pathlib import Path

from genprof.errors import InputError


def natural_key(text: str) -> str:
    """A sort key that puts run2 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text)


def files_below(folder: Path) -> list[Path]:
    """The files at any depth, in natural order. As in pandas, names that start with . or _ are passed over."""

    def visible(names: list[str]) -> list[str]:
        return sorted(sorted(name for name in names if name[0] not in "._"), key=natural_key)

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check its permissions.")

    found: list[Path] = []
    entered: set[str] = set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if os.path.realpath(parent) in entered:
            folders.clear()
            continue
        entered.add(os.path.realpath(parent))
        folders[:] = visible(folders)
        found.extend(map(Path(parent).joinpath, visible(names)))
    return found
