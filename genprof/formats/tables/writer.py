"""Writing profile tables a batch at a time, so that memory does not grow with the table."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from genprof.errors import InputError
from genprof.formats.output import Destination, output_path, text_output
from genprof.formats.tables.cells import csv_cell
from genprof.grid import RESERVED_COLUMNS, format_level
from genprof.profiles import ProfileSet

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
    """Write (benchmark, runs) batches, or what `read_table` returned, as one table.

    `path` ends in .csv or .parquet, or is a text stream, which gets CSV. A file appears whole or not at all.
    `source`, `platform` and `host` each add a text column; a `Table` keeps its own unless they are given.
    Runs of the benchmark "" get no benchmark column.
    `record` is kept as JSON in the metadata of a Parquet file, for `read_record`.
    """
    given = {"source": source, "platform": platform, "host": host}
    labels = {name: label for name, text in given.items() if (label := text or getattr(batches, name, None))}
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


def _alike(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The batches, checked to have the same columns."""
    first: list[str] = []
    for benchmark, profiles in batches:
        columns = _columns(benchmark, profiles)
        if not first:
            first = columns
            taken = [name.lower() for name in (*RESERVED_COLUMNS, *profiles.axes, *profiles.counters)]
            if twice := [name for name in taken if taken.count(name) > 1]:
                raise InputError(f"{twice[0]!r} would name two columns of the table. Rename the axis or counter.")
        if columns != first:
            raise InputError(
                f"one table cannot have both the columns {', '.join(first)} and, for {benchmark!r}, "
                f"{', '.join(columns)}. Write a table for each."
            )
        yield benchmark, profiles
    if not first:
        raise InputError("there are no profiles to write.")


def _columns(benchmark: str, profiles: ProfileSet) -> list[str]:
    return [*(["benchmark"] if benchmark else []), *profiles.axes, "run", "time", *profiles.counters]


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
