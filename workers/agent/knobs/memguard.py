"""Memory bandwidth, through the MemGuard module."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path
from typing import Any, Mapping, NamedTuple, Sequence

from workers.agent.faults import Fault, Lacking
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import (
    SETTLE_SECONDS,
    eventually,
    mismatch,
    read,
    read_number,
    read_optional,
    require_writable,
    write,
)
from workers.agent.knobs.base import Knob

EVENT_BYTES = 64
# The module reads no more of a write than this.
BUFFER_BYTES = 256
USUAL_PERIOD_US = 1000
# The module shows a table. A plain file under `sysroot` shows the line that was written to it.
_WRITTEN_LINE = re.compile(r"(mb )?(\d+(?: \d+)*)")


class Limit(NamedTuple):
    events: int
    megabytes: int
    exempt: bool


class MemGuardKnob(Knob):
    """Limits are written as events a period, the only form in which the other CPUs' limits stay exactly as found."""

    def __init__(self, hardware: Hardware, cores: Sequence[int], journal: Journal, unit: float) -> None:
        super().__init__(cores)
        self._hardware, self._journal, self._unit = hardware, journal, unit
        self._folder = hardware.root / "sys/kernel/debug/memguard"
        self._found: dict[Path, dict[int, int]] = {}

    def probe(self, levels: Sequence[float]) -> str:
        self._files = self._limit_files()
        self._period = read_number(
            self._hardware.root / "sys/module/memguard/parameters/g_period_us", default=USUAL_PERIOD_US
        )
        if self._events(min(levels)) < 1:
            raise Lacking(
                f"MemGuard cannot limit a core to {min(levels) * self._unit:g} MB/s", "Start the axis higher."
            )
        for path in self._files:
            require_writable(path)
            limits = read_limits(path)
            for core in self.cores:
                if core not in limits:
                    raise Lacking(f"{path} has no row for CPU {core}", "Load the module again, with that CPU online.")
                if limits[core].exempt:
                    raise Lacking(f"CPU {core} is exempt from MemGuard", "Load the module again, or use another core.")
            present = {cpu: limit.events for cpu, limit in limits.items()}
            # The longest line that will be written must fit, and so must the one that restores.
            limit_line(present, dict.fromkeys(self.cores, self._events(max(levels))))
            limit_line(present, {core: present[core] for core in self.cores})
        control = self._folder / "control"
        for mode in re.findall(r"(reclaim|exclusive)\W+[1-9]", read_optional(control)):
            raise Lacking(f"MemGuard's {mode} mode lets a core exceed its limit", f"Run `echo {mode} 0 > {control}`.")
        return f"MemGuard ({', '.join(path.name for path in self._files)}), {self._unit:g} MB/s a level"

    def prepare(self) -> None:
        for path in self._files:
            self._found[path] = {cpu: limit.events for cpu, limit in read_limits(path).items()}
            original = [(core, self._found[path][core]) for core in self.cores]
            self._journal.record("memguard", str(path), path=str(path), original=original, text=read(path))

    def apply(self, levels: Mapping[int, float]) -> None:
        events = {core: self._events(level) for core, level in levels.items()}
        if events != self.written:
            for path in self._files:
                write(path, limit_line(self._found[path], events))
            self.written = events

    def read_back(self) -> dict[int, dict[str, Any]]:
        for path in self._files:
            limits = _require_limits(path, self.written)
        for core, events in self.written.items():
            meant = events * EVENT_BYTES * 1e6 / self._period / 2**20
            if abs(limits[core].megabytes - meant) > 1 + meant / 100:
                raise mismatch(self._files[-1], f"{meant:.0f} MB/s", f"{limits[core].megabytes} MB/s")
        return {
            core: {"level": limits[core].megabytes / self._unit, "megabytes_per_second": limits[core].megabytes}
            for core in self.written
        }

    def _events(self, level: float) -> int:
        return int(level * self._unit * 2**20 * self._period // (EVENT_BYTES * 1_000_000))

    def _limit_files(self) -> list[Path]:
        debug = self._folder.parent
        if os.path.isdir(debug) and not os.access(debug, os.X_OK):
            require_writable(self._folder)
        files = [self._folder / name for name in ("limit", "read_limit", "write_limit")]
        files = [path for path in files if os.path.exists(path)]
        if not files:
            raise Lacking(
                f"MemGuard is not loaded: {self._folder} has no limit file",
                f"Run `insmod memguard.ko` (and `mount -t debugfs none {debug}` if that folder is empty), "
                'or use a knob of kind = "mba".',
            )
        return files


def read_limits(path: Path) -> dict[int, Limit]:
    text = read(path)
    line = _WRITTEN_LINE.fullmatch(text)
    if line:
        per_megabyte = 2**20 * USUAL_PERIOD_US / EVENT_BYTES / 1e6
        budgets = [int(int(word) * (per_megabyte if line[1] else 1)) for word in line[2].split()]
        return {cpu: Limit(budget, math.ceil(budget / per_megabyte), False) for cpu, budget in enumerate(budgets)}
    rows = re.findall(r"^CPU *(\d+): *(\d+) *\((\d+) *MB/s\)[ \t]*(Yes)?", text, re.MULTILINE)
    return {int(cpu): Limit(int(events), int(megabytes), bool(exempt)) for cpu, events, megabytes, exempt in rows}


def limit_line(present: Mapping[int, int], changes: Mapping[int, int]) -> str:
    """Values are positional, so every CPU is listed. Where that is too long, a 0 leaves the later ones unchanged."""
    values = {**present, **changes}
    needed = [values[cpu] for cpu in sorted(values) if cpu <= max(changes)]
    if not all(needed):
        raise Lacking("a CPU has a MemGuard limit of 0, which cannot be written back", "Load the module again.")
    for numbers in ([values[cpu] for cpu in sorted(values)], [*needed, 0]):
        line = " ".join(map(str, numbers))
        if len(line) < BUFFER_BYTES - 1:
            return line
    raise Lacking(f"MemGuard reads {BUFFER_BYTES} bytes, too few to reach CPU {max(changes)}", "Use a lower core.")


def restore_limits(path: str, original: list[tuple[int, int]], text: str) -> None:
    file = Path(path)
    if file.exists():
        present = {cpu: limit.events for cpu, limit in read_limits(file).items()}
        write(file, limit_line(present, dict(original)))
        _require_limits(file, dict(original))
        if _WRITTEN_LINE.fullmatch(read(file)):
            write(file, text)


def _require_limits(path: Path, wanted: Mapping[int, int]) -> dict[int, Limit]:
    """The module accepts any write, so only this shows whether it took effect."""

    def all_are_shown() -> bool:
        return wanted.items() <= {(cpu, limit.events) for cpu, limit in read_limits(path).items()}

    # The module sends each CPU its limit by an interrupt, and does not wait for a sleeping one to take it.
    eventually(all_are_shown, SETTLE_SECONDS)
    limits = read_limits(path)
    for core, events in wanted.items():
        if core not in limits:
            raise Fault(f"{path} no longer lists CPU {core}")
        if limits[core].events != events:
            raise mismatch(path, f"{events} events for CPU {core}", limits[core].events)
    return limits
