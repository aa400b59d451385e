"""`genprof generate`: fit a method to measured runs and write a profile for every context of a grid."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import InputError
from genprof.methods import DEFAULT_METHOD, METHODS
from orchestrator.commands.fitting import add_fitting_options, chosen_benchmarks, method_options, reported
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
    parser.add_argument("--interval", metavar="SECONDS", type=float, help="of the output (default: 0.01)")
    add_fitting_options(parser)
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
    benchmarks = chosen_benchmarks(table, arguments.table, arguments.benchmark)
    if arguments.save_model and len(benchmarks) > 1:
        raise InputError(f"a model is of one benchmark. Add --benchmark with one of: {', '.join(table)}.")
    arguments.source = table.source
    _check_size(benchmarks, grid, arguments)
    batches = (
        (name, batch) for name, measured in benchmarks.items() for batch in _batches(name, measured, grid, arguments)
    )
    write_table(arguments.output or sys.stdout, batches, table.source, platform=table.platform)
    if arguments.output:
        profiles = len(benchmarks) * len(grid) * arguments.samples
        noun = "profile" if all(runs.has_counters for runs in benchmarks.values()) else "execution time"
        print(f"wrote {profiles:,} {noun}{'s' * (profiles > 1)} to {arguments.output}", file=sys.stderr)


def _settle_options(arguments: argparse.Namespace) -> None:
    from genprof.profiles import DEFAULT_INTERVAL, check_interval

    arguments.options = method_options(arguments.method, arguments)
    if arguments.interval is None:
        arguments.interval = arguments.options.get("interval", DEFAULT_INTERVAL)
    check_interval(arguments.interval)
    if arguments.options.setdefault("interval", arguments.interval) != arguments.interval:
        raise InputError("--interval and --option give different intervals. Leave one out.")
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


def _rows_per_context(measured: "ProfileSet", seconds: float, arguments: argparse.Namespace) -> int:
    return (int(seconds / arguments.interval + 1) if measured.has_counters else 1) * arguments.samples


def _check_size(benchmarks: "dict[str, ProfileSet]", grid: "Grid", arguments: argparse.Namespace) -> None:
    largest = max(_rows_per_context(runs, runs.durations.max(), arguments) for runs in benchmarks.values())
    if largest > MAX_ROWS_PER_CONTEXT:
        raise InputError(
            f"one context would get about {largest:,} rows, over the limit of {MAX_ROWS_PER_CONTEXT:,}. "
            "Use a longer --interval or fewer --samples."
        )
    rows = len(grid) * sum(_rows_per_context(runs, runs.durations.mean(), arguments) for runs in benchmarks.values())
    if rows > MAX_ROWS:
        raise InputError(
            f"the output would have about {rows:,} rows, over the limit of {MAX_ROWS:,}. "
            "Use a smaller grid, a longer --interval, fewer --samples or one --benchmark."
        )


def _batches(name: str, measured: "ProfileSet", grid: "Grid", arguments: argparse.Namespace) -> "Iterator[ProfileSet]":
    from tqdm import tqdm

    warned: set[str] = set()
    with reported(name, arguments.table, warned):
        model = _fit(measured, arguments)
    contexts = grid.contexts()
    size = max(_ROWS_PER_BATCH // _rows_per_context(measured, measured.durations.max(), arguments), 1)
    # A bar on the terminal that also shows the rows would garble both.
    quiet = not sys.stderr.isatty() or (not arguments.output and sys.stdout.isatty())
    with tqdm(total=len(grid), desc=name, unit="context", disable=quiet, delay=1, leave=False) as bar:
        for start in range(0, len(contexts), size):
            part = contexts[start : start + size]
            with reported(name, arguments.table, warned):
                batch = model.generate(part, readout=arguments.readout, samples=arguments.samples, seed=arguments.seed)
            yield batch
            bar.update(len(part))


def _fit(measured: "ProfileSet", arguments: argparse.Namespace) -> "Model":
    from genprof.formats.model_file import save_model
    from genprof.methods import fit

    model = fit(measured, arguments.method, **arguments.options)
    if arguments.save_model:
        # So that what is later estimated from a model of simulated runs is labelled too.
        label = {"source": arguments.source} if arguments.source else {}
        save_model(replace(model, settings=model.settings | label), arguments.save_model)
    return model
