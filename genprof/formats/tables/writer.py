"""Writing profile tables a batch at a time, so that memory does not grow with the table."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from genprof import arguments
from genprof.errors import InputError
from genprof.formats.output import Destination, output_path, text_output
from genprof.formats.tables.cells import csv_cell
from genprof.formats.tables.sheet import SOURCES, column_key
from genprof.grid import RESERVED_COLUMNS, describe_context, format_level
from genprof.profiles import ProfileSet, checked_runs

FORMAT_VERSION = 1
METADATA_KEY = b"genprof"
PARQUET_SUFFIXES = (".parquet", ".pq")
_ROWS_AT_ONCE = 1 << 17

Batch = tuple[str, ProfileSet]


def write_table(
    path: Destination,
    batches: Iterable[Batch] | Mapping[str, ProfileSet],
    source: str | None = None,
    *,
    platform: str | None = None,
    host: str | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write runs as one table. A file appears whole or not at all.

    Parameters
    ----------
    path : str, Path or text stream
        A name that ends in .csv or .parquet. A stream gets CSV.
    batches : dict, or iterable of (str, ProfileSet)
        The runs by benchmark, such as a `Table`. Pairs are written one at a time, so a generator needs little memory.
        Runs of the benchmark "" get no benchmark column.
    source : {"measured", "replayed", "simulated"}, optional
        Adds a column that says where the runs came from. A `Table` keeps its own unless one is given.
    platform, host : str, optional
        Each adds a text column. A `Table` keeps its own platform unless one is given.
    record : dict, optional
        JSON values to keep in the metadata of a Parquet file, for `read_record`.

    Raises
    ------
    InputError
        If the file cannot be written, the batches differ in their columns, or two runs of a context share a number.

    Examples
    --------
    >>> import sys, genprof
    >>> genprof.write_table(sys.stdout, {"fft": genprof.ProfileSet.from_times(["cache"], [2, 8], [8.1, 3.2])})
    benchmark,cache,run,seconds
    fft,2,0,8.1
    fft,8,0,3.2
    """
    if not hasattr(path, "write") or isinstance(path, io.RawIOBase | io.BufferedIOBase):
        path = arguments.file_path("path", path)
    given = {"source": source, "platform": platform, "host": host}
    labels = _labels(given, batches)
    _check_record(record)
    checked = _alike(batches.items() if isinstance(batches, Mapping) else batches)
    if isinstance(path, str | Path) and is_parquet_name(Path(path)):
        with output_path(Path(path)) as partial:
            _write_parquet(partial, checked, labels, record or {})
    elif record:
        raise InputError("CSV has no place for a record. Write to a .parquet file.")
    else:
        with text_output(path) as stream:
            _write_csv(stream, checked, labels)


def is_parquet_name(path: Path) -> bool:
    """Which of the two formats an output's name asks for. A name that promises a third is refused."""
    if path.suffix.lower() not in (*PARQUET_SUFFIXES, ".csv", ".txt", ""):
        raise InputError(f"{path}: a table cannot be written as {path.suffix}. End the name in .csv or .parquet.")
    return path.suffix.lower() in PARQUET_SUFFIXES


def time_column(profiles: ProfileSet) -> str:
    return "time" if profiles.has_counters else "seconds"


def check_column_names(profiles: ProfileSet) -> None:
    taken = [*{*RESERVED_COLUMNS, time_column(profiles)}, *map(column_key, (*profiles.axes, *profiles.counters))]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"{twice[0]!r} would name two columns of the table. Rename the axis or counter.")


def _labels(given: Mapping[str, Any], batches: Any) -> dict[str, str]:
    """The text columns: those that are given, or else a `Table`'s own."""
    labels = {}
    for name, text in given.items():
        own = getattr(batches, name, None) if isinstance(batches, Mapping) else None
        if label := (text is not None and arguments.text(name, text)) or own:
            labels[name] = arguments.text(name, label)
    if "source" in labels:
        arguments.choice("source", labels["source"].lower(), SOURCES)
    return labels


def _check_record(record: Any) -> None:
    remedy = "Give a dict of text, numbers, lists and dicts."
    if record is not None and not isinstance(record, Mapping):
        raise InputError(f"record is {arguments.shown(record)}. {remedy}")
    try:
        json.dumps(dict(record or {}))
    except (TypeError, ValueError) as error:
        raise InputError(f"record cannot be stored as JSON ({error}). {remedy}") from None


