"""The runs in a table of execution times alone: a row a run, with `seconds` in place of `time` and the counters."""

import warnings
from collections.abc import Sequence

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.errors import GenprofWarning, InputError
from genprof.formats.tables.column_roles import USUAL_AXES, as_spelt, numeric_columns, pass_over_axis
from genprof.formats.tables.row_groups import number_groups
from genprof.formats.tables.sheet import MAX_SECONDS, SUMMARY_ROWS, Sheet, column_key
from genprof.formats.tables.sheet_values import has_numbers, read_labels, read_numbers, read_run_numbers, refuse_first
from genprof.grid import DECIMALS, RESERVED_COLUMNS
from genprof.profiles import ProfileSet

# Times that rise through this many rows of every context are unlikely to be repeats in the order of measuring.
_RISING_ROWS = 5


def read_times(sheet: Sheet, axes: Sequence[str] | None, names: list[str], benchmark: Ints) -> dict[str, ProfileSet]:
    """The runs of each benchmark. `benchmark` holds each row's index in `names`."""
    _refuse_summaries(sheet)
    declared = [axis for axis in sheet.axes or () if column_key(axis) in sheet.columns]
    named = {column_key(axis): axis for axis in (declared if axes is None else axes)}
    if "seconds" in named:
        raise InputError(
            f"{sheet.name}: 'seconds' holds the execution times, so it cannot be an axis. Rename the axis."
        )
    numbers = read_numbers(sheet, numeric_columns(sheet, [*named, "seconds"]))
    before = list(numbers)[: list(numbers).index("seconds")]
    seconds = numbers.pop("seconds")
    refuse_first(sheet, "seconds", seconds <= 0, "but an execution time is above 0. Correct it, or remove the run.")
    refuse_first(sheet, "seconds", seconds > MAX_SECONDS, f"over the limit of {MAX_SECONDS:,}. Convert it to seconds.")

    levels = {axis: np.round(numbers.pop(key), DECIMALS) for key, axis in named.items()}
    for key in [key for key in numbers if key in (*before, *USUAL_AXES) or _has_few_values(numbers[key])]:
        if axes is None and (key in (*before, *USUAL_AXES) or not before):
            levels[key] = np.round(numbers.pop(key), DECIMALS)
        else:
            _pass_over(sheet, key, numbers.pop(key))
    if axes is None:
        levels = as_spelt(sheet, levels)
    groups = number_groups([benchmark, *levels.values()])
    _refuse_unknown_labels(sheet, groups)
    if numbers:
        _leave_out_measurements(sheet, list(numbers), groups, seconds)

    run = read_run_numbers(sheet) if "run" in sheet.columns else _numbered_in_order(groups)
    order = np.lexsort([run, groups])
    if len(twice := np.flatnonzero((np.diff(groups[order]) == 0) & (np.diff(run[order]) == 0))):
        first, second = order[twice[0] : twice[0] + 2].tolist()
        raise InputError(
            f"{sheet.place(second)}: has the context and run of {sheet.place(first).removeprefix(f'{sheet.name}, ')}. "
            "With a column 'seconds', each row is a whole run: give each its own number, or remove the column 'run'. "
            "If the rows are intervals, rename 'seconds' to 'time'."
        )
    contexts = np.array(list(levels.values())).reshape(len(levels), len(sheet)).T
    parts = np.split(order, np.searchsorted(benchmark[order], np.arange(1, len(names))))
    return {
        name: ProfileSet(
            tuple(levels),
            (),
            contexts[rows],
            run[rows],
            np.arange(len(rows) + 1),
            seconds[rows],
            np.empty((len(rows), 0)),
        )
        for name, rows in zip(names, parts, strict=True)
    }


def _has_few_values(values: np.ndarray) -> bool:
    """Whether a column looks like a setting, whose levels recur, and not like something measured."""
    return len(np.unique(values)) <= len(values) / 2


def _pass_over(sheet: Sheet, key: str, values: Floats) -> None:
    try:
        pass_over_axis(sheet, key, values)
    except InputError as error:
        raise InputError(f"{error} If it is no axis, remove it, or name it 'run' if it numbers the runs.") from None


def _refuse_summaries(sheet: Sheet) -> None:
    for column in ("benchmark", "run"):
        labels, codes = read_labels(sheet, column)
        summaries = [index for index, label in enumerate(labels) if label.lower().rstrip(":") in SUMMARY_ROWS]
        if column == "benchmark":
            # A program may be called sum, but then it has more than one run.
            summaries = [index for index in summaries if np.count_nonzero(codes == index) == 1 < len(labels)]
        refuse_first(sheet, column, np.isin(codes, summaries), "so the row sums up others and is no run. Remove it.")


def _refuse_unknown_labels(sheet: Sheet, groups: Ints) -> None:
    """A text column such as `program` may tell apart rows that would otherwise be pooled as repeats."""
    for key, column in sheet.columns.items():
        if key in RESERVED_COLUMNS or has_numbers(column):
            continue
        labels, codes = read_labels(sheet, key)
        if labels[0] and _has_few_values(codes) and number_groups([groups, codes]).max() > groups.max():
            raise InputError(
                f"{sheet.name}: rows of one context differ in {key!r} ({', '.join(labels[:3])}), so they may not be "
                "repeats. If that column names programs, rename it 'benchmark'. Otherwise keep one kind of row, or "
                "remove the column."
            )


def _leave_out_measurements(sheet: Sheet, keys: list[str], groups: Ints, seconds: Floats) -> None:
    order = np.argsort(groups, kind="stable")
    rising = (np.diff(seconds[order]) > 0) | (np.diff(groups[order]) > 0)
    listed = ", ".join(map(repr, keys))
    if "run" not in sheet.columns and rising.all() and len(groups) >= _RISING_ROWS * (groups.max() + 1):
        raise InputError(
            f"{sheet.name}: 'seconds' rises from row to row, as the ends of intervals do. If the rows are intervals, "
            f"rename it 'time'. If each is a whole run, remove {listed}."
        )
    warnings.warn(
        f"{sheet.name}: a table with 'seconds' holds execution times alone, so this is left out: {listed}. "
        "If one of them is an axis, add it to the grid.",
        GenprofWarning,
        stacklevel=2,
    )


def _numbered_in_order(groups: Ints) -> Ints:
    """For each row, how many rows of its group come before it."""
    order = np.argsort(groups, kind="stable")
    numbers = np.empty(len(groups), np.int64)
    numbers[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return numbers
