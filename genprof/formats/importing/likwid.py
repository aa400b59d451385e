"""The timeline of `likwid-perfctr -t`, as likwid-perfctr.lua of likwid 5.2.2 prints it.

A row is the group, the numbers of values and of CPUs, the time, and then each value for every CPU in turn. The manual
page has the last two the other way round.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from genprof.errors import InputError
from genprof.formats.importing.choice import Choice, absent
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.fields import REPAIR, count_in, note_lost_rows, runs_in
from genprof.formats.importing.notes import CUT_SHORT, Notes

SIGN = re.compile(r"^# GID([|, ])(Event|Metrics)Count\1CpuCount\1Total runtime \[s\]\1(.*)", re.MULTILINE)

_CPUS = re.compile(r"# (?:HWThreads|Cores)[:, ]+(\d.*)", re.IGNORECASE)
_INSTRUCTIONS = ("INSTR_RETIRED_ANY", "RETIRED_INSTRUCTIONS", "INST_RETIRED")
# Of a performance group's metrics, only amounts add up over intervals and CPUs. Rates and ratios do not.
_AMOUNT = re.compile(r"(.*) \[(GBytes|J)\]|(Runtime unhalted) \[(s)\]")
_UNITS = {"GBytes": ("bytes", 1e9), "J": ("joules", 1.0), "s": ("seconds", 1.0)}
_USE_EVENTS = "Measure one set of events, as in -g INSTR_RETIRED_ANY:FIXC0,LONGEST_LAT_CACHE_MISS:PMC0"
_FEW_INTERVALS = 50


def read(path: Path, text: str, choice: Choice, notes: Notes) -> Iterator[EventCounts]:
    choice.allow_only(("cpu",), path, "a likwid timeline")
    lines = text.rstrip().split("\n")
    for place, _, start, end in runs_in(path, lines, SIGN):
        if end == start + 1 < len(lines):
            raise InputError(f"{place}: has several groups, which take turns and so miss intervals. {_USE_EVENTS}.")
        columns = _columns(place, lines[start], notes)
        listed = _CPUS.match(lines[start - 1])
        cpus = re.findall(r"\d+", listed[1]) if listed else []
        if choice.cpu is not None and choice.cpu not in cpus:
            raise absent(place, "cpu", choice.cpu, cpus)
        kept = slice(None) if choice.cpu is None else slice(cpus.index(choice.cpu), cpus.index(choice.cpu) + 1)
        numbered = {f"{path}, line {number}": line for number, line in enumerate(lines[start:end], start + 1)}
        yield _counts(place, columns, _rows(numbered, len(columns), len(cpus)), kept, notes)


def _rows(lines: dict[str, str], values: int, cpus: int) -> dict[str, list[str]]:
    """Each row's cells, from its number of CPUs on. The program's output may stand before a row, on the same line."""
    of_cpus = cpus or "[1-9][0-9]{0,3}"
    # Inside a line, only the decimals of the time tell a row from numbers that the program printed.
    row = re.compile(rf"(?:^\d+|\d(?=\D\d+\D\d+\D\d+\.\d))([ ,]){values}\1({of_cpus}\1.+)")
    found = {at: row.search(line) for at, line in lines.items()}
    return {at: re.split("[ ,]", match[2].strip()) for at, match in found.items() if match}


def _columns(place: str, header: str, notes: Notes) -> list[tuple[str, float] | None]:
    """The counter and the factor for each value of a row, or None for one that is left out."""
    found = SIGN.match(header)
    assert found
    separator, kind, names = found[1], found[2], found[3].strip().split(found[1])
    if kind == "Event":
        seen: Counter[str] = Counter()
        columns: list[tuple[str, float] | None] = []
        for name in ("instructions" if name in _INSTRUCTIONS else name for name in names):
            seen[name] += 1
            columns.append((name if seen[name] == 1 else f"{name}.{seen[name]}", 1.0))
        return columns
    if separator == " ":
        raise InputError(f"{place}: the metrics' names cannot be told apart. Measure with -O, for commas.")
    columns = list(map(_amount, names))
    if not any(columns):
        raise InputError(f"{place}: has only rates and ratios, which are no counts. {_USE_EVENTS}.")
    notes.add(f"of a performance group, only volumes, energy and unhalted time are kept. {_USE_EVENTS}", place)
    return columns


def _amount(metric: str) -> tuple[str, float] | None:
    if not (found := _AMOUNT.fullmatch(metric)):
        return None
    unit, factor = _UNITS[found[2] or found[4]]
    return re.sub(r"\W+", "_", f"{found[1] or found[3]} {unit}".lower()), factor


def _counts(
    place: str, columns: list[tuple[str, float] | None], rows: dict[str, list[str]], kept: slice, notes: Notes
) -> EventCounts:
    time: list[float] = []
    counts: dict[str, list[float]] = {column[0]: [] for column in columns if column}
    for index, (at, (cpus, stamp, *cells)) in enumerate(rows.items(), 1):
        if index == len(rows) and len(cells) < len(columns) * int(cpus):
            notes.add(CUT_SHORT, at)
            break
        if len(cells) != len(columns) * int(cpus):
            raise InputError(f"{at}: does not have {len(columns)} values for each of {cpus} CPUs. {REPAIR}")
        time.append(count_in(stamp, at, "the time"))
        if time[-1] <= (time[-2] if len(time) > 1 else 0):
            raise InputError(f"{at}: the time does not rise. {REPAIR}")
        for column, each_cpu in zip(columns, np.reshape(cells, (len(columns), -1)).tolist(), strict=True):
            if column:
                counts[column[0]].append(column[1] * sum(count_in(cell, at, column[0]) for cell in each_cpu[kept]))
    if not time:
        raise InputError(f"{place}: has a header and no rows. likwid prints them to stderr: keep both, with 2>&1.")
    note_lost_rows(list(rows), np.array(time), notes)
    if len(time) < _FEW_INTERVALS:
        notes.add("likwid leaves out the interval in which the program ends, so the run is a little short", place)
    return EventCounts(place, np.array(time), {name: np.array(values) for name, values in counts.items()})
