"""The cells of the other counter tools' rows."""

import csv
import math
from contextlib import suppress
from datetime import datetime

from genprof.errors import InputError

REPAIR = "Repair it, or import the file as the tool wrote it."


def cells_of(line: str) -> list[str]:
    with suppress(csv.Error):
        return [cell.strip() for cell in next(csv.reader([line]), [])]
    return [line]


def count_in(cell: str, place: str, column: str) -> float:
    with suppress(ValueError):
        if 0 <= (count := float(cell)) < math.inf:
            return count
    raise InputError(f"{place}: {column} is {cell[:40]!r}, which is no count. {REPAIR}")


def clock_seconds(stamp: str, place: str) -> float:
    """A local date and time as seconds since some fixed moment."""
    for layout in ("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M:%S"):
        with suppress(ValueError):
            return (datetime.strptime(stamp, layout) - datetime(2020, 1, 1)).total_seconds()
    raise InputError(f"{place}: {stamp[:40]!r} is no time such as 2024-05-17 09:30:00. {REPAIR}")
