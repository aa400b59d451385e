"""The CSV of `pqos -u csv`, as pqos/monitor_csv.c of intel-cmt-cat prints it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from genprof.errors import InputError
from genprof.formats.importing.choice import Choice, absent
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.fields import REPAIR, cells_of, clock_seconds, count_in, runs_in
from genprof.formats.importing.notes import CUT_SHORT, Notes

SIGN = re.compile(r'^"?Time"?[,;]"?(?:Core|PID)"?[,;]', re.MULTILINE)

_COUNTS = {"LLC Misses": "llc_misses", "LLC References": "llc_requests"}
_RATES = {"MBL[MB/s]": "local_bytes", "MBR[MB/s]": "remote_bytes", "MBT[MB/s]": "total_bytes"}
_ROW = re.compile(r'"?(?:\d{1,4}[-/.]\d|error,)')
# pqos samples in whole tenths of a second, and stamps whole seconds. So stamps stray by 0.9 s, or 1 s if one is late.
_TENTH, _LATE, _STAMP_ERROR = 0.1, 0.95, 1.05


@dataclass
class _Sample:
    place: str
    clock: float
    # The cells of each core or process group, by column.
    groups: dict[str, dict[str, str]] = field(default_factory=dict)


def read(path: Path, text: str, choice: Choice, notes: Notes) -> Iterator[EventCounts]:
    lines = text.rstrip().split("\n")
    for place, _, start, end in runs_in(path, lines, SIGN):
        # Some versions print spaces for the comma before this column.
        header = cells_of(re.sub(r" +(?=MBL\[)", ",", lines[start]))
        if len(header) < 3:
            raise InputError(f"{place}: its columns are not separated by commas, as pqos separates them. {REPAIR}")
        option = "thread" if header[1] == "PID" else "cpu"
        choice.allow_only((option, "interval"), place, f"a pqos log by {header[1]}")
        samples = _samples(path, header, dict(enumerate(lines[start + 1 : end], start + 2)), notes)
        if len(samples) < 2:
            raise InputError(f"{place}: has under two samples, and pqos's first covers no time. Monitor for longer.")
        wanted, groups = getattr(choice, option), list(samples[0].groups)
        if wanted is not None and wanted not in groups:
            raise absent(place, option, wanted, groups)
        interval = _interval(place, samples, choice.interval, notes)
        if _spread(samples, interval) > _LATE:
            notes.add(f"its stamps stray from steps of {interval:g} s: pqos was held up, or a sample is missing", place)
        yield _counts(place, header, samples[1:], groups if wanted is None else [wanted], interval)


def _samples(path: Path, header: list[str], lines: dict[int, str], notes: Notes) -> list[_Sample]:
    samples: list[_Sample] = []
    for number, line in lines.items():
        cells, place = cells_of(line), f"{path}, line {number}"
        if not any(cells) or not (len(cells) == len(header) or _ROW.match(line)):
            continue
        if len(cells) != len(header):
            if number != max(lines):
                raise InputError(f"{place}: has {len(cells)} cells, and the header {len(header)}. {REPAIR}")
            notes.add(CUT_SHORT, place)
            continue
        clock = clock_seconds(cells[0], place)
        if not samples or cells[1] in samples[-1].groups or clock != samples[-1].clock:
            samples.append(_Sample(place, clock))
        samples[-1].groups[cells[1]] = dict(zip(header, cells, strict=True))
    groups = {group for sample in samples for group in sample.groups}
    for sample in samples[:-1]:
        if missing := groups - sample.groups.keys():
            raise InputError(f"{sample.place}: this sample has no row for {header[1]} {min(missing)}. {REPAIR}")
    if samples and groups - samples[-1].groups.keys():
        notes.add(CUT_SHORT, samples.pop().place)
    return samples


def _spread(samples: list[_Sample], interval: float) -> float:
    """How far the stamps stray from even steps, in seconds."""
    return float(np.ptp([sample.clock - index * interval for index, sample in enumerate(samples)]))


def _interval(place: str, samples: list[_Sample], given: float | None, notes: Notes) -> float:
    """The log does not state its interval, but few intervals fit the stamps."""
    clocks = np.array([sample.clock for sample in samples])
    tenths = (clocks[-1] - clocks[0]) / (len(clocks) - 1) / _TENTH
    candidates = [given] if given else [count * _TENTH for count in range(max(int(tenths) - 10, 1), int(tenths) + 12)]
    fitting = [each for each in candidates if _spread(samples, each) < _STAMP_ERROR]
    if not fitting:
        how = f"every {given:g} s" if given else "at even steps"
        raise InputError(f"{place}: its samples are not stamped {how}. Check --interval, and look for missing rows.")
    if len(fitting) == 1:
        return fitting[0]
    unsure = f"is too short to show its interval, which lies between {fitting[0]:.1f} and {fitting[-1]:.1f} s"
    steps = set(np.diff(clocks).tolist())
    if len(steps) > 1 or steps == {0}:
        raise InputError(f"{place}: {unsure}. Give it with --interval SECONDS.")
    notes.add(f"{unsure}. It is taken for {min(steps):g} s; give another with --interval", place)
    return min(steps)


def _counts(place: str, header: list[str], samples: list[_Sample], groups: list[str], interval: float) -> EventCounts:
    counts, unusable = {}, {}
    for column, name in (_COUNTS | _RATES).items():
        if column not in header:
            continue
        if not all(samples[0].groups[group][column] for group in groups):
            unusable[name] = "not monitored for every group"
            continue
        sums = [sum(count_in(each.groups[group][column], each.place, column) for group in groups) for each in samples]
        counts[name] = np.array(sums) * (interval * 2**20 if column in _RATES else 1)
    if not counts:
        raise InputError(f"{place}: has no counts of misses or bandwidth. Monitor with pqos -m all:CORE.")
    return EventCounts(place, np.round(interval * np.arange(1, len(samples) + 1), 9), counts, unusable)
