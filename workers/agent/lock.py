"""The lock that keeps two campaigns off one host. The kernel frees it when its agent dies."""

from __future__ import annotations

import fcntl
import json
import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from workers.agent.faults import Fault, PassingFault
from workers.agent.lifeline import Lifeline
from workers.agent.processes import start_time

# The lock's holder counts as alive only if its heartbeats go on for this long, because the Ray workers of a killed
# driver keep sending them for a moment.
OTHER_CAMPAIGN_SECONDS = 1.5
SAME_CAMPAIGN_SECONDS = 15
RESTORE_SECONDS = 30
_TWICE = (
    " If it is only starting, two of its [[hosts]] are one machine: remove one, or give each its own "
    "`state_directory` and `core`."
)


class HostLock:
    """The file's content names the holder, and its time says when the holder last heard from its driver."""

    def __init__(self, state: Path, whole_machine: bool) -> None:
        self._path = state / "lock"
        self._whole_machine = whole_machine
        self._file = -1
        self._name = socket.socket(socket.AF_UNIX)

    def acquire(self, campaign: str, silence: float, lifeline: Lifeline) -> None:
        """Wait for an agent that has lost its driver, and refuse to wait for one that has not."""
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        try:
            self._await_file(campaign, silence, lifeline)
            if self._whole_machine:
                self._claim_name()
        except Fault:
            self.release()
            raise
        holder = {"campaign": campaign, "pid": os.getpid(), "start": start_time(os.getpid()), "silence": silence}
        os.ftruncate(self._file, 0)
        os.write(self._file, json.dumps({**holder, "since": time.strftime("%Y-%m-%d %H:%M %Z")}).encode())

    def show_life(self) -> None:
        with suppress(OSError):
            os.utime(self._path)

    def release(self) -> None:
        self._name.close()
        os.close(self._file)

    def _await_file(self, campaign: str, silence: float, lifeline: Lifeline) -> None:
        began, last_beat = time.monotonic(), os.fstat(self._file).st_mtime_ns
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            holder = read_holder(self._path.parent) or {}
            waited, beat = time.monotonic() - began, os.fstat(self._file).st_mtime_ns
            ours = holder.get("campaign") == campaign
            grace = SAME_CAMPAIGN_SECONDS if ours else OTHER_CAMPAIGN_SECONDS
            if holder and beat != last_beat and waited > grace:
                raise Fault(f"{describe_holder(holder)}. Wait for it to end, or stop it.{_TWICE if ours else ''}")
            if waited > holder.get("silence", silence) + RESTORE_SECONDS:
                raise PassingFault(f"an agent without a driver (pid {holder.get('pid')}) holds {self._path}. End it.")
            last_beat = beat
            lifeline.wait(0.05)

    def _claim_name(self) -> None:
        # Each user has a state directory, but an abstract socket's name is one for the whole machine.
        try:
            self._name.bind("\0genprof-host")
        except OSError:
            raise Fault(
                "another user's campaign is using this host (`ss -xap | grep genprof-host` shows its agent). "
                "Wait for it to end."
            ) from None


def read_holder(state: Path) -> dict[str, Any] | None:
    """The living agent that took the lock last."""
    try:
        holder = json.loads((state / "lock").read_text())
    except (OSError, ValueError):
        return None
    return holder if start_time(holder["pid"]) == holder["start"] else None


def describe_holder(holder: dict[str, Any]) -> str:
    return f"campaign {holder['campaign']!r} has held this host since {holder['since']} (agent pid {holder['pid']})"
