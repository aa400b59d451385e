"""Building the kernel module against this host's headers, and loading it."""

from __future__ import annotations

import ctypes
import errno
import os
import tempfile
from pathlib import Path

from workers.agent.commands import run_command
from workers.agent.faults import Aborted, Fault, Finding
from workers.agent.kernel.presence import NAME, VERSION, headers_folder, loaded_version, obstacles, require_module
from workers.agent.processes import libc
from workers.agent.session import Session

BUILD_SECONDS = 3600
_SUBJECT = "kernel module"
_ROOT = Path("/")


def install(session: Session, sources: dict[str, str]) -> list[Finding]:
    """Load the module until the next reboot, and leave no file behind. The host must have been taken."""
    if session.hardware.root != _ROOT:
        return [Finding("missing", _SUBJECT, "it is not loaded on a host that has a `sysroot`", "Remove `sysroot`.")]
    if loaded_version(_ROOT) == VERSION:
        return [Finding("ok", _SUBJECT, f"version {VERSION} is already loaded")]
    system = os.uname()
    lacks = [(lack.detail, lack.remedy) for lack in obstacles(_ROOT, system.release, system.machine)]
    if os.geteuid():
        lacks.append(("only root can load it", "Log in as root, or set `sudo = true` for the host."))
    if lacks:
        return [Finding("missing", _SUBJECT, *lack) for lack in lacks]
    image = build(session, sources, headers_folder(_ROOT, system.release))
    if loaded_version(_ROOT) is not None:
        _unload()
    _load(image)
    require_module(_ROOT)
    return [Finding("ok", _SUBJECT, f"version {VERSION} is built for {system.release}, and loaded until the next boot")]


def build(session: Session, sources: dict[str, str], headers: Path) -> bytes:
    # Only root can write to the state directory, so nobody else can change what is loaded.
    with tempfile.TemporaryDirectory(prefix="module-", dir=session.state) as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        command = ["make", "-s", f"-j{len(os.sched_getaffinity(0))}", "-C", str(headers), f"M={folder}", "modules"]
        try:
            run_command(command, folder, str(session.state), BUILD_SECONDS, session.journal, session.lifeline.wait)
        except Aborted:
            raise
        except Fault as fault:
            raise Fault(f"the kernel module does not build: {fault}") from None
        return Path(folder, f"{NAME}.ko").read_bytes()


def _unload() -> None:
    if libc.delete_module(NAME.encode(), os.O_NONBLOCK):
        number = ctypes.get_errno()
        reason = "it is in use" if number == errno.EWOULDBLOCK else os.strerror(number)
        raise Fault(f"cannot unload the other version of the kernel module: {reason}. End what uses it, or reboot")


def _load(image: bytes) -> None:
    if libc.init_module(image, ctypes.c_ulong(len(image)), b""):
        number = ctypes.get_errno()
        reasons = {
            errno.EKEYREJECTED: "it is not signed. Turn Secure Boot off, or see docs/kernel-module.md",
            errno.EPERM: "loading is not permitted. Turn Secure Boot off, and run the agent outside a container",
            errno.ENOEXEC: "the headers are not those of the running kernel. Reboot if the kernel was upgraded",
        }
        reason = reasons.get(number, f"{os.strerror(number)}. `dmesg` on the host says why")
        raise Fault(f"the kernel refused the module: {reason}")
