"""The runs and cells of the other counter tools' logs."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError
from genprof.formats.importing.notes import Notes

REPAIR = "Repair it, or import the file as the tool wrote it."


def runs_in(path: Path, lines: list[str], sign: re.Pattern[str]) -> Iterator[tuple[str, re.Match[str], int, int]]:
    """Each run starts at a header that matches `sign`. Gives its place, that match, and where its lines lie."""
    headers = {index: found for index, line in enumerate(lines) if (found := sign.match(line))}
    for (start, header), end in zip(headers.items(), [*list(headers)[1:], len(lines)], strict=True):
        yield f"{path}, line {start + 1}" if len(headers) > 1 else str(path), header, start, end


# In usual steps. One lost row makes two.
_LONG_STEP = 1.7


def cells_of(line: str, separator: str = ",") -> list[str]:
    with suppress(csv.Error):
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    return [line]


def count_in(cell: str, place: str, column: str) -> float:
    with suppress(ValueError):
        if 0 <= (count := float(cell)) < math.inf:
            return count
    raise InputError(f"{place}: {column} is {cell[:40]!r}, which is no count. {REPAIR}")


def note_lost_rows(places: list[str], time: Floats, notes: Notes) -> None:
    """A row that is lost leaves a long interval with the counts of a short one. `places` has each row's."""
    steps = np.diff(time, prepend=0.0)
    for index in np.flatnonzero(steps > _LONG_STEP * np.quantile(steps, 0.5, method="lower")):
        notes.add("an interval is longer than the rest: the tool was held up, or a row is missing", places[index])


def clock_seconds(stamp: str, place: str) -> float:
    """A local date and time as seconds since some fixed moment."""
    for layout in ("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M:%S"):
        with suppress(ValueError):
            return (datetime.strptime(stamp, layout) - datetime(2020, 1, 1)).total_seconds()
    raise InputError(f"{place}: {stamp[:40]!r} is no time such as 2024-05-17 09:30:00. {REPAIR}")