def _pairs(batches: Any) -> Iterator[Batch]:
    remedy = 'Give the runs by benchmark, such as {"fft": runs}.'
    if isinstance(batches, ProfileSet | str) or hasattr(batches, "columns") or not np.iterable(batches):
        raise InputError(f"batches is {arguments.shown(batches)}. {remedy}")
    for batch in batches:
        if not (isinstance(batch, tuple | list) and len(batch) == 2):
            raise InputError(f"batches holds {arguments.shown(batch)}, not a (benchmark, runs) pair. {remedy}")
        benchmark = arguments.text("the name of a benchmark", batch[0])
        yield benchmark, checked_runs(f"batches[{benchmark!r}]", batch[1])


def _refuse_shared_numbers(profiles: ProfileSet) -> None:
    """The rows of two such runs could not be told apart when the table is read."""
    seen = set()
    for key in zip(map(tuple, profiles.contexts.tolist()), profiles.runs.tolist(), strict=True):
        if key in seen:
            raise InputError(
                f"two runs of {describe_context(profiles.axes, key[0])} have the number {key[1]}. "
                "Give each run of a context its own number, and generate each context once."
            )
        seen.add(key)


def _alike(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The batches, checked to have the same columns."""
    first: list[str] = []
    for benchmark, profiles in _pairs(batches):
        columns = _columns(benchmark, profiles)
        _refuse_shared_numbers(profiles)
        if not first:
            first = columns
            check_column_names(profiles)
        if columns != first:
            raise InputError(
                f"one table cannot have both the columns {', '.join(first)} and, for {benchmark!r}, "
                f"{', '.join(columns)}. Write a table for each."
            )
        yield benchmark, profiles
    if not first:
        raise InputError("there are no profiles to write. Give at least one benchmark's runs.")


def _columns(benchmark: str, profiles: ProfileSet) -> list[str]:
    return [*(["benchmark"] if benchmark else []), *profiles.axes, "run", time_column(profiles), *profiles.counters]


def _slices(profiles: ProfileSet) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
    """For each slice of rows: the index of each row's run, and the columns from `time` on."""
    for start in range(0, len(profiles.time), _ROWS_AT_ONCE):
        stop = start + _ROWS_AT_ONCE
        run_of_row = np.repeat(np.arange(len(profiles)), np.diff(profiles.offsets.clip(start, stop)).astype(int))
        values = (profiles.time[start:stop], *profiles.counts[start:stop].T)
        yield run_of_row, [pa.array(np.ascontiguousarray(column, dtype=float)) for column in values]


def _write_csv(stream: TextIO, batches: Iterator[Batch], labels: dict[str, str]) -> None:
    first = next(batches)
    stream.write(",".join(map(csv_cell, [*_columns(*first), *labels])) + "\n")
    ending = "".join(f",{csv_cell(text)}" for text in labels.values()) + "\n"
    for benchmark, profiles in chain([first], batches):
        name = [csv_cell(benchmark)] if benchmark else []
        keys = zip(profiles.contexts.tolist(), profiles.runs.tolist(), strict=True)
        openings = pa.array([",".join([*name, *map(format_level, context), str(run)]) for context, run in keys])
        for run_of_row, values in _slices(profiles):
            cells = (column.cast(pa.string()) for column in values)
            lines = pc.binary_join_element_wise(openings.take(run_of_row), *cells, ",")
            stream.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), ending)[0].as_py() + ending)


def _write_parquet(path: Path, batches: Iterator[Batch], labels: dict[str, str], record: Mapping[str, Any]) -> None:
    first = next(batches)
    axes = first[1].axes
    types = {"run": pa.int64(), **dict.fromkeys(["benchmark", *labels], pa.string())}
    schema = pa.schema(
        [(name, types.get(name, pa.float64())) for name in (*_columns(*first), *labels)],
        metadata={METADATA_KEY: json.dumps({"version": FORMAT_VERSION, "axes": axes, "record": dict(record)})},
    )
    # Counts hardly repeat, so a dictionary of them would only cost time.
    repeating = [*types, *axes, "time"]
    # Given a name rather than a file, Arrow would take some paths for URLs.
    with (
        path.open("wb") as file,
        pq.ParquetWriter(file, schema, use_dictionary=repeating, write_statistics=False) as writer,
    ):
        pending: list[pa.RecordBatch] = []
        rows = 0
        for benchmark, profiles in chain([first], batches):
            for run_of_row, values in _slices(profiles):
                name = [pa.repeat(pa.scalar(benchmark, pa.string()), len(run_of_row))] if benchmark else []
                keys = [column[run_of_row] for column in (*profiles.contexts.T, profiles.runs)]
                texts = [pa.repeat(pa.scalar(text, pa.string()), len(run_of_row)) for text in labels.values()]
                pending.append(pa.record_batch([*name, *keys, *values, *texts], schema=schema))
                rows += len(run_of_row)
                if rows >= _ROWS_AT_ONCE:
                    writer.write_table(pa.Table.from_batches(pending))
                    pending, rows = [], 0
        if pending:
            writer.write_table(pa.Table.from_batches(pending))
