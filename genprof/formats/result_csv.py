"""Result tables, such as accuracy.csv, as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from genprof.errors import InputError
from genprof.formats.cells import guard, unguard
from genprof.formats.output import Destination, text_output
from genprof.formats.text import read_text

MAX_RESULT_BYTES = 1 << 30
_TEXT_COLUMNS = ("benchmark", "source", "platform", "host")


def write_csv(path: Destination, frame: pd.DataFrame) -> None:
    """Write `frame`, without its index, to a text stream or atomically to a file. Whole numbers print as 7."""
    safe = frame.rename(columns=lambda name: guard(str(name)))
    texts = list(safe.columns)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(lambda cell: guard(cell) if isinstance(cell, str) else cell)
        texts.extend(safe[name].astype(str).unique())
    # A spreadsheet may split an unquoted cell at any of these, and so uncover a formula.
    splits = any(separator in str(text) for text in texts for separator in ";\t\r")
    with text_output(path) as stream:
        safe.to_csv(
            stream,
            index=False,
            lineterminator="\n",
            float_format=lambda value: repr(float(value)).removesuffix(".0"),
            quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL,
        )


def read_csv(path: str | Path, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """What `write_csv` wrote. Benchmark and host names such as 007 or NA stay text, as do `text_columns`."""
    text = read_text(path, MAX_RESULT_BYTES)
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            converters={guard(name): str for name in (*_TEXT_COLUMNS, *text_columns)},
            keep_default_na=False,
            na_values={name: [""] for name in next(csv.reader(io.StringIO(text)), []) if name not in _TEXT_COLUMNS},
            float_precision="round_trip",
        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is not a result table ({str(error).strip()}). Write it again.") from None
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(lambda cell: unguard(cell) if isinstance(cell, str) else cell)
    return frame.rename(columns=unguard)
