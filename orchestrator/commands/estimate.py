"""`genprof estimate`: the execution time of every context of a grid, or the least contexts that meet a deadline."""

import argparse
import math
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import GenprofWarning, InputError
from genprof.methods import DEFAULT_METHOD
from orchestrator.commands.fitting import add_fitting_options, chosen_benchmarks, method_options, reported
from orchestrator.commands.grid_option import add_grid_option, parse_grid
from orchestrator.commands.out_option import output_file

if TYPE_CHECKING:
    import pandas as pd

    from genprof.grid import Grid
    from genprof.methods.base import Model

_DIGITS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", type=Path, help="measured profiles, execution times alone, or a stored model"
    )
    add_grid_option(parser)
    parser.add_argument(
        "--deadline",
        metavar="SECONDS",
        type=float,
        help="print only the least contexts whose 95 %% quantile meets it: those with no smaller one that does",
    )
    add_fitting_options(parser, "an option of method progress, as in a campaign's [model.progress]")
    parser.add_argument("-o", "--output", metavar="CSV", type=output_file, help="default: stdout")
    parser.epilog = "The times are statistical estimates, never a safe worst-case bound."


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from genprof.formats.tables.table import write_csv

    grid = parse_grid(arguments.grid)
    _check(arguments)
    frames, notes = [], []
    for name, model, source in (_stored if _is_model(arguments.table) else _fitted)(grid, arguments):
        with reported(name, arguments.table, set()):
            frame = _estimates(model, grid)
            if arguments.deadline is not None:
                frame, note = _meeting(frame, grid, arguments.deadline, model)
                notes.append(f"{name}{': ' * bool(name)}{note}{' (simulated)' * (source == 'simulated')}.")
            elif not model.has_error_bars:
                notes.append(f"method {model.method!r} gives no intervals. Method 'progress' does.")
        if name:
            frame.insert(0, "benchmark", name)
        frames.append(frame.assign(source=source) if source else frame)
    write_csv(arguments.output or sys.stdout, pd.concat(frames))
    sys.stdout.flush()
    print(*notes, "These are statistical estimates, never a safe bound.", sep="\n", file=sys.stderr)


def _check(arguments: argparse.Namespace) -> None:
    if arguments.deadline is not None and not 0 < arguments.deadline < math.inf:
        raise InputError(f"--deadline {arguments.deadline:g}: give a time above 0, in seconds. 40 ms is 0.04.")
    if output := arguments.output:
        if output.resolve().is_relative_to(arguments.table.resolve()):
            raise InputError(f"{output}: would overwrite or join {arguments.table}. Write elsewhere.")
        if output.suffix.lower() not in (".csv", ".txt", ""):
            raise InputError(f"{output}: estimates are written as CSV. End the name in .csv.")
        if output.is_dir() or not output.parent.is_dir():
            raise InputError(f"{output}: is not a file in a folder that exists. Create the folder, or name another.")


def _is_model(path: Path) -> bool:
    """A workbook is a zip archive too. A model that is cut short is none, and is known only by its name."""
    # A pipe can be read only once.
    if path.is_file():
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            return "model.json" in archive.namelist()
    return path.suffix.lower() in (".npz", ".model")


def _stored(grid: "Grid", arguments: argparse.Namespace) -> "Iterator[tuple[str, Model, str | None]]":
    from genprof.arguments import counted
    from genprof.formats.model_file import load_model

    if arguments.option or arguments.keep_odd_runs or arguments.platform:
        raise InputError(
            f"{arguments.table}: is a model that is already fitted, so --option, --keep-odd-runs and --platform have "
            "no effect. Leave them out, or give the table of runs."
        )
    model = load_model(arguments.table)
    if sorted(model.axes) != sorted(grid.axes):
        raise InputError(
            f"{arguments.table}: is a model of {', '.join(model.axes)}, but --grid has {', '.join(grid.axes)}. "
            "Give levels for exactly the model's axes."
        )
    if odd := len(getattr(model, "odd_runs", ())):
        warnings.warn(
            f"{arguments.table}: this model was fitted without {counted(odd, 'run')} that looked disturbed, so its "
            "quantiles do not allow for such runs. To keep them, give the table of runs and --keep-odd-runs.",
            GenprofWarning,
            stacklevel=1,
        )
    yield arguments.benchmark or "", model, model.settings.get("source")


def _fitted(grid: "Grid", arguments: argparse.Namespace) -> "Iterator[tuple[str, Model, str | None]]":
    from genprof.formats.tables.table import read_table
    from genprof.methods import fit

    options = method_options(DEFAULT_METHOD, arguments)
    table = read_table(arguments.table, grid.axes, platform=arguments.platform)
    for name, runs in chosen_benchmarks(table, arguments.table, arguments.benchmark).items():
        with reported(name, arguments.table, set()):
            model = fit(runs, **options)
        yield name, model, table.source


def _estimates(model: "Model", grid: "Grid") -> "pd.DataFrame":
    import pandas as pd

    from experiments.needs import estimate_times
    from genprof.grid import context_rows

    # Rounded before they are compared with a deadline, so that the choice agrees with what is printed.
    times = estimate_times(model, context_rows(model.axes, grid)).map(lambda value: float(f"{value:.{_DIGITS}g}"))
    if taken := set(grid.axes) & set(times.columns):
        raise InputError(f"the axis {min(taken)!r} has the name of a column of the estimates. Rename it.")
    return pd.DataFrame(grid.contexts(), columns=list(grid.axes)).join(times)


def _meeting(frame: "pd.DataFrame", grid: "Grid", deadline: float, model: "Model") -> "tuple[pd.DataFrame, str]":
    """The least contexts that meet the deadline, and a sentence about them."""
    from experiments.needs import least_contexts
    from genprof.grid import describe_context

    if not model.has_error_bars:
        raise InputError(f"--deadline needs quantiles, which method {model.method!r} lacks. Use a 'progress' model.")
    meets = frame["seconds_q95"].to_numpy() <= deadline
    if not meets.any():
        best = frame.loc[frame["seconds_q95"].idxmin()]
        return frame[meets], (
            f"no context of the grid meets the deadline of {deadline:g} s. The lowest 95 % quantile is "
            f"{best['seconds_q95']:g} s, at {describe_context(grid.axes, best[list(grid.axes)])}"
        )
    least = frame[least_contexts(grid, meets)]
    return least, (
        f"the 95 % quantile meets {deadline:g} s in {meets.sum():,} of {len(grid):,} contexts. "
        f"Listed: the {len(least):,} of them with no smaller one that does"
    )
