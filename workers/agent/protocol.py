"""Messages between driver and agent: one JSON object a line. An empty line is a heartbeat."""

from __future__ import annotations

import json
import queue
import threading
from contextlib import suppress
from typing import Any, Callable, Iterator

# Whatever a login script prints comes before this line.
GREETING = b"genprof agent ready\n"
HEARTBEAT_SECONDS = 0.5
# Shorter environment values, such as a number of threads, say how the program ran and cannot be much of a secret.
SHORTEST_SECRET = 8


def messages(chunks: Iterator[bytes]) -> Iterator[dict[str, Any]]:
    """The whole messages in a stream, however it is cut up."""
    unfinished: list[bytes] = []
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            line = b"".join([*unfinished, end])
            unfinished.clear()
            if line:
                yield json.loads(line)
        unfinished.append(rest)


class Sender:
    """Writes from a thread, so that a dead link blocks nobody, and beats while there is nothing to say."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write_lines, daemon=True)
        self._thread.start()

    def send(self, message: dict[str, Any]) -> None:
        self._lines.put(json.dumps(message, separators=(",", ":")).encode() + b"\n")

    def finish(self, seconds: float) -> None:
        """Stop, after waiting at most so long for what is queued to go out."""
        self._lines.put(None)
        self._thread.join(seconds)

    def _write_lines(self) -> None:
        # The reading side notices a broken link and reports it.
        with suppress(OSError):
            while True:
                try:
                    line = self._lines.get(timeout=HEARTBEAT_SECONDS)
                except queue.Empty:
                    line = b"\n"
                if line is None:
                    return
                self._write(line)
