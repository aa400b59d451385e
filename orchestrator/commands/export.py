"""`genprof export`: generated profiles in the layout that the paper's tools read."""

import argparse
import sys
from pathlib import Path

from genprof.errors import InputError
from genprof.methods import DEFAULT_METHOD, METHODS
from orchestrator.commands.fitting import add_fitting_options, chosen_benchmarks, method_options, reported
from orchestrator.commands.grid_option import add_grid_option, parse_grid

SIMULATED_MARKER = "SIMULATED"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", type=Path, help="measured profiles: CSV, Parquet or a Parquet folder")
    add_grid_option(parser)
    parser.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, help="(default: %(default)s)")
    add_fitting_options(parser)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="gets a file for each benchmark and context"
    )


def run(arguments: argparse.Namespace) -> None:
    from genprof.formats.export import export_profiles, file_names
    from genprof.formats.tables.table import read_table
    from genprof.methods import fit
    from genprof.profiles import require_counters

    grid, folder = parse_grid(arguments.grid), arguments.output
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for the profiles.")
    options = method_options(arguments.method, arguments)
    table = read_table(arguments.table, grid.axes, platform=arguments.platform)
    contexts = grid.contexts()
    for benchmark, runs in chosen_benchmarks(table, arguments.table, arguments.benchmark).items():
        with reported(benchmark, arguments.table, set()):
            require_counters(runs, "exporting profiles")
            # A grid that the layout cannot name is refused before the wait for a fit.
            file_names(benchmark, grid.axes, contexts)
            paths = export_profiles(fit(runs, arguments.method, **options), contexts, folder, benchmark)
        label = f" from {table.source} runs" if table.source else ""
        print(f"{benchmark}: wrote {len(paths):,} profiles{label} to {folder}", file=sys.stderr)
        if table.source == "simulated":
            # The layout has no place for a label.
            (folder / SIMULATED_MARKER).write_text("Profiles in this folder were generated from simulated runs.\n")
