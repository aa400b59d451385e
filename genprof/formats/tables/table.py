"""The profile table, as CSV, Parquet or a DataFrame: one row for each sampling interval."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from genprof.formats.tables.csv_sheet import read_csv_sheet
from genprof.formats.tables.parquet_sheet import read_parquet_sheet, read_record
from genprof.formats.tables.reader import Table, read_runs
from genprof.formats.tables.result_csv import read_csv, write_csv
from genprof.formats.tables.sheet import Sheet, check_size, keyed_columns
from genprof.formats.tables.writer import PARQUET_SUFFIXES, write_table
from genprof.profiles import ProfileSet

__all__ = ["Table", "from_frame", "read_csv", "read_record", "read_table", "to_frame", "write_csv", "write_table"]


def read_table(path: str | Path, axes: Sequence[str] | None = None, *, platform: str | None = None) -> Table:
    """The runs in a CSV file, a Parquet file or a folder of Parquet files, sorted by benchmark, context and run.

    Without `axes`, they are those that a Parquet file declares, or else the numeric columns before `time`.
    A table of several platforms is refused unless `platform` selects one. Without a benchmark column, the name is "".
    """
    path = Path(path)
    is_parquet = path.is_dir() or path.suffix.lower() in PARQUET_SUFFIXES
    return read_runs((read_parquet_sheet if is_parquet else read_csv_sheet)(path), axes, platform)


def from_frame(frame: pd.DataFrame, axes: Sequence[str] | None = None, *, platform: str | None = None) -> Table:
    """`read_table` for a DataFrame, with the same checks."""
    name = "the DataFrame"
    check_size(name, *frame.shape)
    indexed = [level for level in frame.index.names if level is not None and level not in frame.columns]
    flat = frame.reset_index(indexed) if indexed else frame
    headers = list(map(str, flat.columns))
    columns = keyed_columns(name, headers, [_arrow_column(column) for _, column in flat.items()])
    sheet = Sheet(name, columns, headers, lambda row: f"{name}, index {frame.index[row]}")
    return read_runs(sheet, axes, platform)


def _arrow_column(column: pd.Series) -> pa.ChunkedArray:
    try:
        cells = pa.array(column)
    except (pa.ArrowException, OverflowError):
        cells = pa.array(column.astype(str))
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def to_frame(profiles: ProfileSet, benchmark: str = "") -> pd.DataFrame:
    """The runs as rows of a profile table."""
    lengths = np.diff(profiles.offsets)
    return pd.DataFrame(
        {
            **({"benchmark": benchmark} if benchmark else {}),
            **dict(zip(profiles.axes, np.repeat(profiles.contexts, lengths, axis=0).T, strict=True)),
            "run": np.repeat(profiles.runs, lengths),
            "time": profiles.time,
            **dict(zip(profiles.counters, profiles.counts.T, strict=True)),
        }
    )
