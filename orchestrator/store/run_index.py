"""What is known about each stored run, so that a resumed campaign need not open its file."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from genprof.formats.atomic import atomic_path
from genprof.profiles import Profile

_FILE = ".keys/runs.json"
_VERSION = 1


class RunFacts(NamedTuple):
    digest: str
    seconds: float
    rows: int


class RunIndex:
    """Only a cache: an entry counts while its file has the same size and time, and a damaged index is made anew."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FILE
        self._entries: dict[str, tuple[list[int], RunFacts]] = {}
        self._checked: dict[str, RunFacts] = {}
        self._changed = False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            if stored["version"] == _VERSION:
                self._entries = {name: (stamp, RunFacts(*facts)) for name, (stamp, facts) in stored["runs"].items()}

    def get(self, folder: Path, name: str) -> RunFacts | None:
        if name not in self._checked and name in self._entries and self._entries[name][0] == _stamp(folder / name):
            self._checked[name] = self._entries[name][1]
        return self._checked.get(name)

    def add(self, folder: Path, name: str, profile: Profile) -> RunFacts:
        content = hashlib.sha256(profile.time.tobytes() + profile.counts.tobytes()).hexdigest()[:20]
        facts = self._checked[name] = RunFacts(content, profile.duration, len(profile.time))
        self._entries[name], self._changed = (_stamp(folder / name), facts), True
        return facts

    def save(self) -> None:
        if self._changed:
            self._path.parent.mkdir(exist_ok=True)
            with atomic_path(self._path) as partial:
                partial.write_text(json.dumps({"version": _VERSION, "runs": self._entries}))
            self._changed = False


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
