"""A log of `perf stat -I`, split into runs and intervals."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from genprof.errors import InputError
from genprof.formats.importing.notes import CUT_SHORT, Notes
from genprof.formats.importing.perf.rows import STAMP, Row, is_metric, parse_row
from genprof.formats.tables.sheet import MAX_SECONDS

# In usual steps. A busy machine delays perf, but hardly by more.
LONGEST_STEP = 10
_LONGEST_ROW = 2_000
_LONGEST_THREAD_NAME = 16
# Some kernels ended a unit with a newline, which broke each row in two.
_BROKEN_AT_UNIT = re.compile(rf"^( *{STAMP}([,;]).*[A-Za-z])\n(\2[A-Za-z].*)", re.MULTILINE)
_PADDED_STAMP = re.compile(rf"(?=[ \d]{{6}}\.) *({STAMP})")
_LIKE_A_ROW = re.compile(rf'\s*({STAMP})[,;|\t]|\{{"interval" *: *({STAMP})')
_SIGNS_OF_PERF = (
    re.compile(rf'^(?=[ \d]{{6}}\.) *{STAMP}|"counter-value"|{STAMP}[,;|\t].*[,;|\t]\d+[,;|\t]\d+[.,]\d\d'),
    re.compile(STAMP),
    re.compile(r"([,;|\t])\1|\d[,;|\t]\d+[.,]\d\d"),
)
_STAMPS = re.compile(STAMP)
_START_OF_A_NAME = re.compile(rf'(?:\s*|\{{"interval" : ){STAMP}\W.{{0,32}}')
_THREADS_ROW = re.compile(r'\{"interval"|\s*\d+[.,]\d\S*?[\s,;|].*-\d+\W')
_SUMMARY = re.compile(r"\s*[\d.,]+ (?:\+- [\d.,]+ )?seconds ")
_HEADER = re.compile(r"# +time .*counts")
_RUN_START = "# started on"
_RUN_END = "Performance counter stats for"
_REMEDY = "Repair or remove it. perf stat -o FILE keeps the program's output out of a log."


@dataclass
class Interval:
    line: int
    time: float
    rows: list[Row] = field(default_factory=list)
    # The first of its lines that cannot be read.
    damaged_line: int | None = None

    def keys(self) -> set[tuple[str, str, str]]:
        return {(row.event, row.part + row.box, row.cgroup) for row in self.rows}


def read_perf_log(path: Path, text: str, notes: Notes) -> list[list[Interval]]:
    """The runs in a log. Each of a run's intervals has every row, or else it is refused or noted."""
    if "\n," in text or "\n;" in text:
        text = _BROKEN_AT_UNIT.sub(r"\1\3\n", text)
    lines = text.split("\n")
    rows = _perf_rows(lines)
    _refuse_threads_without_a_time(path, lines, rows)
    found, damaged = list(_split_runs(lines, rows)), _damaged_rows(lines, rows)
    stamps_of_last_line = damaged.pop(text.rstrip().count("\n") + 1, set())
    if found and len(last := found[-1][1]) > 1 and last[-1].time in stamps_of_last_line:
        last[-1].rows = []
    runs = []
    for line, intervals in found:
        _drop_stray_cgroups(intervals)
        _mark_damage(intervals, damaged)
        if whole := _whole_intervals(path, intervals, notes):
            runs.append(whole)
        elif not intervals:
            notes.add("a run has no intervals and is left out", f"{path}, line {line}")
    return runs


def _perf_rows(lines: list[str]) -> list[Row | None]:
    """The row on each line. A line of the program's may resemble one, so the surest rows decide what the events are."""
    rows = [parse_row(line[-_LONGEST_ROW:]) for line in lines]
    _join_broken_names(lines, rows)
    for sign in _SIGNS_OF_PERF:
        if times := {row.time for row, line in zip(rows, lines, strict=True) if row and sign.search(line)}:
            # By way of the times, because a progress bar stands before every row of the first event.
            events = {row.event for row in rows if row and row.time in times}
            return [row if row and row.event in events else None for row in rows]
    return rows if any(map(_HEADER.match, lines)) else [None] * len(lines)


def _join_broken_names(lines: list[str], rows: list[Row | None]) -> None:
    """A line break in a thread's name breaks its row. Joins the pieces, in place."""
    for first, line in enumerate(lines):
        if rows[first] or not _START_OF_A_NAME.fullmatch(line):
            continue
        for last in range(first + 1, min(first + _LONGEST_THREAD_NAME, len(lines))):
            if _START_OF_A_NAME.match(lines[last]):
                break
            row = parse_row(joined := " ".join(lines[first : last + 1])[:_LONGEST_ROW])
            if (row and row.per_thread) or is_metric(joined):
                lines[first : last + 1], rows[first] = [joined] + [""] * (last - first), row
                break


