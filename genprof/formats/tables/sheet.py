"""A table's columns as they were stored, before any is given a meaning."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from genprof.errors import InputError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 1_000
MAX_SECONDS = 86_400
# The least real first.
SOURCES = ("simulated", "replayed", "measured")
SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "average", "mean", "median")
# Padding that a cell can have without showing it.
BLANKS = " \t\n\u00a0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


@dataclass(frozen=True)
class Sheet:
    """`place` says where a row stands, for messages. `axes` are those that the file itself declares."""

    name: str
    columns: dict[str, pa.ChunkedArray]
    headers: Sequence[str]
    place: Callable[[int], str]
    axes: tuple[str, ...] | None = None
    # What separates the cells, if the sheet is a CSV file.
    separator: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def times_alone(self) -> bool:
        """Whether a row is a whole run. Beside `time`, a column `seconds` is a counter like any other."""
        return "time" not in self.columns and "seconds" in self.columns

    @property
    def any_locale(self) -> bool:
        """Semicolons and tabs separate the cells of locales where 1.234 may be a whole number."""
        return self.separator not in (None, ",")


def column_key(header: str) -> str:
    """The form in which headers are compared: `LLC Misses` is `llc_misses`."""
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", header).strip(BLANKS)).lower()


def keyed_columns(name: str, headers: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> dict[str, pa.ChunkedArray]:
    """The columns by `column_key`, without the row numbers that pandas adds."""
    keyed: dict[str, pa.ChunkedArray] = {}
    for key, column in zip(map(column_key, headers), columns, strict=True):
        if re.fullmatch(r"unnamed:_\d+(\.\d+)?|__index_level_\d+__", key):
            continue
        if key in keyed:
            raise InputError(f"{name}: the header has two columns named {key!r}. Rename or remove one.")
        keyed[key] = column
    return keyed


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{name}: is over the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Split it by benchmark."
        )
