"""A log of `perf stat -I`, split into runs and intervals."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from genprof.errors import InputError
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.perf.rows import STAMP, Row, parse_row
from genprof.formats.tables.sheet import MAX_SECONDS
from genprof.formats.text import read_bytes

MAX_LOG_BYTES = 256 << 20
# In usual steps. A busy machine delays perf, but hardly by more.
LONGEST_STEP = 10
_LONGEST_ROW = 2_000
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# Some kernels ended a unit with a newline, which broke each row in two.
_BROKEN_AT_UNIT = re.compile(rf"^( *{STAMP}([,;]).*[A-Za-z])\n(\2[A-Za-z].*)", re.MULTILINE)
_PADDED_STAMP = re.compile(rf"(?=[ \d]{{6}}\.) *({STAMP})")
_LIKE_A_ROW = re.compile(rf'\s*({STAMP})[,;|\t](?:[\d<]|CPU|$)|\{{"interval" *: *({STAMP})')
_SIGNS_OF_PERF = (
    re.compile(rf'^(?=[ \d]{{6}}\.) *{STAMP}|"counter-value"|{STAMP}[,;|\t].*[,;|\t]\d+[,;|\t]\d+[.,]\d\d'),
    re.compile(STAMP),
    re.compile(r"([,;|\t])\1|\d[,;|\t]\d+[.,]\d\d"),
)
_HEADER = re.compile(r"# +time .*counts")
_RUN_START = "# started on"
_RUN_END = "Performance counter stats for"
_REMEDY = "Repair or remove it. perf stat -o FILE keeps the program's output out of a log."


@dataclass
class Interval:
    line: int
    time: float
    rows: list[Row] = field(default_factory=list)

    def keys(self) -> set[tuple[str, str]]:
        return {(row.event, row.part) for row in self.rows}


def read_perf_log(path: Path, notes: Notes) -> list[list[Interval]]:
    """The runs in a log. Each of a run's intervals has every row, or else it is refused or noted."""
    text = _COLOURS.sub("", read_bytes(path, MAX_LOG_BYTES).decode(errors="replace"))
    if "\n," in text or "\n;" in text:
        text = _BROKEN_AT_UNIT.sub(r"\1\3\n", text)
    runs = []
    for line, intervals in _split_runs(text.split("\n")):
        if whole := _whole_intervals(path, intervals, notes):
            runs.append(whole)
        elif not intervals:
            notes.add("a run has no intervals and is left out", f"{path}, line {line}")
    return runs


def _perf_rows(lines: list[str]) -> list[Row | None]:
    """The row on each line. A line of the program's may resemble one, so the surest rows decide what the events are."""
    rows = [parse_row(line[-_LONGEST_ROW:]) for line in lines]
    for sign in _SIGNS_OF_PERF:
        if times := {row.time for row, line in zip(rows, lines, strict=True) if row and sign.search(line)}:
            # By way of the times, because a progress bar stands before every row of the first event.
            events = {row.event for row in rows if row and row.time in times}
            return [row if row and row.event in events else None for row in rows]
    return rows if any(map(_HEADER.match, lines)) else [None] * len(lines)


def _split_runs(lines: list[str]) -> Iterator[tuple[int, list[Interval]]]:
    run: list[Interval] = []
    unreadable: list[Interval] = []
    started = header = 0
    for number, (line, row) in enumerate(zip(lines, _perf_rows(lines), strict=True), 1):
        if row:
            # A new header after a single, very short interval follows a run that ended within it.
            ended_early = len(run) == 1 and header > run[0].line and run[0].time < 0.4 * row.time
            if run and (row.time < run[-1].time or ended_early):
                yield started, run + _damaged(unreadable, run)
                run, started = [], 0
            if not run or row.time != run[-1].time:
                first_line = next((each.line for each in unreadable if each.time == row.time), number)
                run += [*_damaged(unreadable, run, row.time), Interval(first_line, row.time)]
            run[-1].rows.append(row)
            unreadable = []
        elif _RUN_START in line or _RUN_END in line:
            if (run := run + _damaged(unreadable, run)) or started:
                yield started, run
            run, unreadable, started = [], [], number if _RUN_START in line else 0
        elif (time := _time_of_unreadable_row(line)) is not None:
            unreadable.append(Interval(number, time))
        elif _HEADER.match(line):
            header = number
    if (run := run + _damaged(unreadable, run)) or started:
        yield started, run


def _damaged(unreadable: list[Interval], run: list[Interval], next_time: float | None = None) -> list[Interval]:
    """Those whose time fits after `run`. The others are derived metrics, or numbers that the program printed."""
    last = run[-1].time if run else 0.0
    if next_time is None:
        next_time = last + LONGEST_STEP * last / len(run) if run else math.inf
    return [next(same) for time, same in groupby(unreadable, lambda each: each.time) if last < time < next_time]


def _time_of_unreadable_row(line: str) -> float | None:
    """The time on a line that perf wrote but that has no count: a derived metric, or damage."""
    found = _PADDED_STAMP.match(line) or _LIKE_A_ROW.match(line)
    return float(found[found.lastindex or 1]) if found and " seconds " not in line else None


def _whole_intervals(path: Path, intervals: list[Interval], notes: Notes) -> list[Interval]:
    if not any(interval.rows for interval in intervals):
        if intervals:
            raise InputError(
                f"{path}, line {intervals[0].line}: has a time, but no count and event that can be read. "
                "Measure with perf stat -I 10 -x ';' -e EVENTS, without --metric-only."
            )
        return []
    if not 0 < intervals[0].time <= intervals[-1].time <= MAX_SECONDS:
        raise InputError(f"{path}, line {intervals[0].line}: times must rise from 0 to at most {MAX_SECONDS:,} s.")
    if len(intervals) == 1:
        _drop_cut_event(path, intervals[0], notes)
        return intervals
    # perf leaves out the threads that counted nothing.
    per_thread = any(row.per_thread for interval in intervals for row in interval.rows[:1])
    expected = set() if per_thread else set().union(*(interval.keys() for interval in intervals[:-1]))
    for interval in intervals:
        missing = expected - interval.keys()
        if interval.rows and not missing:
            continue
        place = f"{path}, line {interval.line}"
        if interval is intervals[-1]:
            notes.add("the log is cut short, so the run's last, incomplete interval is left out", place)
            return intervals[:-1]
        row = " ".join(min(missing)).strip() if missing else "any event"
        raise InputError(f"{place}: the interval at {interval.time:.9f} has no readable row for {row}. {_REMEDY}")
    return intervals


def _drop_cut_event(path: Path, only: Interval, notes: Notes) -> None:
    """With no other interval to go by, a cut shows as a last event with only the first CPUs of the one before."""
    parts: dict[str, list[str]] = {}
    for row in only.rows:
        parts.setdefault(row.event, []).append(row.part)
    if len(parts) < 2 or only.rows[-1].per_thread:
        return
    *_, before, event = parts
    same_pmu = before.rpartition("/")[0].partition("/")[0] == event.rpartition("/")[0].partition("/")[0]
    if same_pmu and parts[event] != parts[before] and parts[event] == parts[before][: len(parts[event])]:
        notes.add(f"the log seems cut short inside its first interval, so {event} is left out", str(path))
        only.rows = [row for row in only.rows if row.event != event]
