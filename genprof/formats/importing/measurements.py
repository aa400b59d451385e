"""Turning logs of counters, phase folders and execution times into a table."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from genprof import arguments
from genprof.errors import InputError, did_you_mean
from genprof.formats.folders import files_below
from genprof.formats.importing.choice import Choice
from genprof.formats.importing.counters import CounterSpecs, choose_counters, find_event
from genprof.formats.importing.event_counts import EventCounts
from genprof.formats.importing.log_names import LogName, NamePattern, parse_log_name, parse_phase_folder_name
from genprof.formats.importing.notes import Notes
from genprof.formats.importing.readers import Found, Kind, kind_of, read_file
from genprof.formats.phase_folders import PHASES_FILE, WCET_FILE
from genprof.formats.tables.reader import Table
from genprof.grid import RESERVED_COLUMNS, Context, as_context
from genprof.profiles import Profile, ProfileSet

_NO_INTERVALS = "has no intervals of perf stat -I, pqos, PCM or likwid, and no execution times"
_HOW_TO_MEASURE = "Measure with, say, perf stat -I 10 -o FILE -- PROGRAM. Keep both of likwid's outputs, with 2>&1."


def import_measurements(
    paths: str | Path | Iterable[str | Path],
    *,
    benchmark: str | None = None,
    context: Mapping[str, float] | None = None,
    pattern: str | None = None,
    counters: CounterSpecs | None = None,
    cgroup: str | None = None,
    thread: str | int | None = None,
    cpu: str | int | None = None,
    interval: float | None = None,
) -> Table:
    """Read what perf, pqos, PCM, likwid or hyperfine measured, as `genprof import` does.

    Parameters
    ----------
    paths : path or list of paths
        Logs, tables of execution times, or folders that are searched for those and for phase folders.
    benchmark : str, optional
        Names the runs or, where the files name several benchmarks, picks one.
    context : dict, optional
        The level of each axis that the files do not give, such as ``{"cache": 7}``.
    pattern : str, optional
        How a path gives the context, such as ``"{benchmark}/{threads}_{run}.txt"``. The default is the naming of the
        paper's authors.
    counters : dict, optional
        Each counter, with the events that add up to it, such as ``{"llc": "LLC-loads+LLC-stores"}``. The first
        measures progress. The default is every event that all runs counted, instructions first.
    cgroup : str, optional
        The cgroup to keep, in a perf log of several.
    thread, cpu : str or int, optional
        The one thread (by name or id) or CPU to keep. The default is the sum of all.
    interval : float, optional
        Seconds between the samples of pqos or PCM, where their time stamps do not show it.

    Returns
    -------
    Table
        The runs of each benchmark. Runs without a benchmark's name are under ``""``.

    Raises
    ------
    InputError
        If an argument is wrong, or a file cannot be read for certain. The message gives the file and the line.

    Examples
    --------
    >>> import genprof, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "fft.log")
    ...     _ = log.write_text("0.010000000,500,,instructions\\n0.020000000,700,,instructions\\n")
    ...     table = genprof.import_measurements(log, benchmark="fft", context={"cache": 7})
    >>> table["fft"].counts.tolist()
    [[500.0], [700.0]]
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else arguments.items("paths", paths, "files or folders")
    given, notes = [arguments.file_path("a path", path) for path in listed], Notes()
    if not given:
        raise InputError("paths is empty. Give a log, or a folder of logs.")
    benchmark = None if benchmark is None else arguments.text("benchmark", benchmark)
    levels, specs, choice = _checked_levels(context), _checked_specs(counters), _choice(cgroup, thread, cpu, interval)
    pattern = None if pattern is None else arguments.text("pattern", pattern)
    names = _find_logs(given, NamePattern(pattern) if pattern else None, notes)
    found = _read_all(_of_benchmark(names, benchmark), set(given), choice, notes)
    found = _with_context(_with_benchmark(found, benchmark), levels, notes)
    _note_copies(found, notes)
    _note_mixed_commands(found, notes)
    runs = [(each.name, run) for each in found for run in each.runs]
    if not runs:
        raise InputError(f"{', '.join(map(str, given))}: found no perf stat -I logs or other runs. Check the path.")
    table = _collect(runs, choose_counters([run for _, run in runs], specs, notes))
    table.source, table.platform = _origin(found)
    notes.warn()
    return table


