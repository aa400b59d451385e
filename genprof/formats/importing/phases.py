"""A phase folder as a run, checked against the execution time that lies beside it."""

import re
from contextlib import suppress
from pathlib import Path

from genprof.errors import InputError
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.notes import Notes
from genprof.formats.phase_folders import MAX_PHASE_BYTES, WCET_FILE, read_phases
from genprof.formats.tables.sheet import MAX_SECONDS
from genprof.formats.text import read_text
from genprof.profiles import Profile

# Phases hold worst-case rates, so they add up to more than the longest run. Beyond these factors, it is odd or wrong.
_ODD, _WRONG = 2, 10
# A program that takes this long at so few instructions a second more likely has them by the millisecond.
_LONG_SECONDS, _SLOW_RATE = 10, 2e7


def read(path: Path, notes: Notes) -> EventCounts:
    phases, wcet_path = read_phases(path), path.with_name(WCET_FILE)
    instructions = phases.counts.sum()
    if wcet_path.exists() and (stated := _read_wcet(wcet_path, notes)):
        wcet, total = stated
        if 1 / _WRONG < phases.duration / 1000 / wcet < _WRONG:
            notes.add(f"{WCET_FILE} shows that the rates are by the millisecond, and they are read so", str(path))
            phases = Profile(phases.time / 1000, phases.counts)
        _compare(path, phases.duration, wcet, notes)
        if total and not 0.9 < instructions / total < 1.1:
            notes.add(f"the phases do not add up to the instructions in {WCET_FILE}. Look for missing lines", str(path))
    if phases.duration > MAX_SECONDS:
        raise InputError(
            f"{path}: the phases last {phases.duration:.3g} s, over the limit of {MAX_SECONDS:,} s. "
            "Check that the rates are in instructions a second."
        )
    if phases.duration > _LONG_SECONDS and instructions / phases.duration < _SLOW_RATE:
        notes.add(
            "the rates are read as instructions a second, but are low enough to be by the millisecond. "
            f"Check that a {WCET_FILE} beside the phases has the execution time, in seconds",
            str(path),
        )
    run = phases.resample()
    return EventCounts(str(path), run.time, {"instructions": run.counts[:, 0]})


def _read_wcet(path: Path, notes: Notes) -> tuple[float, float | None] | None:
    """The longest run in seconds and, if it is given, the number of instructions."""
    words = [word.strip(",") for word in re.split(r'[\s;"]+', read_text(path, MAX_PHASE_BYTES)) if word.strip(",")]
    with suppress(ValueError):
        wcet, *rest = (float(word.replace(",", ".")) for word in words[:2])
        if 0 < wcet < float("inf"):
            return wcet, rest[0] if rest else None
    notes.add("does not hold the longest run in seconds, so the unit of the phases' rates is not checked", str(path))
    return None


def _compare(path: Path, seconds: float, wcet: float, notes: Notes) -> None:
    if not 1 / _WRONG < seconds / wcet < _WRONG:
        raise InputError(
            f"{path}: the phases last {seconds:.4g} s, but {WCET_FILE} says {wcet:.4g} s. "
            "Give the rates in instructions a second and that time in seconds."
        )
    if not 1 / _ODD < seconds / wcet < _ODD:
        notes.add(f"the phases and {WCET_FILE} differ in time by over a factor of {_ODD}. The phases count", str(path))
