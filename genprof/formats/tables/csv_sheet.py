"""Finding the header and the cells of a CSV file, however a spreadsheet laid them out."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from genprof.errors import GenprofWarning, InputError
from genprof.formats.tables.cells import unguard
from genprof.formats.tables.sheet import BLANKS, Sheet, check_size, column_key, keyed_columns
from genprof.formats.text import read_utf8

MAX_CSV_BYTES = 2_000_000_000
_LINES_TO_HEADER = 100
_SEPARATORS = ",;\t|"
_TIME_KEYS = {"time", "seconds"}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?")


@dataclass(frozen=True)
class _Body:
    """The lines below the header."""

    path: Path
    data: bytes
    start: int
    header_line: int
    headers: list[str]
    separator: str

    @property
    def keys(self) -> list[str]:
        return [key for key in map(column_key, self.headers) if key]

    def is_row_of(self, header: "_Body") -> bool:
        """Whether this line has a number below the `time` or `seconds` of `header`."""
        pairs = zip(map(column_key, header.headers), map(column_key, self.headers), strict=False)
        return self.separator == header.separator and any(
            key in _TIME_KEYS and _NUMBER.fullmatch(cell) for key, cell in pairs
        )

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with the line it starts on. Slow, so kept for untidy files and for messages."""
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        reader = csv.reader(map(bytes.decode, stream), delimiter=self.separator, skipinitialspace=True)
        line = self.header_line + 1
        try:
            for cells in reader:
                yield line, cells
                line = self.header_line + 1 + reader.line_num
        except csv.Error:
            raise InputError(f"{self.path}, line {line}: a cell never ends. Look for an unclosed quote.") from None

    def place(self, row: int) -> str:
        return f"{self.path}, line {next(islice(self.records(), row, None))[0]}"


def read_csv_sheet(path: Path) -> Sheet:
    body = _find_header(path, read_utf8(path, MAX_CSV_BYTES))
    check_size(str(path), body.data.count(b"\n", body.start), len(body.headers))
    columns = [pc.utf8_trim(column, BLANKS) for column in _cells(body)]
    _refuse_swallowed_rows(body, columns)
    empty = reduce(pc.and_, (pc.equal(column, "") for column in columns))
    # Files joined with cat repeat their header.
    repeats = (pc.equal(column, header.strip(BLANKS)) for header, column in zip(body.headers, columns, strict=True))
    kept = np.flatnonzero(~pc.or_(empty, reduce(pc.and_, repeats)).to_numpy())
    if len(kept) < len(empty):
        columns = [column.take(kept) for column in columns]
    _warn_of_cut_number(body, columns[-1])

    def place(row: int) -> str:
        return body.place(int(kept[row]))

    named = [index for index, header in enumerate(body.headers) if column_key(header)]
    # A nameless first column holds the row names of pandas or R.
    for index in sorted(set(range(1, len(columns))) - set(named)):
        if (row := pc.index(pc.equal(columns[index], ""), False).as_py()) >= 0:
            raise InputError(f"{place(row)}: column {index + 1} has a value but no header. Name it or remove it.")
    headers = [unguard(body.headers[index].strip(BLANKS)) for index in named]
    keyed = keyed_columns(str(path), headers, [columns[index] for index in named])
    return Sheet(str(path), keyed, headers, place, separator=body.separator)


def _opening_lines(path: Path, data: bytes) -> Iterator[_Body]:
    """Each of the first lines as if it were the header, with each separator that gives it two cells or more."""
    separators, start = _SEPARATORS, 0
    for number, raw in enumerate(islice(io.BytesIO(data), _LINES_TO_HEADER), 1):
        start += len(raw)
        line = raw[: csv.field_size_limit()].decode(errors="ignore").rstrip("\n")
        if hint := re.match(r'"?sep=(.)', line, re.IGNORECASE):
            separators = hint[1]
            continue
        for separator in separators:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if sum(bool(column_key(cell)) for cell in cells) >= 2:
                # NumPy writes its header as a comment.
                yield _Body(path, data, start, number, [cells[0].removeprefix("#"), *cells[1:]], separator)


