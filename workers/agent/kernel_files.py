"""Reading and writing the files through which the kernel is configured."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Callable

from workers.agent.faults import Fault, Lacking

# cpufreq applies limits through a worker, so a value read straight back can be the old one.
SETTLE_SECONDS = 1.0


def read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError as error:
        raise Fault(f"cannot read {path}: {error.strerror}") from None


def read_optional(path: Path, default: str = "") -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return default


def read_number(path: Path, base: int = 10, default: int | None = None) -> int:
    if default is not None and not path.exists():
        return default
    text = read(path)
    try:
        return int(text, base)
    except ValueError:
        raise Fault(f"{path} holds {text[:40]!r}, which is not a number") from None


def write(path: Path, value: object) -> None:
    """One write that ends in exactly one newline, as resctrl demands."""
    text = str(value).strip()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
        try:
            os.write(descriptor, f"{text}\n".encode())
        finally:
            os.close(descriptor)
    except OSError as error:
        raise Fault(f"cannot write {text!r} to {path}: {error.strerror}") from None


def expect(path: Path, wanted: object) -> None:
    if not eventually(lambda: read(path).split() == str(wanted).split(), SETTLE_SECONDS):
        raise mismatch(path, str(wanted).strip(), read(path))


def mismatch(path: Path, wanted: object, found: object) -> Fault:
    return Fault(f"{path} was set to {wanted} but reads back {found}")


def eventually(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def require_writable(path: Path) -> None:
    if not os.access(path, os.W_OK):
        raise Lacking(f"this user cannot write {path}", "Log in as root, or set `sudo = true` for the host.")


def parse_cpu_list(text: str) -> list[int]:
    """The CPUs of "0-2,5" or "0 1 2 5"."""
    spans = [part.split("-") for part in text.replace(",", " ").split()]
    return [cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)]


def restore_file(path: str, text: str) -> None:
    file = Path(path)
    if file.exists() and read(file).split() != text.split():
        write(file, text)
        expect(file, text)


def remove_directory(path: str) -> None:
    with suppress(FileNotFoundError):
        os.rmdir(path)
