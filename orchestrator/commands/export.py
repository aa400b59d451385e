"""`genprof export`: generated profiles in the layout that the paper's tools read."""

import argparse
import sys
from pathlib import Path

from genprof.errors import InputError, did_you_mean
from genprof.methods import DEFAULT_METHOD, METHODS
from orchestrator.commands.grid_option import add_grid_option, parse_grid

SIMULATED_MARKER = "SIMULATED"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", type=Path, help="measured profiles: CSV, Parquet or a Parquet folder")
    add_grid_option(parser)
    parser.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, help="(default: %(default)s)")
    parser.add_argument("--benchmark", metavar="NAME", help="export only this one, or name that of a table with none")
    parser.add_argument("--platform", metavar="NAME", help="which one, where the table has several")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="gets a file for each benchmark and context"
    )


def run(arguments: argparse.Namespace) -> None:
    from genprof.formats.export import export_profiles, file_names
    from genprof.formats.tables.table import read_table
    from genprof.methods import fit

    grid, folder, chosen = parse_grid(arguments.grid), arguments.output, arguments.benchmark
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for the profiles.")
    table = read_table(arguments.table, grid.axes, platform=arguments.platform)
    if chosen and not {chosen, ""} & set(table):
        raise InputError(f"{arguments.table}: has no benchmark {chosen!r}. {did_you_mean(chosen, table)}")
    contexts = grid.contexts()
    for name in [name for name in table if not chosen or name in (chosen, "")]:
        benchmark = name or chosen or ""
        # A grid that the layout cannot name is refused before the wait for a fit.
        file_names(benchmark, grid.axes, contexts)
        try:
            paths = export_profiles(fit(table[name], arguments.method), contexts, folder, benchmark)
        except InputError as error:
            raise error.within(f"{arguments.table}, benchmark {benchmark}") from None
        label = f" from {table.source} runs" if table.source else ""
        print(f"{benchmark}: wrote {len(paths):,} profiles{label} to {folder}", file=sys.stderr)
        if table.source == "simulated":
            # The layout has no place for a label.
            (folder / SIMULATED_MARKER).write_text("Profiles in this folder were generated from simulated runs.\n")
