"""The outcomes of some tasksets as one Parquet file: the jobs are its rows, and the tasksets are in its metadata."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.scheduling.study import Outcomes
from genprof.errors import InputError

FORMAT_VERSION = 1
_KEY = b"genprof.tasksets"


def outcome_bytes(outcomes: Outcomes) -> bytes:
    record = {"version": FORMAT_VERSION, "tasksets": outcomes.tasksets.to_dict("list")}
    jobs = pa.Table.from_pandas(outcomes.jobs, preserve_index=False)
    buffer = io.BytesIO()
    pq.write_table(jobs.replace_schema_metadata({_KEY: json.dumps(record)}), buffer)
    return buffer.getvalue()


def read_outcomes(path: Path) -> Outcomes:
    with _opened(path) as (file, columns):
        return Outcomes(pd.DataFrame(columns), file.read(use_threads=False).to_pandas())


def read_taskset_rows(path: Path) -> list[dict[str, Any]]:
    """The tasksets' rows alone, which is quick however many jobs there are."""
    with _opened(path) as (_, columns):
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[pq.ParquetFile, dict[str, list[Any]]]]:
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            record = json.loads(file.schema_arrow.metadata[_KEY])
            if record["version"] <= FORMAT_VERSION:
                yield file, record["tasksets"]
                return
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged ({error}). Delete it and run again.") from None
    raise InputError(f"{path}: has version {record['version']}, and this genprof reads {FORMAT_VERSION}. Upgrade.")
