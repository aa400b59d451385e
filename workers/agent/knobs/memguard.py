"""Memory bandwidth, through the MemGuard module."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path
from typing import Any, Mapping, NamedTuple, Sequence

from workers.agent.events import AMD_MEMORY_READS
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
_LONG_PERIOD_US = 2047
# The module keeps a budget, and its period times 2^20, in 32 bits. Multiples of this period leave 0.
_MOST_EVENTS, _FATAL_PERIOD_US = 2**31 - 1, 4096
_INTEL_MISSES, _INTEL_L2_MISSES, _ARM_MISSES = 0x412E, 0x08B0, 0x17
# Retired loads, and demand reads, that missed L3.
_OTHER_INTEL_MISSES = (0x20D1, 0x10B0)
_USUAL_WRITE_EVENTS = (0x40B0, 0x18)
# The module shows a table. A plain file under `sysroot` shows the line that was written to it.
_WRITTEN_LINE = re.compile(r"(mb )?(\d+(?: \d+)*)")


class Limit(NamedTuple):
    events: int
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
        self.period_us = self._parameter("g_period_us") or USUAL_PERIOD_US
        if self.period_us % _FATAL_PERIOD_US == 0:
            detail = (
                f"with g_period_us={self.period_us}, MemGuard divides by zero in the kernel when its limits are read"
            )
            raise Lacking(detail, "Load the module again with g_period_us=1000.")
        self._read_event = self._parameter("g_read_counter_id") or self._parameter("g_hw_counter_id")
        self._write_event = self._parameter("g_write_counter_id")
        for level, remedy in ((min(levels), "Start the axis higher."), (max(levels), "End the axis lower.")):
            if not 1 <= self._events(level) <= _MOST_EVENTS:
                raise Lacking(f"MemGuard cannot limit a core to {level * self._unit:g} MB/s", remedy)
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

    def cautions(self, levels: Sequence[float]) -> list[tuple[str, str]]:
        cautions = []
        parameter = "g_hw_counter_id" if self._files[0].name == "limit" else "g_read_counter_id"
        if self._hardware.is_amd():
            if self._read_event in (None, _INTEL_MISSES, _INTEL_L2_MISSES):
                detail = "on AMD, the event that MemGuard budgets does not count L3 misses"
                cautions.append((detail, f'Load it with {parameter}={AMD_MEMORY_READS:#x}, or use kind = "mba".'))
        elif not self._hardware.is_arm() and self._read_event not in (None, _INTEL_MISSES, *_OTHER_INTEL_MISSES):
            counts = "counts" if self._read_event == _INTEL_L2_MISSES else "may count"
            detail = (
                f"MemGuard budgets event {self._read_event:#06x}, which {counts} L3 hits too, so a program that fits "
                "its cache ways is throttled"
            )
            cautions.append((detail, f"Load the module again with {parameter}={_INTEL_MISSES:#x}, for L3 misses."))
        if self.period_us > _LONG_PERIOD_US:
            detail = f"MemGuard's period is {self.period_us / 1000:g} ms, so a throttled program runs in long bursts"
            cautions.append((detail, "Load the module again with g_period_us=1000."))
        return cautions

    def platform(self) -> dict[str, str]:
        # Runs that were stored before the event was looked at come from the module's default event.
        usual = {
            "MemGuard read event": self._read_event in (None, _INTEL_L2_MISSES, _ARM_MISSES),
            "MemGuard write event": self._write_event in (None, *_USUAL_WRITE_EVENTS),
            "MemGuard period": self.period_us <= _LONG_PERIOD_US,
        }
        return {trait: value for trait, value in self.fingerprint().items() if not usual[trait]}

    def fingerprint(self) -> dict[str, str]:
        events = {"MemGuard read event": self._read_event, "MemGuard write event": self._write_event}
        shown = {trait: f"{event:#06x}" for trait, event in events.items() if event is not None}
        return {**shown, "MemGuard period": f"{self.period_us} us"}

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
            _require_limits(path, self.written)
        rates = {core: self._megabytes(events) for core, events in self.written.items()}
        return {core: {"level": rate / self._unit, "megabytes_per_second": rate} for core, rate in rates.items()}

    def _megabytes(self, events: int) -> float:
        """Not the MB/s that the module shows, which overflow with a long period. Whole if that gives these events."""
        per_event = EVENT_BYTES * 1e6 / self.period_us / 2**20
        whole = math.ceil(events * per_event)
        return whole if whole < (events + 1) * per_event else events * per_event

    def _parameter(self, name: str) -> int | None:
        """None where the module has no such parameter, or shows the -1 that stands for its default."""
        path = self._hardware.root / "sys/module/memguard/parameters" / name
        value = read_number(path, base=0, default=-1)
        return value if 0 <= value < 2**31 else None

    def _events(self, level: float) -> int:
        return int(level * self._unit * 2**20 * self.period_us // (EVENT_BYTES * 1_000_000))

    def _limit_files(self) -> list[Path]:
        debug = self._folder.parent
        if os.path.isdir(debug) and not os.access(debug, os.X_OK):
            require_writable(self._folder)
        files = [self._folder / name for name in ("limit", "read_limit", "write_limit")]
        files = [path for path in files if os.path.exists(path)]
        if files:
            return files
        absent = f"MemGuard is not loaded: {self._folder} has no limit file"
        others = 'a knob of kind = "mba", or of kind = "regulator" after `genprof hosts install`'
        if (self._hardware.root / "sys/module/memguard").is_dir():
            raise Lacking(f"MemGuard is loaded, but {self._folder} is absent", f"Run `mount -t debugfs none {debug}`.")
        if self._hardware.is_preempt_rt():
            raise Lacking(absent, f"Do not load it: it panics a PREEMPT_RT kernel such as this one. Use {others}.")
        event = "" if self._hardware.is_arm() else f" g_read_counter_id={_INTEL_MISSES:#x}"
        if self._hardware.is_amd():
            event = f" g_read_counter_id={AMD_MEMORY_READS:#x}"
        raise Lacking(
            absent,
            f"Run `insmod memguard.ko{event}` (and `mount -t debugfs none {debug}` if that folder is empty), "
            f"or use {others}.",
        )


def read_limits(path: Path) -> dict[int, Limit]:
    text = read(path)
    line = _WRITTEN_LINE.fullmatch(text)
    if line:
        per_megabyte = 2**20 * USUAL_PERIOD_US / EVENT_BYTES / 1e6
        budgets = [int(int(word) * (per_megabyte if line[1] else 1)) for word in line[2].split()]
        return {cpu: Limit(budget, False) for cpu, budget in enumerate(budgets)}
    rows = re.findall(r"^CPU *(\d+): *(\d+) *\(-?\d+ *MB/s\)[ \t]*(Yes)?", text, re.MULTILINE)
    return {int(cpu): Limit(int(events), bool(exempt)) for cpu, events, exempt in rows}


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


def _require_limits(path: Path, wanted: Mapping[int, int]) -> None:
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
