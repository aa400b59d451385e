"""`genprof init`"""

import argparse
import shlex
import sys
from importlib.resources import files
from pathlib import Path

from genprof.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN.toml", type=Path, nargs="?", default=Path("campaign.toml"))


def run(arguments: argparse.Namespace) -> None:
    path: Path = arguments.campaign
    try:
        with path.open("xb") as file:
            file.write(files(__package__).joinpath("starter.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{path}: already exists. Give another file name, or remove it.") from None
    print(f"Wrote {path}. Run it with: genprof run {shlex.quote(str(path))}", file=sys.stderr)
