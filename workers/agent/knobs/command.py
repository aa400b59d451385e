"""An axis set by the user's own commands."""

from __future__ import annotations

import math
import os
import shlex
from typing import Any, Mapping, Sequence

from workers.agent.commands import run_command
from workers.agent.faults import Fault, Lacking
from workers.agent.journal import Journal
from workers.agent.knobs.base import Knob
from workers.agent.launch import find_executable
from workers.agent.lifeline import Lifeline


class CommandKnob(Knob):
    shared_with_system = False

    def __init__(self, table: dict[str, Any], cores: Sequence[int], journal: Journal, lifeline: Lifeline) -> None:
        super().__init__(cores)
        self._table, self._journal, self._lifeline = table, journal, lifeline
        self._setting = {"directory": os.getcwd(), "state": str(journal.state), "timeout": table["timeout"]}
        self._read: dict[int, float] = {}

    def probe(self, levels: Sequence[float]) -> str:
        for key in ("apply", "restore", "read"):
            if self._table[key]:
                program = _fill(self._table[key], self.cores[0], levels[0])[0]
                if not find_executable(program, os.getcwd(), dict(os.environ)):
                    raise Lacking(f"there is no executable {program!r}", f"Install it there, or correct `{key}`.")
        return f"set by {self._table['apply'][0]}"

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        return [] if self._table["restore"] else [("its last level will stay set", "Give the knob a `restore`.")]

    def prepare(self) -> None:
        if self._table["restore"]:
            for arguments in dict.fromkeys(tuple(_fill(self._table["restore"], core)) for core in self.cores):
                subject = f"`{shlex.join(arguments)[:200]}`"
                self._journal.record("command", subject, outlives_reboot=True, arguments=arguments, **self._setting)

    def apply(self, levels: Mapping[int, float]) -> None:
        for core, level in levels.items():
            if self.written.get(core) != level:
                self.written.pop(core, None)
                self._read.pop(core, None)
                self._run("apply", core, level)
                self.written[core] = level

    def read_back(self) -> dict[int, dict[str, Any]]:
        for core, level in self.written.items():
            if self._table["read"] and core not in self._read:
                printed = self._run("read", core, level).strip()
                if not math.isclose(_number(printed), level, rel_tol=1e-6):
                    raise Fault(f"the knob was set to {level:g}, but its `read` command prints {printed[:80]!r}")
                self._read[core] = _number(printed)
        return {
            core: {"level": self._read.get(core, level), "read_back": core in self._read}
            for core, level in self.written.items()
        }

    def _run(self, key: str, core: int, level: float) -> str:
        arguments = _fill(self._table[key], core, level)
        return run_command(arguments, **self._setting, journal=self._journal, wait=self._lifeline.wait)


def _fill(template: list[str], core: int, level: float = 0) -> list[str]:
    value = str(int(level)) if level == int(level) else f"{level:.9f}".rstrip("0")
    return [word.replace("{value}", value).replace("{core}", str(core)) for word in template]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
