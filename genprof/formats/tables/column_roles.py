"""Deciding which columns of a table are axes and which are counters."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from genprof.arrays import Floats, Ints
from genprof.errors import GenprofWarning, InputError, did_you_mean
from genprof.formats.tables.row_groups import acts_as_axis, number_groups
from genprof.formats.tables.sheet import BLANKS, MAX_SECONDS, Sheet, column_key
from genprof.formats.tables.sheet_values import has_numbers, read_numbers, refuse_first
from genprof.grid import DECIMALS, RESERVED_COLUMNS, format_level

_MAX_COUNT = 1e20
USUAL_AXES = ("cache", "bandwidth", "frequency")
_USUAL_PROGRESS = "instructions"
# What DataFrame.reset_index leaves behind.
_ROW_NUMBERS = ("index", "level_0")


@dataclass(frozen=True)
class Roles:
    time: Floats
    axes: dict[str, Floats]
    counters: dict[str, Floats]


def check_columns(sheet: Sheet, axes: Sequence[str] | None) -> None:
    """Refuse a sheet without rows, times or one of `axes`."""
    clock = {} if sheet.times_alone else {"time": "the end of each interval in seconds"}
    needed = clock | dict.fromkeys(axes or (), "an axis of the grid")
    for name, what in needed.items():
        if column_key(name) not in sheet.columns:
            taken = {*RESERVED_COLUMNS, *map(column_key, needed), *["seconds"] * sheet.times_alone}
            spare = set(sheet.columns) - taken or set(sheet.columns)
            hint = did_you_mean(name, [other for other in spare if name in other] or spare, "Its other columns are")
            other_form = ", or 'seconds' if each row is the execution time of a whole run" if name == "time" else ""
            raise InputError(
                f"{sheet.name}: has no column {name!r}, {what}. {hint} The header needs exactly that name{other_form}."
            )
    if not len(sheet):
        row = "run" if sheet.times_alone else "interval"
        raise InputError(f"{sheet.name}: has a header but no rows. A table needs a row for each {row}.")


def assign_roles(sheet: Sheet, axes: Sequence[str] | None, run_keys: Sequence[Ints]) -> Roles:
    """Read and check the numeric columns. `run_keys` tell apart the runs of one context."""
    declared = [axis for axis in sheet.axes or () if column_key(axis) in sheet.columns]
    named = {column_key(axis): axis for axis in (declared if axes is None else axes)}
    numbers = read_numbers(sheet, numeric_columns(sheet, [*named, "time"]))
    order = list(numbers)
    time = numbers.pop("time")
    ends = "but it is the end of the interval, in seconds from the start of the run"
    refuse_first(
        sheet, "time", time <= 0, f"{ends}, and so above 0. If the times are starts, add the interval to each."
    )
    refuse_first(sheet, "time", time > MAX_SECONDS, f"{ends}, with a limit of {MAX_SECONDS:,}. Convert the times.")

    before_time = order[: order.index("time")]
    in_order = order[-1] != "time" and _USUAL_PROGRESS not in before_time
    if axes is None and not declared and in_order:
        named = {key: key for key in before_time}
    levels = {axis: np.round(numbers.pop(key), DECIMALS) for key, axis in named.items()}
    # Behind `time` in a table of the usual order, a column that never changes is just a steady counter.
    usual = in_order and bool(named) and set(named) <= set(before_time)
    suspects = [key for key in numbers if key in (*before_time, *USUAL_AXES) or (not usual and numbers[key].all())]
    if sheet.axes is not None:
        suspects = [key for key in map(column_key, declared) if key in numbers]
    groups = number_groups([*run_keys, *levels.values()]) if suspects else run_keys[0]
    for key in suspects:
        if key == _USUAL_PROGRESS or len(numbers) == 1:
            continue
        if sheet.axes is not None or acts_as_axis(numbers[key], groups, time):
            if axes is None:
                levels[key] = np.round(numbers.pop(key), DECIMALS)
            else:
                pass_over_axis(sheet, key, numbers.pop(key))
    _check_counters(sheet, numbers)
    return Roles(time, as_spelt(sheet, levels) if axes is None else levels, as_spelt(sheet, numbers))


def as_spelt(sheet: Sheet, columns: dict[str, Floats]) -> dict[str, Floats]:
    """A name such as LLC-loads keeps its capitals, unless Time or TIME shows that the header's case means nothing."""
    spelt = {column_key(header): header.strip(BLANKS) for header in sheet.headers}
    if spelt.get("time", spelt.get("seconds")) not in ("time", "seconds"):
        return columns
    usual = (*USUAL_AXES, _USUAL_PROGRESS, "llc_requests", "llc_misses")
    return {key if key in usual else spelt.get(key, key): values for key, values in columns.items()}


def numeric_columns(sheet: Sheet, required: list[str]) -> list[str]:
    numeric = []
    for key, column in sheet.columns.items():
        if key not in required and key in (*RESERVED_COLUMNS, *_ROW_NUMBERS):
            continue
        if key in (*required, _USUAL_PROGRESS) or has_numbers(column):
            numeric.append(key)
        else:
            warnings.warn(f"{sheet.name}: the column {key!r} has no numbers and is left out.", GenprofWarning, 2)
    return numeric


def pass_over_axis(sheet: Sheet, key: str, values: Floats) -> None:
    """An axis that the grid does not name is harmless only if it has a single level."""
    low, high = format_level(values.min()), format_level(values.max())
    if low != high:
        raise InputError(
            f"{sheet.name}: the column {key!r} is an axis, with levels from {low} to {high} that hold for whole runs, "
            "but the grid does not name it. Add it to the grid, or keep the rows of one level."
        )
    warnings.warn(f"{sheet.name}: {key!r} is always {low} and not in the grid, so it is left out.", GenprofWarning, 2)


def _check_counters(sheet: Sheet, counters: dict[str, Floats]) -> None:
    if not counters:
        raise InputError(
            f"{sheet.name}: has no counter. Add a column of counts, such as instructions, after time. "
            "If each row is the execution time of a whole run, rename the column 'time' to 'seconds'."
        )
    for key, counts in counters.items():
        refuse_first(sheet, key, counts < 0, "but a count cannot be negative. Correct it, or remove the run.")
        refuse_first(sheet, key, counts > _MAX_COUNT, "more than any counter holds. Correct it, or remove the run.")
    first = next(iter(counters))
    if sheet.axes is None and _USUAL_PROGRESS in counters and first != _USUAL_PROGRESS:
        warnings.warn(
            f"{sheet.name}: progress is measured by the first counter, {first!r}. "
            f"To use {_USUAL_PROGRESS!r}, move that column before it.",
            GenprofWarning,
            stacklevel=2,
        )
