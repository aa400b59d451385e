"""The CSV of Intel's `pcm -csv`, as src/pcm.cpp prints it: a row of groups, a row of columns, then the samples."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError
from genprof.formats.importing.choice import Choice, absent
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.fields import REPAIR, cells_of, clock_seconds, count_in, note_lost_rows, runs_in
from genprof.formats.importing.notes import CUT_SHORT, Notes

SIGN = re.compile(r'^"?Date"?([,;])"?Time"?\1', re.MULTILINE)

# All in millions, with two decimals. What misses in L2 is a request to L3.
_COUNTERS = {"INST": "instructions", "L2MISS": "llc_requests", "L3MISS": "llc_misses", "ACYC": "cycles"}
_TICKS = "TIME(ticks)"
_RESOLUTION = 10_000
_ROW = re.compile(r'[" ]*\d{1,4}[-/.]\d{1,2}[-/.]\d|[^,;]*[,;][" ]*\d+:\d\d:\d\d\S*[,;]')
_CORE, _SOCKET = re.compile(r"Core ?(\d+) \(Socket *\d+\)"), re.compile(r"Socket ?\d+")

# Where each row is, and its cells.
_Rows = dict[str, list[str]]


def read(path: Path, text: str, choice: Choice, notes: Notes) -> Iterator[EventCounts]:
    choice.allow_only(("cpu", "interval"), path, "a PCM log")
    lines = text.rstrip().split("\n")
    for place, header, start, end in runs_in(path, lines, SIGN):
        # Old versions write semicolons.
        separator = header[1]
        names = cells_of(lines[start].rstrip(",; "), separator)
        if "INST" not in names or not start:
            raise InputError(
                f"{place}: lacks the two rows of headings, with INST, that `pcm -csv` writes. "
                "Measure with pcm itself: PCM's other tools are not read."
            )
        rows = _rows(path, len(names), dict(enumerate(lines[start + 1 : end], start + 2)), separator, notes)
        if not rows:
            notes.add("a run has no intervals and is left out", place)
            continue
        columns = _columns(place, cells_of(lines[start - 1], separator), names, choice.cpu)
        yield _counts(place, columns, rows, choice, notes)


def _rows(path: Path, width: int, lines: dict[int, str], separator: str, notes: Notes) -> _Rows:
    rows = {}
    numbers = [number for number, line in lines.items() if _ROW.match(line)]
    for number in numbers:
        cells, place = cells_of(lines[number], separator), f"{path}, line {number}"
        # PCM ends a row only when it starts the next, so the program's output may follow the last comma.
        if len(cells) >= width and not re.fullmatch(r"[\d.]+", "".join(cells[width : width + 1])):
            rows[place] = cells
        elif len(cells) < width and number == numbers[-1]:
            notes.add(CUT_SHORT, place)
        else:
            raise InputError(f"{place}: has {len(cells)} cells, and the header {width}. {REPAIR}")
    return rows


def _columns(place: str, heading: list[str], names: list[str], cpu: str | None) -> dict[str, list[int]]:
    """The positions that add up to each column: one core's if it is chosen, or else the whole system's."""
    # Some versions name a group only above its first column.
    owners = heading + [""] * (len(names) - len(heading))
    for index in range(1, len(owners)):
        owners[index] = owners[index] or owners[index - 1]
    groups = [owner for owner, name in zip(owners, names, strict=False) if name == "INST"]
    cores = {core[1]: group for group in groups if (core := _CORE.fullmatch(group))}
    if cpu is not None and cpu not in cores:
        raise absent(place, "cpu", cpu, cores)
    whole = [group for group in groups if group == "System"] or list(filter(_SOCKET.fullmatch, groups))
    chosen = [cores[cpu]] if cpu is not None else whole or list(cores.values())
    columns = {
        wanted: [index for index, name in enumerate(names) if name == wanted and owners[index] in chosen]
        for wanted in (*_COUNTERS, _TICKS)
    }
    if not chosen or any(len(found) not in (0, len(set(chosen))) for found in columns.values()):
        raise InputError(f"{place}: its two rows of headings do not line up. {REPAIR}")
    return {name: found for name, found in columns.items() if found}


def _counts(place: str, columns: dict[str, list[int]], rows: _Rows, choice: Choice, notes: Notes) -> EventCounts:
    sums = {
        name: np.array([sum(count_in(cells[index], at, name) for index in found) for at, cells in rows.items()])
        for name, found in columns.items()
    }
    counts = {counter: np.round(1e6 * sums[name]) for name, counter in _COUNTERS.items() if name in sums}
    if coarse := [name for name, values in counts.items() if values.mean() < 10 * _RESOLUTION]:
        message = f"PCM rounds counts to {_RESOLUTION:,}, which is coarse for {', '.join(coarse)}. Sample less often"
        notes.add(message, place)
    if choice.interval:
        _check_interval(place, rows, choice.interval, notes)
        return EventCounts(place, np.arange(1, len(rows) + 1, dtype=float) * choice.interval, counts)
    return EventCounts(place, _times(place, rows, sums.get(_TICKS), notes), counts)


def _check_interval(place: str, rows: _Rows, interval: float, notes: Notes) -> None:
    """The user's word counts, since the option is there for stamps that are of no use."""
    with suppress(InputError):
        stamped = np.median(np.diff(_times(place, rows, None, Notes())))
        if not 0.8 < stamped / interval < 1.25:
            notes.add(f"its samples are stamped {stamped:.3g} s apart, and are taken for {interval:g} s", place)


def _times(place: str, rows: _Rows, ticks: Floats | None, notes: Notes) -> Floats:
    """A row is stamped with its end. The length of the first follows from its clock ticks."""
    clocks = np.array([clock_seconds(" ".join(cells[:2]), at) for at, cells in rows.items()])
    steps = np.diff(clocks)
    if not len(steps) or (steps <= 0).any():
        where = list(rows)[1 + int(np.argmax(steps <= 0))] if len(steps) else place
        raise InputError(f"{where}: the stamps do not tell how long each sample took. Give --interval SECONDS.")
    if len(steps) > 2:
        note_lost_rows(list(rows)[1:], np.cumsum(steps), notes)
    first = ticks[0] * np.median(steps / ticks[1:]) if ticks is not None and ticks.all() else np.median(steps)
    return np.round(first + clocks - clocks[0], 6)
