"""Files that appear whole or not at all."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

PARTIAL_SUFFIX = ".partial"
_waits_for_disk = ContextVar("waits_for_disk", default=True)


@contextmanager
def waiting_for_disk(wait: bool) -> Iterator[None]:
    """Whether `atomic_path` waits for the disk within this block. A file that is cheap to make again need not."""
    before = _waits_for_disk.set(wait)
    try:
        yield
    finally:
        _waits_for_disk.reset(before)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` when the block succeeds.

    Its name starts with a dot, so that readers of a Parquet folder pass over what a killed writer left.
    """
    # The additions must not take a long name past the 255 bytes that file systems allow.
    shortened = path.name if len(os.fsencode(path.name)) < 200 else hashlib.sha256(os.fsencode(path.name)).hexdigest()
    partial = path.with_name(f".{shortened}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        yield partial
        # Without this, a power cut can leave the new name on an empty file.
        if _waits_for_disk.get():
            with partial.open("rb") as written:
                os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
