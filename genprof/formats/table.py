"""The profile table, as CSV or Parquet."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from genprof.formats.atomic import atomic_path
from genprof.grid import RESERVED_COLUMNS
from genprof.profiles import Profile, ProfileSet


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


def write_table(path: str | Path, batches: Iterable[tuple[str, ProfileSet]], source: str | None = None) -> None:
    """Write (benchmark, runs) batches as one table."""
    path = Path(path)
    frame = pd.concat([to_frame(profiles, name) for name, profiles in batches])
    if source:
        frame["source"] = source
    with atomic_path(path) as partial:
        (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(partial, index=False)
