"""What the commands that fit a model to a table share: the method's options, and the choice of benchmarks."""

import argparse
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from genprof.errors import GenprofWarning, InputError, did_you_mean
from genprof.methods import check_options

if TYPE_CHECKING:
    from genprof.profiles import ProfileSet

_ANY_METHODS_OPTION = "an option of the method, as in a campaign's [model.METHOD], such as snapshot_step=0.01"


def add_fitting_options(parser: argparse.ArgumentParser, option_help: str = _ANY_METHODS_OPTION) -> None:
    parser.add_argument(
        "--option",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help=f"{option_help}; may be repeated",
    )
    parser.add_argument(
        "--keep-odd-runs", action="store_true", help="learn from every run, even one that is far from its repeats"
    )
    parser.add_argument("--benchmark", metavar="NAME", help="only this benchmark, or a name for a table without any")
    parser.add_argument("--platform", metavar="NAME", help="only the runs of this platform, if the table has several")


def method_options(method: str, arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `fit`, checked before any table is read."""
    options: dict[str, Any] = {"keep_odd_runs": True} if arguments.keep_odd_runs else {}
    for word in arguments.option:
        spelt, equals, value = (part.strip() for part in word.partition("="))
        name = spelt.replace("-", "_")
        if not equals:
            raise InputError(f"--option {word}: write NAME=VALUE, such as snapshot_step=0.01.")
        if name in options:
            raise InputError(f"--option {word}: {name} is given twice. Give it once.")
        options[name] = _value(value)
    return check_options(method, options)


def _value(text: str) -> Any:
    """A value as a campaign file would give it. Numbers such as .5, True and text without quotes are read too."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text.lower() if text.lower() in ('true', 'false') else text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def chosen_benchmarks(table: "dict[str, ProfileSet]", path: Path, name: str | None) -> "dict[str, ProfileSet]":
    if name is None:
        return table
    if list(table) == [""]:
        return {name: table[""]}
    if name not in table:
        raise InputError(f"{path}: has no benchmark {name!r}. {did_you_mean(name, table)}")
    return {name: table[name]}


@contextmanager
def reported(name: str, table: Path, warned: set[str]) -> Iterator[None]:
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