def _find_header(path: Path, data: bytes) -> _Body:
    """The widest line with `time` or `seconds` above the first row. Failing that the widest, for the message.

    A title may have a cell `Time` too, or numbers.
    """
    timed: _Body | None = None
    widest: _Body | None = None
    numbers_line = numbers_width = 0
    for line in _opening_lines(path, data):
        if timed and line.is_row_of(timed):
            break
        if sum(bool(_NUMBER.fullmatch(key)) for key in line.keys) > len(line.keys) / 2:
            numbers_line, numbers_width = numbers_line or line.header_line, max(numbers_width, len(line.keys))
        elif _TIME_KEYS & set(line.keys):
            # Below rows as wide as itself it is a repeated header, and taking it would lose them.
            # A line of units above the header may say `seconds`, and gives way to one that says `time`.
            rival = timed.keys if timed and ("time" in timed.keys or "time" not in line.keys) else []
            if len(line.keys) > max(numbers_width, len(rival)):
                timed = line
        elif not numbers_line and (widest is None or len(line.headers) > len(widest.headers)):
            widest = line
    if header := timed or widest:
        return header
    if not data.strip():
        raise InputError(f"{path}: is empty. A table needs a header and a row for each interval.")
    raise InputError(
        f"{path}, line {numbers_line or 1}: no header comes first. A table starts like cache,run,time,instructions "
        "or cache,seconds, separated by commas, semicolons or tabs. For a perf log, use genprof import."
    )


def _cells(body: _Body) -> list[pa.ChunkedArray]:
    names = [str(index) for index in range(len(body.headers))]

    def parse(data: pa.Buffer) -> list[pa.ChunkedArray]:
        return arrow_csv.read_csv(
            data,
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=body.separator, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).columns

    if body.start == len(body.data):
        return [pa.chunked_array([], pa.string()) for _ in names]
    try:
        # Arrow takes a quote after a space for part of the cell.
        if f'{body.separator} "'.encode() not in body.data:
            return parse(pa.py_buffer(body.data)[body.start :])
    except pa.ArrowInvalid:
        pass
    return parse(pa.py_buffer(_squared(body)))


def _squared(body: _Body) -> bytes:
    """The rows, all as wide as the header. Only empty cells are added or dropped, and none under a name."""
    width = len(body.headers)
    needed = max(index for index, header in enumerate(body.headers) if column_key(header)) + 1
    squared = io.StringIO()
    writer = csv.writer(squared, delimiter=body.separator, lineterminator="\n")
    for line, cells in body.records():
        if len(cells) < needed and "".join(cells).strip(BLANKS + _SEPARATORS):
            raise InputError(
                f"{body.path}, line {line}: has {len(cells)} of the header's {needed} cells. "
                "The file is cut short, a quote is unclosed, or the line is a note: complete it or remove it."
            )
        if "".join(cells[width:]).strip(BLANKS):
            raise InputError(
                f"{body.path}, line {line}: has {len(cells)} cells, but the header has {width}. "
                f"Put a number or name that contains {body.separator!r} in double quotes."
            )
        writer.writerow([""] * width if len(cells) < needed else (cells + [""] * width)[:width])
    return squared.getvalue().encode()


def _refuse_swallowed_rows(body: _Body, columns: list[pa.ChunkedArray]) -> None:
    """A stray quote takes the rows after it into its cell, and the table may look none the worse."""
    if b'"' not in body.data:
        return
    separator = re.escape(body.separator)
    whole_row = rf"\n([^\n{separator}]*{separator}){{{len(body.keys) - 1}}}"
    for column in columns:
        if (row := pc.index(pc.match_substring_regex(column, whole_row), True).as_py()) >= 0:
            raise InputError(f"{body.place(row)}: a cell runs on into the next rows. Look for an unclosed quote.")


def _warn_of_cut_number(body: _Body, last_column: pa.ChunkedArray) -> None:
    """A file cut inside its last cell still has every cell, so all that shows is a number too short."""
    if body.data[-1:].isdigit() and len(last_column) > 1:
        lengths = pc.utf8_length(last_column[-100:]).to_numpy()
        if lengths[-1] < lengths[:-1].min():
            warnings.warn(
                f"{body.path}: ends in {last_column[-1]} without a line break, so it may be cut short. "
                "If it is whole, end it with one.",
                GenprofWarning,
                stacklevel=2,
            )