def _refuse_threads_without_a_time(path: Path, lines: list[str], rows: list[Row | None]) -> None:
    """Nothing else would show such a loss, since perf itself leaves out the threads that counted nothing."""
    if not (events := {row.event for row in rows if row and row.per_thread}):
        return
    for number, (line, row) in enumerate(zip(lines, rows, strict=True), 1):
        if row or _STAMPS.search(line) or not _THREADS_ROW.match(line) or is_metric(line):
            continue
        if any(event in line for event in events):
            raise _unreadable(path, number)


def _damaged_rows(lines: list[str], rows: list[Row | None]) -> dict[int, set[float]]:
    """By number, the lines that are neither a row nor known chatter, with whatever on them looks like perf's time."""
    return {
        number: set(map(float, stamps))
        for number, (line, row) in enumerate(zip(lines, rows, strict=True), 1)
        if not row and (stamps := _STAMPS.findall(line)) and not (_SUMMARY.match(line) or is_metric(line))
    }


def _mark_damage(intervals: list[Interval], damaged: dict[int, set[float]]) -> None:
    """A line with the time of an interval is perf's own."""
    by_time = {interval.time: interval for interval in intervals}
    for number, stamps in damaged.items():
        for stamp in stamps & by_time.keys():
            by_time[stamp].damaged_line = by_time[stamp].damaged_line or number


def _drop_stray_cgroups(intervals: list[Interval]) -> None:
    """perf names a cgroup in every interval. Other text behind an event is the program's."""
    counts = Counter(cgroup for interval in intervals for cgroup in {row.cgroup for row in interval.rows})
    if stray := {cgroup for cgroup, count in counts.items() if cgroup and 2 * count < len(intervals)}:
        for interval in intervals:
            interval.rows = [row._replace(cgroup="") if row.cgroup in stray else row for row in interval.rows]


def _split_runs(lines: list[str], rows: list[Row | None]) -> Iterator[tuple[int, list[Interval]]]:
    run: list[Interval] = []
    unreadable: list[Interval] = []
    started = header = 0
    for number, (line, row) in enumerate(zip(lines, rows, strict=True), 1):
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
        _refuse_damage(path, intervals[0])
        _drop_cut_event(path, intervals[0], notes)
        return intervals
    # perf leaves out the threads that counted nothing.
    per_thread = any(row.per_thread for interval in intervals for row in interval.rows[:1])
    expected = set() if per_thread else set().union(*(interval.keys() for interval in intervals[:-1]))
    events = {row.event for interval in intervals[:-1] for row in interval.rows}
    if per_thread and (last := intervals[-1].rows[-1:]) and _is_cut_name(last[0].event, events):
        intervals[-1].rows = []
    if per_thread:
        _note_lost_threads(path, [interval for interval in intervals if interval.rows], notes)
    for interval in intervals:
        missing = expected and expected - interval.keys()
        if interval.rows and not missing:
            _refuse_damage(path, interval)
            continue
        place = f"{path}, line {interval.line}"
        if interval is intervals[-1]:
            notes.add(CUT_SHORT, place)
            return intervals[:-1]
        row = " ".join(min(missing)).strip() if missing else "any event"
        raise InputError(f"{place}: the interval at {interval.time:.9f} has no readable row for {row}. {_REMEDY}")
    return intervals


def _note_lost_threads(path: Path, intervals: list[Interval], notes: Notes) -> None:
    """Where all intervals but one list the same threads, the odd one has more likely lost a line."""
    listed = [frozenset(interval.keys()) for interval in intervals]
    usual, times = Counter(listed).most_common(1)[0]
    for interval, keys in zip(intervals, listed, strict=True):
        if times == len(intervals) - 1 > 1 and usual - keys:
            message = "only this interval lacks a thread's row, which counts as zero. Check that no line is lost"
            notes.add(message, f"{path}, line {interval.line}")


def _is_cut_name(event: str, events: set[str]) -> bool:
    return event not in events and any(whole.startswith(event) for whole in events)


def _refuse_damage(path: Path, interval: Interval) -> None:
    if interval.damaged_line:
        raise _unreadable(path, interval.damaged_line)


def _unreadable(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: starts like a row, but cannot be read. {_REMEDY}")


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
