"""The `--grid AXIS=SPEC` option that several commands share."""

import argparse
from typing import TYPE_CHECKING

from genprof.errors import InputError

if TYPE_CHECKING:
    from genprof.grid import Grid


def add_grid_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--grid",
        metavar="AXIS=SPEC",
        action="extend",
        nargs="+",
        required=True,
        help="an axis and its levels: cache=2:20, frequency=1.2:2.3:0.1 or threads=2,4,8; repeat for each axis",
    )


def parse_grid(words: list[str]) -> "Grid":
    from genprof.grid import Grid

    specs: dict[str, str] = {}
    for word in words:
        name, equals, spec = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(f"--grid {word}: write AXIS=SPEC, such as cache=2:20, and put file names before --grid.")
        if name in specs:
            raise InputError(f"--grid names {name!r} twice. Give each axis once, such as {name}=2,4,8.")
        specs[name] = spec
    return Grid.parse(specs)
