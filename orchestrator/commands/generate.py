"""`genprof generate`: fit a method to measured runs and write a profile for every context of a grid."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import GenprofWarning, InputError, did_you_mean
from genprof.methods import DEFAULT_METHOD, METHODS
from orchestrator.commands.grid_option import add_grid_option, parse_grid
from orchestrator.commands.out_option import output_file

if TYPE_CHECKING:
    from genprof.grid import Grid
    from genprof.methods.base import Model
    from genprof.profiles import ProfileSet

MAX_ROWS = 500_000_000
MAX_ROWS_PER_CONTEXT = 10_000_000
_ROWS_PER_BATCH = 1_500_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", type=Path, help="measured runs: CSV, Parquet or a Parquet folder")
    add_grid_option(parser)
    parser.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, help="default: %(default)s")
    parser.add_argument(
        "--readout",
        choices=("likely", "mean", "sample"),
        help="the most likely profile (the default), the mean, or random runs",
    )
    parser.add_argument(
        "--samples", metavar="N", type=int, help="random runs of each context; implies --readout sample"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="fixes the samples (default: %(default)s)")
    parser.add_argument(
        "--interval", metavar="SECONDS", type=float, default=0.01, help="of the output (default: %(default)s)"
    )
    parser.add_argument("--benchmark", metavar="NAME", help="only this benchmark of the table")
    parser.add_argument("--platform", metavar="NAME", help="only the runs of this platform, if the table has several")
    parser.add_argument("--save-model", metavar="FILE", type=Path, help="also write the fitted model of one benchmark")
    parser.add_argument(
        "-o", "--output", metavar="TABLE", type=output_file, help=".csv or .parquet (default: CSV on stdout)"
    )


def run(arguments: argparse.Namespace) -> None:
    from genprof.formats.tables.table import read_table, write_table

    grid = parse_grid(arguments.grid)
    _settle_options(arguments)
    _check_destinations(arguments)
    table = read_table(arguments.table, grid.axes, platform=arguments.platform)
    benchmarks = _chosen_benchmarks(table, arguments)
    _check_size(benchmarks, grid, arguments)
    batches = (
        (name, batch) for name, measured in benchmarks.items() for batch in _batches(name, measured, grid, arguments)
    )
    write_table(arguments.output or sys.stdout, batches, table.source, platform=table.platform)
    if arguments.output:
        profiles = len(benchmarks) * len(grid) * arguments.samples
        print(f"wrote {profiles:,} profile{'s' * (profiles > 1)} to {arguments.output}", file=sys.stderr)


def _settle_options(arguments: argparse.Namespace) -> None:
    from genprof.metrics import check_interval

    check_interval(arguments.interval)
    arguments.readout = arguments.readout or ("likely" if arguments.samples is None else "sample")
    arguments.samples = 1 if arguments.samples is None else arguments.samples
    if not 1 <= arguments.samples <= MAX_ROWS_PER_CONTEXT:
        raise InputError(f"--samples {arguments.samples}: ask for 1 to {MAX_ROWS_PER_CONTEXT:,}.")
    if arguments.samples > 1 and arguments.readout != "sample":
        raise InputError(f"--readout {arguments.readout} gives one profile a context. Leave out it or --samples.")


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse now what would fail only after the fit, or would destroy measurements."""
    table = arguments.table.resolve()
    written = [path for path in (arguments.output, arguments.save_model) if path]
    for path in written:
        if path.resolve() == table or (table.is_dir() and path.resolve().is_relative_to(table)):
            raise InputError(f"{path}: would overwrite or join the measurements in {arguments.table}. Write elsewhere.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: is not a file in a folder that exists. Create the folder, or name another file.")
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{arguments.output}: is named by both -o and --save-model. Give each its own file.")


def _chosen_benchmarks(table: "dict[str, ProfileSet]", arguments: argparse.Namespace) -> "dict[str, ProfileSet]":
    name = arguments.benchmark
    if name is None:
        if arguments.save_model and len(table) > 1:
            raise InputError(f"a model is of one benchmark. Add --benchmark with one of: {', '.join(table)}.")
        return table
    if list(table) == [""]:
        return {name: table[""]}
    if name not in table:
        raise InputError(f"{arguments.table}: has no benchmark {name!r}. {did_you_mean(name, table)}")
    return {name: table[name]}


def _rows_per_context(seconds: float, arguments: argparse.Namespace) -> int:
    return int(seconds / arguments.interval + 1) * arguments.samples


def _check_size(benchmarks: "dict[str, ProfileSet]", grid: "Grid", arguments: argparse.Namespace) -> None:
    durations = [measured.durations for measured in benchmarks.values()]
    largest = max(_rows_per_context(seconds.max(), arguments) for seconds in durations)
    if largest > MAX_ROWS_PER_CONTEXT:
        raise InputError(
            f"one context would get about {largest:,} rows, over the limit of {MAX_ROWS_PER_CONTEXT:,}. "
            "Use a longer --interval or fewer --samples."
        )
    rows = len(grid) * sum(_rows_per_context(seconds.mean(), arguments) for seconds in durations)
    if rows > MAX_ROWS:
        raise InputError(
            f"the output would have about {rows:,} rows, over the limit of {MAX_ROWS:,}. "
            "Use a smaller grid, a longer --interval, fewer --samples or one --benchmark."
        )


def _batches(name: str, measured: "ProfileSet", grid: "Grid", arguments: argparse.Namespace) -> "Iterator[ProfileSet]":
    from tqdm import tqdm

    warned: set[str] = set()
    with _reported(name, arguments.table, warned):
        model = _fit(measured, arguments)
    contexts = grid.contexts()
    size = max(_ROWS_PER_BATCH // _rows_per_context(measured.durations.max(), arguments), 1)
    # A bar on the terminal that also shows the rows would garble both.
    quiet = not sys.stderr.isatty() or (not arguments.output and sys.stdout.isatty())
    with tqdm(total=len(grid), desc=name, unit="context", disable=quiet, delay=1, leave=False) as bar:
        for start in range(0, len(contexts), size):
            part = contexts[start : start + size]
            with _reported(name, arguments.table, warned):
                batch = model.generate(part, readout=arguments.readout, samples=arguments.samples, seed=arguments.seed)
            yield batch
            bar.update(len(part))


def _fit(measured: "ProfileSet", arguments: argparse.Namespace) -> "Model":
    from genprof.formats.model_file import save_model
    from genprof.methods import fit

    model = fit(measured, arguments.method, interval=arguments.interval)
    if arguments.save_model:
        save_model(model, arguments.save_model)
    return model


@contextmanager
def _reported(name: str, table: Path, warned: set[str]) -> Iterator[None]:
    """Name the benchmark in faults and warnings, and pass over the warnings that `warned` already holds."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GenprofWarning)
            yield
    except InputError as error:
        raise error.within(f"{table}, benchmark {name}" if name else str(table)) from None
    for warning in caught:
        if (text := f"{name}: {warning.message}" if name else str(warning.message)) not in warned:
            warned.add(text)
            warnings.warn(text, warning.category, stacklevel=1)
