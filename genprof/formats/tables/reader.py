"""From a sheet of cells to checked runs."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from operator import length_hint

import numpy as np

from genprof.arguments import counted
from genprof.arrays import Floats, Ints
from genprof.errors import GenprofWarning, InputError, UnknownKeyError, did_you_mean
from genprof.formats.tables.column_roles import assign_roles, check_columns
from genprof.formats.tables.row_groups import find_restart, number_groups
from genprof.formats.tables.sheet import SOURCES, SUMMARY_ROWS, Sheet
from genprof.formats.tables.sheet_values import read_labels, read_run_numbers, refuse_first
from genprof.formats.tables.times_alone import read_times
from genprof.profiles import ProfileSet

_LONG_INTERVAL = 5.0


class Table(dict[str, ProfileSet]):
    """The runs of several benchmarks: a dict with a `ProfileSet` for each name. `read_table` returns one.

    A table without a benchmark column has the one name "". Asking for a name that it lacks raises an error that is
    both an `InputError` and a `KeyError`.

    Attributes
    ----------
    source : {"measured", "replayed", "simulated"} or None
        Where the runs came from, if the table says.
    platform : str or None
        The kind of machine that they ran on, if the table says.

    Examples
    --------
    >>> import genprof
    >>> table = genprof.Table(fft=genprof.ProfileSet.from_times(["cache"], [2, 8], [8.0, 3.0]))
    >>> table
    <Table of 1 benchmark: 'fft' (2 runs)>
    >>> table["fft"].axes
    ('cache',)
    """

    source: str | None = None
    platform: str | None = None

    def __repr__(self) -> str:
        parts = [f"{name!r} ({counted(length_hint(runs), 'run')})" for name, runs in islice(self.items(), 4)]
        labels = "".join(f"; {label} {text}" for label in ("source", "platform") if (text := getattr(self, label)))
        return f"<Table of {counted(len(self), 'benchmark')}: {', '.join(parts + ['...'] * (len(self) > 4))}{labels}>"

    def __missing__(self, name: str) -> ProfileSet:
        hint = 'It names none, so its runs are table[""].' if list(self) == [""] else did_you_mean(name, self)
        raise UnknownKeyError(f"the table has no benchmark {name!r}. {hint}")


def read_runs(sheet: Sheet, axes: Sequence[str] | None, platform: str | None) -> Table:
    check_columns(sheet, axes)
    table = Table()
    sheet, table.platform = _one_platform(sheet, platform)
    table.source = _source(sheet)
    names, benchmark = read_labels(sheet, "benchmark")
    if len(names) > 1 and names[0] == "":
        refuse_first(sheet, "benchmark", benchmark == 0, "but other rows name theirs. Fill it in on every row.")
    folded = [name.casefold() for name in names]
    if len(set(folded)) < len(names):
        alike = " and ".join(repr(name) for name in names if folded.count(name.casefold()) > 1)
        warnings.warn(
            f"{sheet.name}: {alike} differ only in case, but are read as different benchmarks.", GenprofWarning, 2
        )
    if sheet.times_alone:
        table.update(read_times(sheet, axes, names, benchmark))
        return table
    run = read_run_numbers(sheet)
    roles = assign_roles(sheet, axes, [benchmark, run])

    groups = number_groups([benchmark, *roles.axes.values(), run])
    offsets = np.append(0, np.cumsum(np.bincount(groups)))
    order = _time_order(sheet, groups, offsets, roles.time)
    heads = order[offsets[:-1]]
    _warn_of_milliseconds(sheet, roles.time[heads])
    _check_stray_rows(sheet, names, benchmark[heads], heads, np.diff(offsets))
    contexts = np.array([levels[heads] for levels in roles.axes.values()]).reshape(len(roles.axes), len(heads)).T
    bounds = np.searchsorted(benchmark[heads], np.arange(len(names) + 1))
    for name, first, stop in zip(names, bounds[:-1], bounds[1:], strict=True):
        rows = order[offsets[first] : offsets[stop]]
        table[name] = ProfileSet(
            axes=tuple(roles.axes),
            counters=tuple(roles.counters),
            contexts=np.ascontiguousarray(contexts[first:stop]),
            runs=run[heads[first:stop]],
            offsets=offsets[first : stop + 1] - offsets[first],
            time=roles.time[rows],
            counts=np.column_stack([counts[rows] for counts in roles.counters.values()]),
        )
        _warn_of_running_totals(sheet, table[name])
    return table


def _one_platform(sheet: Sheet, wanted: str | None) -> tuple[Sheet, str | None]:
    """Only the rows of the `wanted` platform. A table that names none is taken whole."""
    platforms, codes = read_labels(sheet, "platform")
    if wanted is not None and platforms != [""] and wanted not in platforms:
        raise InputError(f"{sheet.name}: has no rows of the platform {wanted!r}. {did_you_mean(wanted, platforms)}")
    if len(platforms) == 1:
        return sheet, platforms[0] or None
    if wanted is None:
        raise InputError(
            f"{sheet.name}: has runs of {len(platforms)} platforms ({', '.join(map(repr, platforms))}), which must "
            "not be pooled. Select one (--platform, or platform= in Python), or give each a table of its own."
        )
    rows = np.flatnonzero(codes == platforms.index(wanted))
    columns = {name: column.take(rows) for name, column in sheet.columns.items()}
    return replace(sheet, columns=columns, place=lambda row: sheet.place(int(rows[row]))), wanted or None


def _source(sheet: Sheet) -> str | None:
    stated = {label.lower() for label in read_labels(sheet, "source")[0]}
    known = [source for source in SOURCES if source in stated]
    if len(known) > 1:
        message = f"{sheet.name}: mixes {' and '.join(known)} runs, so all of it counts as {known[0]}."
        warnings.warn(message, GenprofWarning, stacklevel=2)
    return known[0] if known else None


def _time_order(sheet: Sheet, groups: Ints, offsets: Ints, time: Floats) -> Ints:
    """The rows, sorted by run and then by time."""
    order = np.argsort(groups, kind="stable")
    falls = np.diff(time[order]) <= 0
    falls[offsets[1:-1] - 1] = False
    if "run" in sheet.columns:
        remedy = "Remove repeated rows, or give each run of a context its own number."
    else:
        remedy = "If these are several runs, add a column named run that tells them apart."
    for group in np.unique(groups[order[1:][falls]]):
        rows = order[offsets[group] : offsets[group + 1]]
        in_time = rows[np.argsort(time[rows], kind="stable")]
        if len(repeats := np.flatnonzero(np.diff(time[in_time]) == 0)):
            first, second = in_time[repeats[0] : repeats[0] + 2].tolist()
            earlier = sheet.place(first).removeprefix(f"{sheet.name}, ")
            raise InputError(
                f"{sheet.place(second)}: duplicate time {time[second]:g}, also in this run at {earlier}. {remedy}"
            )
        if (restart := find_restart(time[rows])) is not None:
            row = int(rows[restart])
            raise InputError(f"{sheet.place(row)}: time starts again at {time[row]:g} within one run. {remedy}")
        rows[:] = in_time
    return order


def _check_stray_rows(sheet: Sheet, names: list[str], benchmark_of_run: Ints, heads: Ints, lengths: Ints) -> None:
    """A line of totals, or a slip in one row's benchmark or context, shows as a run of one row among long ones."""
    lone = np.flatnonzero(lengths == 1)
    if len(lone) in (0, len(lengths)):
        return
    for run in lone:
        if names[benchmark_of_run[run]].lower().rstrip(":") in SUMMARY_ROWS and len(names) > 1:
            raise InputError(f"{sheet.place(int(heads[run]))}: is a line of totals, not an interval. Remove it.")
    if np.median(lengths) < 3:
        return
    warnings.warn(
        f"{sheet.place(int(heads[lone[0]]))}: this row is a run by itself. Unless the run was that short, "
        "look for a slip in its benchmark, context or run.",
        GenprofWarning,
        stacklevel=2,
    )


def _warn_of_milliseconds(sheet: Sheet, first_times: Floats) -> None:
    if first_times.min() >= _LONG_INTERVAL:
        warnings.warn(
            f"{sheet.name}: no run has a row before {first_times.min():g} s. Times are seconds from the start of "
            "the run: if these are milliseconds, or count from another moment, convert them.",
            GenprofWarning,
            stacklevel=2,
        )


def _warn_of_running_totals(sheet: Sheet, profiles: ProfileSet) -> None:
    lengths, progress = np.diff(profiles.offsets), profiles.counts[:, 0]
    grown = progress[profiles.offsets[1:] - 1] > progress[profiles.offsets[:-1]] * lengths / 4
    if lengths.max() >= 10 and grown.all() and np.count_nonzero(np.diff(progress) < 0) < len(profiles):
        warnings.warn(
            f"{sheet.name}: {profiles.counters[0]!r} only ever grows within a run, like a running total. "
            "Counters must be counts within each interval: if these are totals, take their differences.",
            GenprofWarning,
            stacklevel=2,
        )
