"""The generated-profile layout of the paper's authors: `<benchmark>-synth_c<mask>_<MB/s>_<MHz>.txt`."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
from numpy.typing import ArrayLike

from genprof import arguments
from genprof.arrays import Floats
from genprof.errors import GenprofWarning, InputError
from genprof.formats.atomic import atomic_path
from genprof.formats.context_names import authors_name, path_part
from genprof.grid import context_rows, describe_context
from genprof.methods.base import Model, checked_model
from genprof.profiles import Profile, require_counters

_AUTHORS_COUNTERS = ("instructions", "llc_requests", "llc_misses")
_CONTEXTS_AT_ONCE = 256


def export_profiles(model: Model, contexts: ArrayLike, folder: str | Path, benchmark: str) -> list[Path]:
    """Write generated profiles in the layout that the tools of the paper's authors read.

    A file has no header. Each row has the time at an interval's start, the mean counts and the most likely counts.

    Parameters
    ----------
    model : Model
        With counters, and with the axes cache, bandwidth and optionally frequency.
    contexts : array (n, axes), DataFrame or Grid
        Each gets a file.
    folder : str or Path
        It is made if it is missing.
    benchmark : str
        The start of each file's name.

    Returns
    -------
    list of Path
        The files, in the order of `contexts`.

    Raises
    ------
    InputError
        If the model has no counters, the layout has no name for a context, or the folder cannot be made.

    Examples
    --------
    >>> import genprof
    >>> run = genprof.Profile([0.01], [[900, 40, 7]])
    >>> counters = ["instructions", "llc_requests", "llc_misses"]
    >>> runs = genprof.ProfileSet.from_runs(["cache", "bandwidth"], counters, [((3, 2), 0, run)])
    >>> model = genprof.fit(runs, "nearest")
    >>> [path.name for path in genprof.export_profiles(model, [(3, 2)], "synth", "fft")]
    ['fft-synth_c7_144.txt']
    """
    require_counters(checked_model(model), "exporting profiles")
    rows, folder = context_rows(model.axes, contexts), arguments.file_path("folder", folder)
    paths = [folder / name for name in file_names(arguments.text("benchmark", benchmark), model.axes, rows)]
    columns = _counter_columns(model.counters)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}). Name another.") from None
    for start in range(0, len(rows), _CONTEXTS_AT_ONCE):
        batch = slice(start, start + _CONTEXTS_AT_ONCE)
        mean, likely = (model.generate(rows[batch], readout=readout) for readout in ("mean", "likely"))
        for index, path in enumerate(paths[batch]):
            _write(path, [mean.profile(index), likely.profile(index)], columns, model.interval)
    return paths


def file_names(benchmark: str, axes: Sequence[str], contexts: Floats) -> list[str]:
    """The name of each context's file. A context that the layout cannot name is refused."""
    if not benchmark:
        raise InputError("the files are named after the benchmark, which has no name. Give one with --benchmark.")
    names = []
    for context in contexts.tolist():
        name = authors_name(dict(zip(map(str.lower, axes), context, strict=True)))
        if name is None:
            raise InputError(
                f"the layout has no file name for {describe_context(axes, context)}. It needs the axes cache (whole "
                "ways), bandwidth (shares) and optionally frequency (GHz). For others, use genprof generate."
            )
        names.append(arguments.file_path("benchmark", f"{path_part(benchmark)}-synth_c{name}.txt").name)
    return names


def _counter_columns(counters: tuple[str, ...]) -> list[int]:
    if set(_AUTHORS_COUNTERS) <= set(counters):
        return [counters.index(name) for name in _AUTHORS_COUNTERS]
    warnings.warn(
        f"the authors' tools expect {', '.join(_AUTHORS_COUNTERS)}, but the files will hold {', '.join(counters)}.",
        GenprofWarning,
        stacklevel=3,
    )
    return list(range(len(counters)))


def _write(path: Path, readouts: list[Profile], columns: list[int], interval: float) -> None:
    """The readout that ends first goes on with zeros, as a finished run does in the authors' files."""
    length = max(len(profile.time) for profile in readouts)
    values = [np.round(np.arange(length) * interval, 12)]
    for profile in readouts:
        values.extend(np.pad(profile.counts[:, column], (0, length - len(profile.time))) for column in columns)
    with atomic_path(path) as partial, partial.open("wb") as file:
        table = pa.table({str(index): column for index, column in enumerate(values)})
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False))
