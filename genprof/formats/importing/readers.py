"""Telling by its content which tool wrote a file, and reading it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from genprof.formats.importing import hyperfine, likwid, pcm, phases, pqos
from genprof.formats.importing.choice import Choice
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.log_names import LogName
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.perf.counts import count_events
from genprof.formats.importing.perf.log import read_perf_log
from genprof.formats.importing.perf.picking import picked
from genprof.formats.phase_folders import PHASES_FILE
from genprof.formats.text import read_bytes

MAX_LOG_BYTES = 256 << 20
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_TABLE_OF_TIMES = re.compile(r'^[^#\n]*[,;|\t][" ]*seconds[" ]*(?:[,;|\t]|$)|^"?seconds"?[,;|\t]', re.I | re.MULTILINE)
_HEADER_CHARACTERS = 5000


@dataclass(frozen=True)
class Found:
    """Runs of one benchmark and context. `name` holds what the file itself says of those."""

    path: Path
    runs: list[EventCounts]
    name: LogName = field(default_factory=LogName)
    source: str | None = None
    platform: str | None = None
    # What was run, if the file says so.
    command: str | None = None
    is_table: bool = False


class Kind(IntEnum):
    """A search of folders keeps the first of these kinds that it finds. The later ones are often made from it."""

    COUNTERS = 0
    HYPERFINE = 1
    TABLE = 2


def kind_of(path: Path) -> Kind:
    suffix = path.suffix.lower()
    if suffix == ".parquet" or (suffix == ".csv" and _is_table(path, _text(path))):
        return Kind.TABLE
    return Kind.HYPERFINE if suffix == ".json" and hyperfine.SIGN.match(_text(path)) else Kind.COUNTERS


def read_file(path: Path, choice: Choice, notes: Notes) -> list[Found]:
    """Empty if the file is of no known tool."""
    if path.name == PHASES_FILE:
        choice.allow_only((), path, "a table of phases")
        return [Found(path, [phases.read(path, notes)])]
    if path.suffix.lower() == ".parquet":
        return list(_from_table(path, choice))
    text = _text(path)
    if hyperfine.SIGN.match(text):
        choice.allow_only((), path, "hyperfine's JSON")
        return [
            Found(path, [EventCounts(str(path), np.array([each]), {}) for each in seconds], name, command=command)
            for name, command, seconds in hyperfine.read(path, text, notes)
        ]
    for tool in (pqos, pcm, likwid):
        if tool.SIGN.search(text):
            return [Found(path, list(tool.read(path, text, choice, notes)))]
    if _is_table(path, text):
        return list(_from_table(path, choice))
    logged = read_perf_log(path, text, notes)
    places = [f"{path}, line {intervals[0].line}" if len(logged) > 1 else str(path) for intervals in logged]
    runs = [count_events(at, picked(at, each, choice), notes) for at, each in zip(places, logged, strict=True)]
    return [Found(path, runs)] if runs else []


def _text(path: Path) -> str:
    return _COLOURS.sub("", read_bytes(path, MAX_LOG_BYTES).decode(errors="replace"))


def _is_table(path: Path, text: str) -> bool:
    """Whether the line with the column `seconds` comes before any line that starts with a number."""
    header = _TABLE_OF_TIMES.search(text[:_HEADER_CHARACTERS])
    return path.suffix.lower() == ".csv" and header is not None and not re.search(r"(?m)^\s*\d", text[: header.end()])


def _from_table(path: Path, choice: Choice) -> Iterator[Found]:
    from genprof.formats.tables.table import read_table

    choice.allow_only((), path, "a table")
    table = read_table(path)
    origin = Found(path, [], source=table.source, platform=table.platform, is_table=True)
    for benchmark, runs in table.items():
        for context, run, profile in runs:
            counts = EventCounts(str(path), profile.time, dict(zip(runs.counters, profile.counts.T, strict=True)))
            name = LogName(benchmark, dict(zip(runs.axes, context, strict=True)), str(run))
            yield replace(origin, runs=[counts], name=name)