def _checked_levels(context: object) -> dict[str, float]:
    levels = {} if context is None else context
    if not isinstance(levels, Mapping):
        raise InputError(f'context is {arguments.shown(context)}, but must be a dict. Write {{"cache": 7}}.')
    return {arguments.text("an axis", axis): arguments.number(f"the level of {axis}", levels[axis]) for axis in levels}


def _checked_specs(counters: object) -> CounterSpecs:
    if counters is not None and not isinstance(counters, Mapping):
        raise InputError(f'counters is {arguments.shown(counters)}, but must be a dict. Write {{"llc": "LLC-loads"}}.')
    for name, spec in (counters or {}).items():
        for word in [name, *([spec] if isinstance(spec, str) else arguments.items(f"counter {name}", spec, "events"))]:
            arguments.text("a counter or an event", word)
    return counters or {}


def _choice(cgroup: object, thread: object, cpu: object, interval: object) -> Choice:
    def label(name: str, value: object) -> str | None:
        return value if value is None or isinstance(value, str) else str(arguments.whole_number(name, value, least=0))

    seconds = None if interval is None else arguments.number("interval", interval, above=0)
    return Choice(label("cgroup", cgroup), label("thread", thread), label("cpu", cpu), seconds)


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


def _of_benchmark(names: dict[Path, LogName], benchmark: str | None) -> dict[Path, LogName]:
    """Leaves out the paths of other benchmarks unread, where `benchmark` picks one of several."""
    found = {name.benchmark for name in names.values()} - {""}
    if not _picks(benchmark, found):
        return names
    return {path: name for path, name in names.items() if name.benchmark in (benchmark, "")}


def _picks(benchmark: str | None, found: set[str]) -> bool:
    if benchmark and len(found) > 1 and benchmark not in found:
        raise InputError(f"none of the paths is of the benchmark {benchmark!r}. {did_you_mean(benchmark, found)}")
    return bool(benchmark) and len(found) > 1


def _read_all(names: dict[Path, LogName], given: set[Path], choice: Choice, notes: Notes) -> list[Found]:
    """A table that lies among logs may be their summary, or the output of an earlier import."""
    kinds = {path: kind_of(path) for path in names if path not in given}
    found = list(_read({path: name for path, name in names.items() if path not in kinds}, given, choice, notes))
    searched: list[Found] = []
    for kind in Kind:
        of_kind = {path: names[path] for path in kinds if kinds[path] is kind}
        for path in of_kind if searched else ():
            notes.add("is of another kind than the logs beside it, and is left out. Name it to import it", str(path))
        searched = searched or list(_read(of_kind, given, choice, notes))
    order = {path: index for index, path in enumerate(names)}
    return sorted(found + searched, key=lambda each: order[each.path])


def _read(names: dict[Path, LogName], given: set[Path], choice: Choice, notes: Notes) -> Iterator[Found]:
    """Each file's runs, named by both its path and its content."""
    for path, by_path in names.items():
        found = read_file(path, choice, notes)
        if not found and path in given:
            raise InputError(f"{path}: {_NO_INTERVALS}. {_HOW_TO_MEASURE}")
        if not found:
            notes.add(f"{_NO_INTERVALS}, and is left out", str(path))
        for each in found:
            own = each.name
            if clash := [axis for axis, level in own.context.items() if by_path.context.get(axis, level) != level]:
                raise InputError(f"{path}: its name and its content differ in {clash[0]}. Correct --pattern.")
            benchmark = " ".join(dict.fromkeys(filter(None, [by_path.benchmark, own.benchmark])))
            yield replace(each, name=LogName(benchmark, by_path.context | own.context, own.run or by_path.run))


