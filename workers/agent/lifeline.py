"""The one way in which the agent waits, so that every wait ends when the driver is lost."""

from __future__ import annotations

import os
import select
import signal
from contextlib import suppress
from typing import Sequence

from workers.agent.faults import Aborted


class Lifeline:
    def __init__(self) -> None:
        self.cut_because: str | None = None
        self._woken, self._waker = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            signal.signal(number, lambda received, _: self.cut(f"the agent got signal {received}"))

    def cut(self, reason: str) -> None:
        self.cut_because = self.cut_because or reason
        self.wake()

    def wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._waker, b"\0")

    def wait(self, seconds: float, readable: Sequence[int] = ()) -> list[int]:
        """Sleep, but return early when a child exits or a descriptor can be read. Raises `Aborted` once cut."""
        ready: list[int] = []
        if self.cut_because is None:
            ready = select.select([self._woken, *readable], [], [], max(seconds, 0))[0]
        if self._woken in ready:
            ready.remove(self._woken)
            os.read(self._woken, 4096)
        if self.cut_because is not None:
            raise Aborted(self.cut_because)
        return ready
