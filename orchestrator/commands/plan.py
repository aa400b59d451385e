"""`genprof plan`: print the contexts to measure next."""

import argparse
import sys
from pathlib import Path

from genprof.errors import InputError
from orchestrator.commands.grid_option import add_grid_option, parse_grid


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_grid_option(parser)
    parser.add_argument("--count", metavar="N", type=int, required=True, help="how many new contexts to print")
    parser.add_argument(
        "--measured",
        metavar="TABLE",
        type=Path,
        help="the runs so far: new contexts then go where they help most, for all the table's benchmarks together",
    )
    parser.add_argument("--platform", metavar="NAME", help="only the runs of this platform, if the table has several")
    parser.add_argument(
        "--keep-odd-runs", action="store_true", help="plan from every run, even one that is far from its repeats"
    )


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from genprof.formats.tables.table import read_table, write_csv
    from genprof.grid import format_level
    from genprof.planning import plan

    grid = parse_grid(arguments.grid)
    if arguments.count < 1:
        raise InputError(f"--count {arguments.count}: ask for 1 context or more.")
    if arguments.platform is not None and not arguments.measured:
        raise InputError("--platform chooses among measured runs. Add --measured TABLE, or leave it out.")
    measured = []
    if arguments.measured:
        measured = list(read_table(arguments.measured, grid.axes, platform=arguments.platform).values())
    contexts = plan(grid, arguments.count, measured, keep_odd_runs=arguments.keep_odd_runs)
    write_csv(sys.stdout, pd.DataFrame(columns=list(grid.axes)))
    # Scripts pass these levels on to other programs, so they never have an exponent.
    for context in contexts:
        print(*map(format_level, context), sep=",")