def _with_benchmark(found: list[Found], benchmark: str | None) -> list[Found]:
    """`benchmark` names the runs or, where the files name several, picks one."""
    names = {each.name.benchmark for each in found}
    if _picks(benchmark, names - {""}):
        found = [each for each in found if each.name.benchmark in (benchmark, "")]
    if benchmark:
        return [replace(each, name=replace(each.name, benchmark=benchmark)) for each in found]
    if len(names) > 1 and "" in names:
        nameless = next(each.path for each in found if not each.name.benchmark)
        raise InputError(f"{nameless}: its name gives no benchmark, though others do. Give --benchmark or --pattern.")
    return found


def _with_context(found: list[Found], defaults: Mapping[str, float], notes: Notes) -> list[Found]:
    names = [each.name for each in found]
    axes = list(dict.fromkeys([*(axis for name in names for axis in name.context), *defaults]))
    for axis in axes:
        if not axis.strip() or axis.lower() in RESERVED_COLUMNS:
            raise InputError(f"{axis!r} cannot be an axis. It needs a name of its own and a number, such as cache=7.")
    for axis, level in defaults.items():
        stated = [name.context.get(axis) for name in names]
        if None not in stated and set(stated) - {level}:
            raise InputError(f"{axis} is set to {level:g}, but the files give it other levels. Leave it unset.")
    completed = []
    for each in found:
        path, name = each.path, each.name
        levels = {**defaults, **name.context}
        if missing := [axis for axis in axes if axis not in levels]:
            raise InputError(
                f"{path}: its name gives no {missing[0]}, though others do. Supply it with --set {missing[0]}=VALUE."
            )
        if not axes:
            notes.add("has no context, so the table has no axes. Give one with --set or --pattern", str(path))
        completed.append(replace(each, name=replace(name, context={axis: levels[axis] for axis in axes})))
    return completed


def _note_copies(found: list[Found], notes: Notes) -> None:
    """Merging a folder of tables into that same folder a second time would double every run."""
    runs: dict[Path, set[tuple[object, ...]]] = {}
    for each in found:
        for run in each.runs if each.is_table else ():
            numbers = (run.time.tobytes(), *sorted(counts.sum() for counts in run.counts.values()))
            runs.setdefault(each.path, set()).add((each.name.benchmark, *each.name.context.values(), *numbers))
    files = Counter(key for keys in runs.values() for key in keys)
    for path, keys in runs.items():
        if all(files[key] > 1 for key in keys):
            notes.add("has only runs that another table has too, so they count twice. Leave one out", str(path))


def _note_mixed_commands(found: list[Found], notes: Notes) -> None:
    """The commands of one benchmark should differ only in their numbers."""
    first: dict[str, tuple[str, Path]] = {}
    for each in found:
        if each.command:
            form = re.sub(r"-?\d[\d.]*", "0", each.command)
            usual, path = first.setdefault(each.name.benchmark, (form, each.path))
            if form != usual:
                message = f"timed another command than {path}, but joins its benchmark. Name each with --pattern"
                notes.add(message, str(each.path))


def _origin(found: list[Found]) -> tuple[str | None, str | None]:
    """The source and platform that imported tables state. They stay with the runs, so they must agree."""
    first = found[0]
    for each in found:
        if (each.source, each.platform) != (first.source, first.platform):
            raise InputError(f"{each.path}: has another source or platform than {first.path}. Import them apart.")
    return first.source, first.platform


def _collect(runs: list[tuple[LogName, EventCounts]], counters: dict[str, list[str]]) -> Table:
    grouped: dict[str, dict[Context, list[tuple[str, Profile]]]] = {}
    for name, run in runs:
        sums = [np.sum([run.counts[str(find_event(run, e))] for e in events], axis=0) for events in counters.values()]
        counts = np.column_stack(sums) if sums else np.empty((len(run.time), 0))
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
