"""Files travel to and from workers as bytes, since a cluster may share no file system."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from genprof.formats.atomic import waiting_for_disk

Loaded = TypeVar("Loaded")


def written_by(write: Callable[[Path], object], suffix: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch, waiting_for_disk(False):
        path = Path(scratch, f"file{suffix}")
        write(path)
        return path.read_bytes()


def read_by(read: Callable[[Path], Loaded], content: bytes, suffix: str) -> Loaded:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"file{suffix}")
        path.write_bytes(content)
        return read(path)
