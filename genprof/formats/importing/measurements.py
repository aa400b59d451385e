"""Turning perf logs and phase folders into profiles."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from genprof.errors import InputError, did_you_mean
from genprof.formats.folders import files_below
from genprof.formats.importing.counters import CounterSpecs, choose_counters, find_event
from genprof.formats.importing.log_names import LogName, NamePattern, parse_log_name, parse_phase_folder_name
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.perf.counts import EventCounts, count_events
from genprof.formats.importing.perf.log import read_perf_log
from genprof.formats.phase_folders import PHASES_FILE, WCET_FILE, read_phases
from genprof.formats.tables.reader import Table
from genprof.grid import RESERVED_COLUMNS, Context, as_context
from genprof.profiles import Profile, ProfileSet

_NO_INTERVALS = "has no intervals of perf stat -I"


def import_measurements(
    paths: str | Path | Iterable[str | Path],
    *,
    benchmark: str | None = None,
    context: Mapping[str, float] | None = None,
    pattern: str | None = None,
    counters: CounterSpecs | None = None,
) -> Table:
    """The runs in `perf stat -I` logs, folders of logs and phase folders, by benchmark.

    `pattern`, such as "{benchmark}/{threads}_{run}.txt", reads the context from each path; the default is the naming
    of the paper's authors. `benchmark` and `context` supply what a path does not say. `counters`, such as
    {"loads": "LLC-loads+L1-dcache-loads"}, replaces the default of every counted event with instructions first.
    """
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    notes = Notes()
    names = _find_logs(given, NamePattern(pattern) if pattern else None, notes)
    names = _with_context(_with_benchmark(names, benchmark), context or {}, notes)
    runs: list[tuple[LogName, EventCounts]] = []
    for path, name in names.items():
        found = list(_read_runs(path, notes))
        if not found and path in given:
            raise InputError(f"{path}: {_NO_INTERVALS}. Measure with, say, perf stat -I 10 -o FILE -- PROGRAM.")
        if not found:
            notes.add(f"{_NO_INTERVALS} and is left out", str(path))
        runs.extend((name, run) for run in found)
    if not runs:
        raise InputError(f"{', '.join(map(str, given))}: found no perf stat -I logs or phase folders. Check the path.")
    table = _collect(runs, choose_counters([run for _, run in runs], counters, notes))
    notes.warn()
    return table


def _find_logs(given: list[Path], pattern: NamePattern | None, notes: Notes) -> dict[Path, LogName]:
    names: dict[Path, LogName] = {}
    seen: set[Path] = set()
    for top in given:
        files = [file for file in files_below(top) if file.name != WCET_FILE] if top.is_dir() else [top]
        parsed = {
            file: (parse_phase_folder_name if file.name == PHASES_FILE else parse_log_name)(file, pattern)
            for file in files
        }
        any_named = any(parsed.values())
        if pattern and files and not any_named:
            raise InputError(f"{files[0]}: does not match the pattern, which must cover the whole name. Correct it.")
        for file, name in parsed.items():
            if name is None and any_named:
                notes.add("is not named like the other logs and is left out", str(file))
            elif file.resolve() in seen:
                notes.add("is given twice and read once", str(file))
            else:
                seen.add(file.resolve())
                names[file] = name or LogName()
    return names


def _with_benchmark(names: dict[Path, LogName], benchmark: str | None) -> dict[Path, LogName]:
    """`benchmark` names the runs or, where the paths name several, picks one."""
    found = {name.benchmark for name in names.values()}
    if benchmark and len(found - {""}) > 1:
        if benchmark not in found:
            raise InputError(f"none of the paths is of the benchmark {benchmark!r}. {did_you_mean(benchmark, found)}")
        names = {path: name for path, name in names.items() if name.benchmark in (benchmark, "")}
    if benchmark:
        return {path: replace(name, benchmark=benchmark) for path, name in names.items()}
    if len(found) > 1 and "" in found:
        nameless = next(path for path, name in names.items() if not name.benchmark)
        raise InputError(f"{nameless}: its name gives no benchmark, though others do. Give --benchmark or --pattern.")
    return names


def _with_context(names: dict[Path, LogName], defaults: Mapping[str, float], notes: Notes) -> dict[Path, LogName]:
    axes = list(dict.fromkeys([*(axis for name in names.values() for axis in name.context), *defaults]))
    for axis in axes:
        if not axis.strip() or axis.lower() in RESERVED_COLUMNS or not math.isfinite(defaults.get(axis, 0)):
            raise InputError(f"{axis!r} cannot be an axis. It needs a name of its own and a number, such as cache=7.")
    for axis, level in defaults.items():
        stated = [name.context.get(axis) for name in names.values()]
        if None not in stated and set(stated) - {level}:
            raise InputError(f"{axis} is set to {level:g}, but the paths give it other levels. Leave it unset.")
    completed = {}
    for path, name in names.items():
        levels = {**defaults, **name.context}
        if missing := [axis for axis in axes if axis not in levels]:
            raise InputError(
                f"{path}: its name gives no {missing[0]}, though others do. Supply it with --set {missing[0]}=VALUE."
            )
        if not axes:
            notes.add("has no context, so the table has no axes. Give one with --set or --pattern", str(path))
        completed[path] = replace(name, context={axis: levels[axis] for axis in axes})
    return completed


def _read_runs(path: Path, notes: Notes) -> Iterator[EventCounts]:
    if path.name == PHASES_FILE:
        profile = read_phases(path).resample()
        yield EventCounts(str(path), profile.time, {"instructions": profile.counts[:, 0]})
        return
    runs = read_perf_log(path, notes)
    for intervals in runs:
        yield count_events(f"{path}, line {intervals[0].line}" if len(runs) > 1 else str(path), intervals, notes)


def _collect(runs: list[tuple[LogName, EventCounts]], counters: dict[str, list[str]]) -> Table:
    grouped: dict[str, dict[Context, list[tuple[str, Profile]]]] = {}
    for name, run in runs:
        sums = [np.sum([run.counts[str(find_event(run, e))] for e in events], axis=0) for events in counters.values()]
        counts = np.column_stack(sums)
        if not (np.isfinite(counts).all() and (counts >= 0).all()):
            raise InputError(f"{run.place}: has a count that is negative or not a number. Repair it or leave it out.")
        contexts = grouped.setdefault(name.benchmark, {})
        contexts.setdefault(as_context(name.context.values()), []).append((name.run, Profile(run.time, counts)))
    axes = list(runs[0][0].context)
    return Table(
        (benchmark, ProfileSet.from_runs(axes, list(counters), _numbered(contexts)))
        for benchmark, contexts in sorted(grouped.items())
    )


def _numbered(contexts: dict[Context, list[tuple[str, Profile]]]) -> Iterator[tuple[Context, int, Profile]]:
    """Runs keep the numbers in their names if those tell them apart, and otherwise count from 0."""
    for context, labelled in sorted(contexts.items()):
        numbers = [int(label) for label, _ in labelled if re.fullmatch(r"\d{1,18}", label)]
        if len(set(numbers)) < len(labelled):
            numbers = list(range(len(labelled)))
        for number, (_, profile) in sorted(zip(numbers, labelled, strict=True), key=lambda pair: pair[0]):
            yield context, number, profile
