"""The driver's end of the connection to one agent."""

import itertools
import queue
import re
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from genprof.errors import GenprofError
from workers.agent.protocol import GREETING, HEARTBEAT_SECONDS, Sender, messages
from workers.hosts.base import HostError, HostUnavailableError, RunFailedError
from workers.hosts.machine.start import Streams, upload

START_SECONDS = 30
_ERRORS: dict[str, type[GenprofError]] = {"host": HostError, "passing": HostUnavailableError, "run": RunFailedError}


class AgentLink:
    """One call at a time, of any length. `stop` may come from another thread."""

    def __init__(self, streams: Streams, silence: float) -> None:
        self._streams, self._silence = streams, silence
        self._replies: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._ended = threading.Event()
        self._heard = time.monotonic()
        self._stderr = b""
        self._reason = "the connection to the agent was lost"
        self._farewell: dict[str, Any] | None = None
        self._sender: Sender | None = None
        self._stderr_reader = threading.Thread(target=self._read_stderr, daemon=True)
        self._stderr_reader.start()
        threading.Thread(target=self._read_replies, daemon=True).start()
        threading.Thread(target=self._upload, daemon=True).start()
        if self._next_reply(max(silence, START_SECONDS)) is None:
            raise self._not_started()
        self._sender = Sender(streams.write)

    def call(self, operation: str, **arguments: Any) -> Any:
        assert self._sender is not None
        self._sender.send({"operation": operation, "arguments": arguments})
        reply = self._next_reply(self._silence)
        if reply is None:
            raise HostUnavailableError(f"{self._reason}{self._last_words()}")
        if "fault" in reply:
            raise _ERRORS[reply["fault"]](reply["message"])
        return reply["value"]

    def stop(self) -> bool:
        """End the agent, and say whether it confirmed that it left the host as it was found."""
        assert self._sender is not None
        self._sender.send({"operation": "stop"})
        while not self._ended.wait(HEARTBEAT_SECONDS):
            self._hang_up_if_silent(self._silence)
        self._hang_up()
        if self._farewell and self._farewell["not_restored"]:
            raise HostError(self._farewell["not_restored"])
        return self._farewell is not None

    def _next_reply(self, silence: float) -> dict[str, Any] | None:
        while not (self._ended.is_set() and self._replies.empty()):
            try:
                return self._replies.get(timeout=HEARTBEAT_SECONDS)
            except queue.Empty:
                self._hang_up_if_silent(silence)
        return None

    def _hang_up_if_silent(self, silence: float) -> None:
        if time.monotonic() - self._heard > silence:
            self._reason = f"the host has been silent for {silence:g} s"
            self._hang_up()

    def _hang_up(self) -> None:
        self._ended.set()
        if self._sender:
            self._sender.finish(0)
        self._streams.close()

    def _upload(self) -> None:
        with suppress(OSError):
            self._streams.write(upload())

    def _chunks(self) -> Iterator[bytes]:
        while chunk := self._streams.read():
            self._heard = time.monotonic()
            yield chunk

    def _read_replies(self) -> None:
        chunks, seen = self._chunks(), b""
        with suppress(OSError, ValueError):
            for chunk in chunks:
                seen = seen[-len(GREETING) :] + chunk
                if GREETING in seen:
                    self._replies.put({})
                    break
            for message in messages(itertools.chain([seen.partition(GREETING)[2]], chunks)):
                if "farewell" in message:
                    self._farewell, self._reason = message, f"the agent stopped: {message['farewell']}"
                    break
                self._replies.put(message)
        self._ended.set()
        self._replies.put(None)

    def _read_stderr(self) -> None:
        with suppress(OSError):
            while chunk := self._streams.read_stderr():
                self._stderr = (self._stderr + chunk)[-2000:]

    def _last_words(self) -> str:
        self._stderr_reader.join(0.2)
        said = self._stderr.decode(errors="replace").strip()
        return f": {said}" if said else ""

    def _not_started(self) -> HostError:
        self._stderr_reader.join(2)
        said = self._last_words()
        self._hang_up()
        if not said or "silent" in self._reason:
            hint = "If this persists, see if the server forces a command (ForceCommand, or command= on a key)."
            return HostUnavailableError(f"the agent did not start: {self._reason}{said}. {hint}")
        if re.search("sudo: (command )?not found", said):
            remedy = "Install sudo there, or log in as root without `sudo`."
        elif "sudo" in said and "must have a tty" in said:
            remedy = "sudo's requiretty is on. Add `Defaults:USER !requiretty` with visudo, or log in as root."
        elif "sudo" in said and "command not found" not in said:
            remedy = "Add `USER ALL=(root) NOPASSWD: /usr/bin/python3` with visudo, or log in as root without `sudo`."
        else:
            remedy = "The host needs Python 3.8 or newer: install python3, or give its path as the host's `python`."
        return HostError(f"the agent did not start{said}. {remedy}")
