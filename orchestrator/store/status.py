"""What the driver is doing: a bar on a terminal, plain lines elsewhere, and a file for `genprof status`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm

from orchestrator.store.folder import CampaignFolder

STATUS_FILE = "status.json"
UNRESTORED = "finished, but a host was not restored"
_SECONDS_BETWEEN_LINES = 10
_SECONDS_BETWEEN_SAVES = 1


class Stage:
    """A count of finished units."""

    def __init__(self, board: "StatusBoard", name: str, total: int, done: int) -> None:
        self.name, self.total, self.done = name, total, done
        self.given_up = 0
        self._board = board
        self._advanced = 0
        self._started = self._printed = time.monotonic()
        on_terminal = sys.stderr.isatty()
        self._bar = tqdm(desc=f"{name:9}", total=total, initial=done, unit="", disable=not on_terminal, smoothing=0.05)

    @property
    def seconds_left(self) -> float | None:
        if not self._advanced:
            return None
        return (time.monotonic() - self._started) / self._advanced * max(self.total - self.done - self.given_up, 0)

    def advance(self) -> None:
        self._advanced += 1
        self.skip(1)
        if self._bar.disable and time.monotonic() - self._printed > _SECONDS_BETWEEN_LINES:
            self._printed = time.monotonic()
            left = tqdm.format_interval(self.seconds_left or 0)
            self._board.say(f"{self.name}: {self.done} of {self.total}, about {left} left")

    def extend(self, count: int) -> None:
        """Count units that nobody could foresee."""
        self.total = self._bar.total = self.total + count

    def give_up(self) -> None:
        self.given_up += 1
        self._board.save()

    def skip(self, count: int) -> None:
        """Count units that were stored before, and so say nothing of the time left."""
        self.done += count
        self._bar.update(count)
        self._board.save()

    def close(self, complete: bool) -> None:
        plain = self._bar.disable
        if complete:
            # An adaptive campaign that meets its target ends below its budget.
            self.total = self._bar.total = self.done + self.given_up
        self._bar.close()
        if plain and complete:
            seconds, before = time.monotonic() - self._started, self.done - self._advanced
            lost = f", {self.given_up} given up" if self.given_up else ""
            self._board.say(f"{self.name}: {self._advanced} done in {seconds:.1f} s, {before} stored before{lost}")


class StatusBoard:
    def __init__(self, folder: CampaignFolder) -> None:
        self.warnings: dict[str, None] = {}
        self.hosts: dict[str, dict[str, object]] = {}
        # Reasons to distrust the results, by topic. `genprof status` shows them.
        self.doubts: dict[str, list[str]] = {}
        self._folder = folder
        self._stages: dict[str, Stage] = {}
        self._state = "running"
        self._saved = 0.0
        self._behind = False

    @property
    def runs_measured(self) -> int:
        return self._stages["measure"].done if "measure" in self._stages else 0

    def say(self, message: str) -> None:
        # A closed terminal must not stop a campaign.
        with suppress(OSError):
            tqdm.write(message, file=sys.stderr)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings[message] = None
            self.say(f"warning: {message}")

    def doubt(self, topic: str, messages: list[str]) -> None:
        """Replace what is known on a topic. Its figures may change often, so only news of its kind is printed."""
        if messages != (before := self.doubts.get(topic, [])):
            self.doubts[topic] = messages
            if len(messages) > len(before):
                for message in messages:
                    if message not in before:
                        self.say(f"warning: {message}")
            self.save()

    @contextmanager
    def stage(self, name: str, total: int, done: int = 0) -> Iterator[Stage]:
        stage = self._stages[name] = Stage(self, name, total, done)
        self.save(force=True)
        complete = False
        try:
            yield stage
            complete = True
        finally:
            stage.close(complete)

    def end(self, state: str) -> None:
        self._state = state
        self.save(force=True)

    def catch_up(self) -> None:
        """Save what came too soon after the last save. Call this while waiting: the next news may be an hour away."""
        if self._behind:
            self.save()

    def save(self, force: bool = False) -> None:
        self._behind = not force and time.monotonic() - self._saved < _SECONDS_BETWEEN_SAVES
        if self._behind:
            return
        self._saved = time.monotonic()
        stages = [
            {key: getattr(stage, key) for key in ("name", "done", "given_up", "total", "seconds_left")}
            for stage in self._stages.values()
        ]
        status = {"state": self._state, "updated": time.time(), "stages": stages, "hosts": self.hosts}
        status["doubts"] = [message for messages in self.doubts.values() for message in messages]
        self._folder.write_json(STATUS_FILE, status)
