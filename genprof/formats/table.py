"""The profile table, as CSV or Parquet."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from genprof.formats.result_csv import read_csv, write_csv
from genprof.formats.table_writer import write_table
from genprof.grid import RESERVED_COLUMNS
from genprof.profiles import Profile, ProfileSet

__all__ = ["read_csv", "read_table", "to_frame", "write_csv", "write_table"]


def read_table(path: str | Path, axes: Sequence[str] | None = None) -> dict[str, ProfileSet]:
    """The runs in a table, by benchmark. Without `axes`, the columns before `time` are the axes."""
    path = Path(path)
    frame = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    columns = list(frame.columns)
    if axes is None:
        axes = [name for name in columns[: columns.index("time")] if name not in RESERVED_COLUMNS]
    counters = [name for name in columns if name not in (*RESERVED_COLUMNS, *axes)]
    frame = frame.assign(benchmark=frame.get("benchmark", ""), run=frame.get("run", 0))
    return {
        name: ProfileSet.from_runs(
            axes,
            counters,
            (
                (key[:-1], key[-1], Profile(rows["time"].to_numpy(float), rows[counters].to_numpy(float)))
                for key, rows in runs.groupby([*axes, "run"])
            ),
        )
        for name, runs in frame.groupby("benchmark")
    }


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
