"""The numbers and labels in a sheet's cells, in any locale's digits."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from genprof.arrays import Floats, Ints
from genprof.errors import InputError
from genprof.formats.folders import natural_key
from genprof.formats.tables.cells import unguard
from genprof.formats.tables.sheet import BLANKS, Sheet

# Characters that group digits in some locale and are the decimal mark in none.
GROUPING = " '\u2019\u00a0\u2009\u202f"
_OTHER_MARK = {".": ",", ",": "."}
# Groups of two are Indian: 12,34,567.
_PATTERNS = {
    mark: rf"^[-+]?((\d+|[1-9]\d{{0,2}}([{other}{GROUPING}]\d{{2,3}})*[{other}{GROUPING}]\d{{3}})([{mark}]\d*)?"
    rf"|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in _OTHER_MARK.items()
}


def _text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(column.cast(pa.string()), BLANKS).fill_null("")


def _is_number_type(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _is_text_type(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind)


def has_numbers(column: pa.ChunkedArray) -> bool:
    if not _is_text_type(column.type):
        return _is_number_type(column.type)
    either = "|".join(_PATTERNS.values())
    return any(pc.any(pc.match_substring_regex(_text(cells), either)).as_py() for cells in (column[:1], column))


def read_numbers(sheet: Sheet, names: Sequence[str]) -> dict[str, Floats]:
    """These columns as finite numbers. A column's own cells decide its decimal mark, or else those of the others."""
    numbers = {name: _plain_numbers(sheet, name) for name in names}
    if sheet.any_locale or any(values is None for values in numbers.values()):
        texts = {
            name: pc.replace_substring(_text(sheet.columns[name]), "\u2212", "-")
            for name in names
            if _is_text_type(sheet.columns[name].type)
        }
        marks = {name: _decimal_mark(sheet, name, text) for name, text in texts.items()}
        shown = {mark for mark in marks.values() if mark}
        common = shown.pop() if len(shown) == 1 else None
        for name, text in texts.items():
            numbers[name] = _local_numbers(sheet, name, text, marks[name] or common)
    finite = {name: values for name, values in numbers.items() if values is not None}
    for name, values in finite.items():
        refuse_first(sheet, name, ~np.isfinite(values), "which is not a number. Correct it, or remove the run.")
    return finite


def refuse_first(sheet: Sheet, name: str, faulty: np.ndarray, why: str) -> None:
    """Stop at the first `faulty` cell of a column, if there is one."""
    if faulty.any():
        row = int(faulty.argmax())
        cell = sheet.columns[name][row].as_py()
        shown = "blank" if cell in (None, "") else repr(str(cell)[:40])
        raise InputError(f"{sheet.place(row)}: {name} is {shown}, {why}")


def _plain_numbers(sheet: Sheet, name: str) -> Floats | None:
    """The column, unless its text needs a closer look."""
    column = sheet.columns[name]
    if not (_is_number_type(column.type) or _is_text_type(column.type)):
        raise InputError(f"{sheet.name}: the column {name!r} holds {column.type}. Store it as plain numbers.")
    if pa.types.is_float32(column.type):
        # By way of its digits, a level of 2.1 stays 2.1 rather than 2.0999999.
        column = column.cast(pa.string())
    try:
        return column.cast(pa.float64(), safe=False).to_numpy()
    except pa.ArrowException:
        return None


def _decimal_mark(sheet: Sheet, name: str, text: pa.ChunkedArray) -> str | None:
    """The mark that some cell of the column can only be read with."""
    point, comma = (pc.match_substring_regex(text, _PATTERNS[mark]).to_numpy() for mark in ".,")
    refuse_first(sheet, name, ~(point | comma), "which is not a number. Correct it, or remove the run.")
    if not point.all() and not comma.all():
        rarer = ~point if point.sum() > comma.sum() else ~comma
        refuse_first(sheet, name, rarer, "but other cells of the column have another decimal mark. Use one throughout.")
    return "," if not point.all() else "." if not comma.all() else None


def _local_numbers(sheet: Sheet, name: str, text: pa.ChunkedArray, mark: str | None) -> Floats:
    if mark is None:
        ambiguous = pc.match_substring_regex(text, "[.,]" if sheet.any_locale else ",").to_numpy()
        why = (
            "which is ambiguous: its mark may group digits or start decimals. "
            "Save the table with commas between the cells, decimal points and no digit grouping."
        )
        refuse_first(sheet, name, ambiguous, why)
        mark = "."
    ungrouped = pc.replace_substring_regex(text, f"[{_OTHER_MARK[mark]}{GROUPING}]", "")
    return pc.replace_substring(ungrouped, ",", ".").cast(pa.float64()).to_numpy()


def read_labels(sheet: Sheet, name: str) -> tuple[list[str], Ints]:
    """A text column as its sorted, distinct labels and each row's index among them. An absent one is all blank."""
    if name not in sheet.columns:
        return [""], np.broadcast_to(np.int64(0), len(sheet))
    column = sheet.columns[name]
    try:
        if not pa.types.is_dictionary(column.type):
            column = pc.dictionary_encode(column.cast(pa.string()))
        encoded = column.unify_dictionaries().combine_chunks()
    except pa.ArrowException:
        raise InputError(f"{sheet.name}: the column {name!r} holds {column.type}. Store it as text.") from None
    cells = [str(cell) for cell in (*encoded.dictionary.to_pylist(), "")]
    if sheet.separator:
        # macOS stores an accent as a character of its own.
        cells = [unguard(unicodedata.normalize("NFC", cell)) for cell in cells]
    indices = encoded.indices.cast(pa.int32()).fill_null(len(cells) - 1).to_numpy()
    labels = sorted({cells[index] for index in np.flatnonzero(np.bincount(indices))})
    position = {label: index for index, label in enumerate(labels)}
    return labels, np.array([position.get(cell, 0) for cell in cells])[indices]


def read_run_numbers(sheet: Sheet) -> Ints:
    """The `run` column. Labels that are not all whole numbers are numbered from 0, with run2 before run10."""
    column = sheet.columns.get("run")
    if column is not None and pa.types.is_signed_integer(column.type) and not column.null_count:
        return column.to_numpy().astype(np.int64, copy=False)
    labels, codes = read_labels(sheet, "run")
    if len(labels) > 1 and labels[0] == "":
        refuse_first(sheet, "run", codes == 0, "but other rows name their run. Fill it in on every row.")
    whole = [re.fullmatch(r"(-?\d{1,18})([.,]0{0,2})?", label) for label in labels]
    if all(whole):
        return np.array([int(match[1]) for match in whole if match])[codes]
    return np.argsort(np.argsort(list(map(natural_key, labels)), kind="stable"))[codes]
