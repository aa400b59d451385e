"""Keeping the runs of different builds of a benchmark apart."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.stages.driver import Driver
from orchestrator.store import layout
from orchestrator.store.exhibits import TrustCheck
from orchestrator.store.runs import SET_ASIDE
from workers.hosts.base import Build

# A file that changes again within so few runs of a change is being written by the experiment, and not rebuilt.
_SHORTEST_LIFE = 3
_POOL = "If the difference does not matter, set measure.mixed_builds = true."


class Builds:
    """The builds of one subject. One of them is `current`, and hosts that have another are barred from measuring.

    Builds are compared by the files that both list. A host's check also lists outputs, so only runs add a file.
    """

    def __init__(self, driver: Driver, subject: Subject) -> None:
        self.subject = subject
        self._driver = driver
        self._file = f"{layout.CHECKS}/builds/{subject.slug}-{subject.series[:8]}.json"
        saved: dict[str, Any] = driver.folder.read_json(self._file, {})
        self.current: str = saved.get("current", "")
        self._known: dict[str, Build] = {tag: dict(build) for tag, build in saved.get("builds", {}).items()}
        self._unwatched: list[str] = list(saved.get("unwatched", []))
        self._changes: list[str] = list(saved.get("changes", []))
        last_seen = saved.get("hosts", {})
        self._on_host: dict[str, Build] = {
            host: build
            for host in subject.platform.hosts
            if (build := driver.builds.get(host, {}).get(subject.benchmark) or last_seen.get(host))
        }
        # The files of the last change that this command saw, and the runs measured since.
        self._just_changed: list[str] = []
        self._runs_since_change = 0

    def _differing(self, one: Build, other: Build) -> list[str]:
        return sorted(name for name in one if other.get(name, one[name]) != one[name] and name not in self._unwatched)

    @property
    def in_use(self) -> list[str]:
        """The tags of the builds whose runs are used."""
        return [tag for tag, build in self._known.items() if self.is_in_use(build)]

    def is_in_use(self, build: Build) -> bool:
        return self.subject.measure.mixed_builds or not self._differing(build, self._known.get(self.current, {}))

    def _tag_of(self, build: Build) -> str:
        for tag in sorted(self._known, key=lambda tag: tag != self.current):
            if not self._differing(build, self._known[tag]):
                return tag
        self._known[tag := digest(build, length=8)] = dict(build)
        return tag

    def _commonest(self, files: Iterable[str]) -> str:
        """The build that most hosts have or, in a tie, the first host's."""
        builds = ({name: build[name] for name in files if name in build} for build in self._on_host.values())
        return Counter(map(self._tag_of, builds)).most_common(1)[0][0]

    def choose(self) -> None:
        """Before measuring: stay with the current build while a host has it, and else go over to the hosts' own."""
        if self._on_host and not any(map(self.is_in_use, self._on_host.values())):
            old = self._known[self.current]
            new = self._commonest(old)
            changed = self._differing(old, self._known[new])
            if self._runs_since_change < _SHORTEST_LIFE and (restless := set(changed) & set(self._just_changed)):
                self._unwatched += sorted(restless)
                self._changes.pop()
            if changed := self._differing(old, self._known[new]):
                self.current, self._just_changed, self._runs_since_change = new, changed, 0
                moved = self._driver.runs.use_builds(self.subject, self.in_use)
                self._changes.append(
                    f"{self.subject.title} has changed: {', '.join(changed)}. Its runs of the earlier build "
                    f"({moved}) moved to {SET_ASIDE}/, and return if that build does. The results are of the new one."
                )
                self._driver.board.warn(f"{self._changes[-1]} {_POOL}")
        self._apply()

    def admit(self, host: str, build: Build) -> str:
        """Take note of the build of a finished run, and return its tag. It may bar the host."""
        if not build:
            return ""
        is_news = not self.current or not build.items() <= self._on_host.get(host, {}).items()
        self._on_host[host] = self._on_host.get(host, {}) | build
        self.current = self.current or self._commonest(build)
        tag = self._tag_of(build)
        if is_news or not build.keys() <= self._known[tag].keys():
            self._known[tag] = build | self._known[tag]
            self._apply()
        self._runs_since_change += tag == self.current
        return tag

    def _apply(self) -> None:
        self.subject.barred.clear()
        self.subject.barred.update(host for host, build in self._on_host.items() if not self.is_in_use(build))
        if not self.current:
            return
        self.subject.later_build = "" if self.in_use[0] == next(iter(self._known)) else self.current
        self._driver.runs.use_builds(self.subject, self.in_use)
        state = {"current": self.current, "builds": self._known, "hosts": self._on_host}
        self._driver.folder.write_json(self._file, state | {"unwatched": self._unwatched, "changes": self._changes})
        self.publish()

    def publish(self) -> None:
        self._driver.board.doubt(f"builds {self.subject.slug}", self._idle_hosts() + self.warnings())

    def _idle_hosts(self) -> list[str]:
        if self.subject.barred >= self._on_host.keys():
            return []
        return [
            f"host {host!r} has another build of {self.subject.title} than the runs in use "
            f"({', '.join(self._differing(self._on_host[host], self._known[self.current]))}), so it does not measure "
            f"that benchmark. Give every host the same files. {_POOL}"
            for host in sorted(self.subject.barred)
        ]

    def warnings(self) -> list[str]:
        """The ways in which runs of different builds may be in the results."""
        title, runs = self.subject.title, self._driver.runs.builds_of(self.subject)
        warnings = [
            f"{title}: {name} changes from run to run, so it is not taken for a part of the build. If the program or "
            "a knob does not write it, the results mix different builds."
            for name in self._unwatched
        ]
        used = [self._known[tag] for tag in runs if tag in self._known]
        if mixed := sorted({name for one in used for other in used for name in self._differing(one, other)}):
            warnings.append(
                f"{title}: the results pool runs of {len(used)} builds, as measure.mixed_builds allows. They differ "
                f"in {', '.join(mixed)}."
            )
        if self._changes and runs[""]:
            warnings.append(
                f"{title} has changed, and {runs['']} of its runs have no hash to tell their build by. They are used; "
                "to measure them anew, give the campaign a new name."
            )
        return warnings

    def notes(self) -> list[str]:
        return self._changes + self._idle_hosts()


def builds_check(driver: Driver, everyones: list[Builds]) -> TrustCheck:
    runs = sum((driver.runs.builds_of(builds.subject) for builds in everyones), Counter[str]())
    if runs[""] == runs.total():
        return TrustCheck("Builds", "No run has a hash of its program.", otherwise="not checked")
    warnings = [warning for builds in everyones for warning in builds.warnings()]
    notes = [note for builds in everyones for note in builds.notes()]
    summary = "The results may mix builds." if warnings else "Each benchmark's runs are of one build."
    if runs[""]:
        summary += f" {runs['']:,} runs have no hash, and are taken on trust."
    metrics: dict[str, float] = {
        "benchmarks_with_other_builds": sum(bool(b.notes() or b.warnings()) for b in everyones)
    }
    return TrustCheck("Builds", summary, warnings, notes, metrics, "handled" if notes else "ok")
