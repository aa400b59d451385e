"""The outcomes of some tasksets as one Parquet file: the jobs are its rows, and the tasksets are in its metadata."""

import io
import json
from pathlib import Path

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
    try:
        with path.open("rb") as file:
            jobs = pq.ParquetFile(file).read(use_threads=False)
        record = json.loads(jobs.schema.metadata[_KEY])
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged ({error}). Delete it and run again.") from None
    if record["version"] > FORMAT_VERSION:
        raise InputError(f"{path}: has version {record['version']}, and this genprof reads {FORMAT_VERSION}. Upgrade.")
    return Outcomes(pd.DataFrame(record["tasksets"]), jobs.to_pandas())
