"""The columns of a Parquet file, or of a folder of them."""

import json
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from genprof import arguments
from genprof.errors import GenprofWarning, InputError
from genprof.formats.folders import files_below
from genprof.formats.tables.sheet import Sheet, check_size, keyed_columns
from genprof.formats.tables.writer import FORMAT_VERSION, METADATA_KEY, PARQUET_SUFFIXES

_FILES_AT_ONCE = 500
_LABELS = ("benchmark", "source", "platform", "host")


def read_parquet_sheet(path: Path) -> Sheet:
    files = _files(path) if path.is_dir() else [path]
    starts = [0]
    merged: list[pa.Table] = []
    pending: list[pa.Table] = []
    for file in files:
        table, axes = _read_file(file, path, starts[-1])
        if len(starts) == 1:
            first_names, first_axes = table.column_names, axes
        if differing := set(table.column_names).symmetric_difference(first_names) - {"source", "platform", "host"}:
            raise InputError(
                f"{file}: only one of this file and {files[0]} has the column {min(differing)!r}. "
                "Keep tables with different columns in different folders."
            )
        starts.append(starts[-1] + len(table))
        pending.append(table)
        if len(pending) == _FILES_AT_ONCE or file is files[-1]:
            merged.append(_compact(_joined(path, pending)))
            pending = []

    def place(row: int) -> str:
        index = bisect_right(starts, row) - 1
        return f"{files[index]}, row {row - starts[index] + 1}"

    whole = _joined(path, merged)
    headers = whole.column_names
    return Sheet(str(path), keyed_columns(str(path), headers, whole.columns), headers, place, first_axes)


def _files(folder: Path) -> list[Path]:
    found = files_below(folder)
    files = [file for file in found if file.suffix.lower() in PARQUET_SUFFIXES]
    if not files:
        raise InputError(f"{folder}: has no Parquet files. Name a table, or make one from logs with genprof import.")
    if stray := [file for file in found if file.suffix.lower() == ".csv"]:
        warnings.warn(f"{stray[0]}: left out, as only a folder's Parquet files are read.", GenprofWarning, stacklevel=2)
    return files


def read_record(path: str | Path) -> dict[str, Any]:
    """Read the record in a Parquet table. In a campaign's `measured/`, it says what the host applied for that run.

    Parameters
    ----------
    path : str or Path
        One Parquet file.

    Returns
    -------
    dict
        What `write_table` was given as `record`. It is empty if there was none.

    Raises
    ------
    InputError
        If `path` is not a readable Parquet file.

    Examples
    --------
    >>> import genprof
    >>> runs = genprof.ProfileSet.from_times(["cache"], [2], [8.1])
    >>> genprof.write_table("run.parquet", {"fft": runs}, record={"applied": {"cache": 2}})
    >>> genprof.read_record("run.parquet")
    {'applied': {'cache': 2}}
    """
    file = arguments.file_path("path", path)
    if file.is_dir():
        raise InputError(f"{file}: is a folder, but a record belongs to one file. Name a Parquet file in it.")
    with _opened(file) as parquet:
        return _declared(file, parquet).get("record", {})


@contextmanager
def _opened(file: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pa.OSFile(os.fsencode(file)) as opened:
            yield pq.ParquetFile(opened, pre_buffer=False)
    except (FileNotFoundError, PermissionError) as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"{file}: cannot be read ({reason}). Check the path and its permissions.") from None
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(
            f"{file}: is not a Parquet file, or is cut short or damaged. Copy or write it again."
        ) from None


def _read_file(file: Path, root: Path, rows_so_far: int) -> tuple[pa.Table, tuple[str, ...] | None]:
    with _opened(file) as parquet:
        axes = _declared(file, parquet).get("axes")
        check_size(str(root), rows_so_far + parquet.metadata.num_rows, parquet.metadata.num_columns)
        table = parquet.read(use_threads=False)
    # Partitioned data keeps some columns in the names of its folders: benchmark=fft/.
    for part in file.parts[len(root.parts) : -1]:
        name, equals, value = map(unquote, part.partition("="))
        if equals and name not in table.column_names:
            table = table.add_column(0, name, pa.repeat(value, len(table)))
    return table, axes


def _declared(file: Path, parquet: pq.ParquetFile) -> dict[str, Any]:
    """What genprof noted in the file's metadata. Nothing, if another program wrote it."""
    noted = (parquet.metadata.metadata or {}).get(METADATA_KEY)
    if noted is None:
        return {}
    try:
        declared = json.loads(noted)
        if declared["version"] <= FORMAT_VERSION:
            return {**declared, "axes": tuple(map(str, declared["axes"]))}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file}: its genprof metadata is damaged. Copy or write it again.") from None
    raise InputError(
        f"{file}: has table format {declared['version']}, which is newer than this genprof's {FORMAT_VERSION}. "
        "Upgrade genprof."
    )


def _joined(path: Path, tables: list[pa.Table]) -> pa.Table:
    try:
        return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{path}: its files disagree on a column's type ({error}). Write them alike.") from None


def _compact(table: pa.Table) -> pa.Table:
    """Many small tables cost far more memory than one, and so does a label spelt out on every row."""
    table = table.combine_chunks()
    for index, field in enumerate(table.schema):
        if field.name in _LABELS and field.type in (pa.string(), pa.large_string()):
            table = table.set_column(index, field.name, pc.dictionary_encode(table.column(index).cast(pa.string())))
    return table
