"""From the rows of a perf run to one count for each event and interval."""

import re
from collections import Counter
from collections.abc import Collection
from functools import cache

import numpy as np

from genprof.arrays import Floats
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.perf.log import LONGEST_STEP, Interval
from genprof.formats.importing.perf.rows import NOT_COUNTED, NOT_SUPPORTED, Row

_MODIFIERS = "[ukhIGHpPSDWebR]+"
_ON_A_CORE_PMU = re.compile(
    rf"(?:cpu|cpu_[a-z]+|armv\d\w+|apple_\w+_pmu)/([^/=:]+)(?::({_MODIFIERS}))?/({_MODIFIERS})?"
)
_MODIFIED = re.compile(rf"(.+?)(?:(?::|(?<=/))({_MODIFIERS}))?")
# perf works these out itself, so they say nothing of whether the program ran.
_TOOL_EVENTS = ("duration_time", "user_time", "system_time")


@cache
def split_event(event: str) -> tuple[str, str]:
    """An event's plain name and its modifiers.

    >>> split_event("cpu_core/instructions/u"), split_event("sched:sched_switch")
    (('instructions', 'u'), ('sched:sched_switch', ''))
    """
    if found := _ON_A_CORE_PMU.fullmatch(event):
        return found[1], found[2] or found[3] or ""
    found = _MODIFIED.fullmatch(event)
    return (found[1], found[2] or "") if found else (event, "")


def count_events(place: str, intervals: list[Interval], notes: Notes) -> EventCounts:
    names = _counter_names(list(dict.fromkeys(row.event for interval in intervals for row in interval.rows)))
    time = np.array([interval.time for interval in intervals])
    counts = {name: np.zeros(len(time)) for name in names.values()}
    counted = {name: np.zeros(len(time), bool) for name in counts}
    supported, multiplexed, ran = set(), set(), False
    for index, interval in enumerate(intervals):
        busy = {_counted_on(row) for row in interval.rows if _shows_work(row)}
        ran |= bool(busy)
        by_name: dict[str, dict[tuple[str, str], Row]] = {}
        for row in interval.rows:
            if by_name.setdefault(names[row.event], {}).setdefault(row.key, row) is not row:
                notes.add(f"{row.event} is listed twice in an interval, and only its first row is used", place)
        for name, listed in by_name.items():
            if rows := _supported(listed.values(), busy):
                supported.add(name)
            counted[name][index] = any(row.reading != NOT_COUNTED for row in rows)
            counts[name][index] = _total(rows, ran=bool(busy))
            if scaled := [row for row in rows if row.reading != NOT_COUNTED and (row.percent or 100) < 100]:
                multiplexed.add(name)
                if len({row.event for row in scaled}) > 1 and not (scaled[0].part or scaled[0].box):
                    notes.add(
                        "the program moved between kinds of core, and perf scales each kind's count to the whole "
                        "interval, so their sum is too high. Pin the program to one kind",
                        place,
                    )
    unusable = {}
    for name, unknown in [(name, np.isnan(values)) for name, values in counts.items()]:
        # The zeros of a program's sleep are no evidence that an event can be counted, nor of its rate.
        evidence = counted[name] & ~unknown
        if not evidence.any() and (ran or unknown.any()):
            unusable[name] = NOT_COUNTED if name in supported else NOT_SUPPORTED
            del counts[name]
        elif unknown.any():
            counts[name] = _filled(time, counts[name], evidence)
            notes.add(f"{name} was not counted in some intervals, which take the rate of their neighbours", place)
    _note_gaps(place, time, notes)
    return EventCounts(place, time, counts, unusable, frozenset(multiplexed), names)


def _note_gaps(place: str, time: Floats, notes: Notes) -> None:
    """Lost lines leave no other trace than a long interval with the counts of a short one."""
    if len(time) <= 2:
        return
    steps = np.diff(time, prepend=0.0)
    gaps = np.flatnonzero(steps > LONGEST_STEP * np.median(steps[1:]))
    if 0 in gaps:
        notes.add("the first interval is far longer than the rest, as if the start of the log were missing", place)
    if len(later := gaps[gaps > 0]):
        message = "an interval is far longer than the rest: either perf was held up, or lines before it are missing"
        notes.add(message, f"{place}, at {time[later[0]]:.9f}")


def _counter_names(events: list[str]) -> dict[str, str]:
    """Modifiers go, unless they are all that tells two events apart: cycles and cycles:u must not be summed."""
    variants = Counter(name for name, _ in set(map(split_event, events)))
    return {
        event: f"{name}:{modifiers}" if modifiers and variants[name] > 1 else name
        for event, (name, modifiers) in zip(events, map(split_event, events), strict=True)
    }


def _shows_work(row: Row) -> bool:
    return not isinstance(row.reading, str) and row.reading > 0 and row.event not in _TOOL_EVENTS


def _counted_on(row: Row) -> tuple[str, str]:
    """The PMU that the event names, if any, and the CPU."""
    pmu, slash, _ = row.event.partition("/")
    return pmu if slash else "", row.part + row.box


def _supported(rows: Collection[Row], busy: set[tuple[str, str]]) -> list[Row]:
    """The rows to add up. There are none if work was done on a core that cannot count the event."""
    if any(row.reading == NOT_SUPPORTED and _counted_on(row) in busy for row in rows):
        return []
    return [row for row in rows if row.reading != NOT_SUPPORTED]


def _total(rows: list[Row], ran: bool) -> float:
    """The sum over CPUs and kinds of core, or NaN if the count is unknown.

    `<not counted>` means zero where the program slept, or ran on the other kind of core. At 0 % it had no counter.
    """
    counted = [row for row in rows if not isinstance(row.reading, str)]
    if rows and len(counted) == len(rows):
        return sum(float(row.reading) for row in rows)
    counted_parts = {row.part + row.box for row in counted}
    starved = any(
        row.part + row.box not in counted_parts and (ran and not counted if row.percent is None else row.percent < 100)
        for row in rows
    )
    return np.nan if starved or not rows else sum(float(row.reading) for row in counted)


def _filled(time: Floats, counts: Floats, evidence: np.ndarray) -> Floats:
    steps = np.diff(time, prepend=0.0)
    return np.where(np.isnan(counts), np.interp(time, time[evidence], (counts / steps)[evidence]) * steps, counts)
