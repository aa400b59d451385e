"""The `--out DIR` and `-o FILE` options that several commands share."""

import argparse
import os
from pathlib import Path

from genprof.errors import InputError
from orchestrator.store.job_folder import is_thrown_away

DEFAULT = "genprof-out"


def add_out_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", default=DEFAULT, help=f"the output folder (default: ./{DEFAULT})")


def output_file(given: str) -> Path | None:
    """None stands for stdout."""
    return None if given == "-" else Path(given)


def output_folder(given: str) -> Path:
    """An absolute path. In a Ray job, a relative one starts from the home folder: Ray deletes the job's own."""
    path = Path(os.path.abspath(os.path.expanduser(given)))
    if is_thrown_away(path) and not os.path.isabs(given):
        path = Path(os.path.abspath(Path.home() / given))
    if is_thrown_away(path):
        raise InputError(f"--out {given}: is in the Ray job's working directory, which Ray deletes. Give another.")
    if path.exists() and not path.is_dir():
        raise InputError(f"--out {given}: is a file. Give a folder.")
    return path
