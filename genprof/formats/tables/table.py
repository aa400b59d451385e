"""The profile table, as CSV, Parquet or a DataFrame: one row for each sampling interval."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from genprof import arguments
from genprof.errors import InputError
from genprof.formats.tables.csv_sheet import read_csv_sheet
from genprof.formats.tables.parquet_sheet import read_parquet_sheet, read_record
from genprof.formats.tables.reader import Table, read_runs
from genprof.formats.tables.result_csv import read_csv, write_csv
from genprof.formats.tables.sheet import Sheet, check_size, column_key, keyed_columns
from genprof.formats.tables.writer import PARQUET_SUFFIXES, check_column_names, time_column, write_table
from genprof.grid import RESERVED_COLUMNS, Grid
from genprof.profiles import ProfileSet, checked_runs

__all__ = ["Table", "from_frame", "read_csv", "read_record", "read_table", "to_frame", "write_csv", "write_table"]


def read_table(path: str | Path, axes: Sequence[str] | None = None, *, platform: str | None = None) -> Table:
    """Read a table of profiles, or of execution times alone. docs/formats.md describes both.

    Parameters
    ----------
    path : str or Path
        A CSV file, a Parquet file, or a folder of Parquet files such as a campaign's `measured/`.
    axes : list of str, optional
        The columns that hold the context. By default those that a Parquet file declares, or else the numeric
        columns before `time` or `seconds`.
    platform : str, optional
        Read only the runs of this platform. It is needed if the table has several.

    Returns
    -------
    Table
        The runs of each benchmark, sorted by context and run.

    Raises
    ------
    InputError
        If the file cannot be read or has a fault. The message names the line.

    Examples
    --------
    >>> import pathlib, genprof
    >>> _ = pathlib.Path("times.csv").write_text("benchmark,cache,seconds\\nfft,2,8.1\\nfft,8,3.2\\n")
    >>> genprof.read_table("times.csv")["fft"]
    <ProfileSet of 2 runs in 2 contexts: axes cache; execution times alone>
    """
    if isinstance(path, pd.DataFrame):
        raise InputError("path is a DataFrame, but must name a file. Read a DataFrame with from_frame.")
    path, axes = arguments.file_path("path", path), _checked_choices(axes, platform)
    is_parquet = path.is_dir() or path.suffix.lower() in PARQUET_SUFFIXES
    return read_runs((read_parquet_sheet if is_parquet else read_csv_sheet)(path), axes, platform)


def from_frame(frame: pd.DataFrame, axes: Sequence[str] | None = None, *, platform: str | None = None) -> Table:
    """Read a table from a DataFrame, with the checks that `read_table` makes on a file.

    Parameters
    ----------
    frame : DataFrame
        With the columns of a table. Named levels of its index count as columns.
    axes : list of str, optional
        The columns that hold the context. By default the numeric columns before `time` or `seconds`.
    platform : str, optional
        Read only the runs of this platform.

    Returns
    -------
    Table

    Raises
    ------
    InputError
        If a column is missing or a cell has a fault. The message names its index.

    Examples
    --------
    >>> import genprof, pandas
    >>> frame = pandas.DataFrame({"benchmark": "fft", "cache": 2, "time": [0.01, 0.02], "instructions": [300, 320]})
    >>> genprof.from_frame(frame)["fft"].profile(0)
    <Profile of 0.02 s: 2 intervals, 1 counter>
    """
    arguments.of_type("frame", frame, pd.DataFrame, "Make one with pandas.DataFrame, or read a file with read_table.")
    axes, name = _checked_choices(axes, platform), "the DataFrame"
    check_size(name, *frame.shape)
    indexed = [level for level in frame.index.names if level is not None and level not in frame.columns]
    flat = frame.reset_index(indexed) if indexed else frame
    headers = list(map(str, flat.columns))
    columns = keyed_columns(name, headers, [_arrow_column(column) for _, column in flat.items()])
    sheet = Sheet(name, columns, headers, lambda row: f"{name}, index {frame.index[row]}")
    return read_runs(sheet, axes, platform)


def _checked_choices(axes: Sequence[str] | None, platform: str | None) -> tuple[str, ...] | None:
    if platform is not None:
        arguments.text("platform", platform)
    if axes is None:
        return None
    if isinstance(axes, Grid):
        raise InputError("axes is a Grid, but must be a list of names. Give grid.axes.")
    names = arguments.names("axes", axes)
    keys = [*RESERVED_COLUMNS, *map(column_key, names)]
    if taken := [name for name in names if keys.count(column_key(name)) > 1]:
        raise InputError(f"{taken[0]!r} cannot be an axis: that column has another use. Leave it out of axes.")
    return names


def _arrow_column(column: pd.Series) -> pa.ChunkedArray:
    try:
        cells = pa.array(column)
    except (pa.ArrowException, OverflowError):
        cells = pa.array(column.astype(str))
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def to_frame(profiles: ProfileSet, benchmark: str = "") -> pd.DataFrame:
    """Turn runs into the rows of a table.

    Parameters
    ----------
    profiles : ProfileSet
    benchmark : str, optional
        If given, it fills a first column `benchmark`.

    Returns
    -------
    DataFrame
        The axes, `run`, `time` and the counters, with a row for each interval. Execution times alone have the axes,
        `run` and `seconds`.

    Raises
    ------
    InputError
        If `profiles` is not a `ProfileSet`, or two columns would have the same name.

    Examples
    --------
    >>> import genprof
    >>> genprof.to_frame(genprof.ProfileSet.from_times(["cache"], [2, 8], [8.1, 3.2]), "fft")
      benchmark  cache  run  seconds
    0       fft    2.0    0      8.1
    1       fft    8.0    0      3.2
    """
    check_column_names(checked_runs("profiles", profiles))
    lengths = np.diff(profiles.offsets)
    return pd.DataFrame(
        {
            **({"benchmark": benchmark} if arguments.text("benchmark", benchmark) else {}),
            **dict(zip(profiles.axes, np.repeat(profiles.contexts, lengths, axis=0).T, strict=True)),
            "run": np.repeat(profiles.runs, lengths),
            time_column(profiles): profiles.time,
            **dict(zip(profiles.counters, profiles.counts.T, strict=True)),
        }
    )
