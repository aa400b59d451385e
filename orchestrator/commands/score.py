"""`genprof score`: compare generated profiles with measured ones, context by context."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from genprof.errors import GenprofWarning, InputError
from orchestrator.commands.out_option import output_file

if TYPE_CHECKING:
    from genprof.formats.tables.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("generated", metavar="GENERATED", type=Path, help="a profile table, as genprof generate writes")
    parser.add_argument("measured", metavar="MEASURED", type=Path, help="the runs to compare it with")
    parser.add_argument(
        "--dtw", choices=("exact", "fastdtw"), default="exact", help="fastdtw is the paper's, approximate and slower"
    )
    parser.add_argument(
        "--interval", metavar="SECONDS", type=float, default=0.01, help="compare at this step (default: %(default)s)"
    )
    parser.add_argument("--platform", metavar="NAME", help="only the runs of this platform, if a table has several")
    parser.add_argument(
        "-o", "--output", metavar="CSV", type=output_file, help="a row for each context (default: stdout)"
    )


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from genprof.formats.tables.table import read_table, write_csv
    from genprof.metrics import score
    from genprof.profiles import check_interval

    check_interval(arguments.interval)
    _check_output(arguments)
    generated = read_table(arguments.generated, platform=arguments.platform)
    measured = read_table(arguments.measured, next(iter(generated.values())).axes, platform=arguments.platform)
    if generated.platform and measured.platform and generated.platform != measured.platform:
        message = f"comparing profiles of {generated.platform!r} with runs of another platform, {measured.platform!r}."
        warnings.warn(message, GenprofWarning, stacklevel=1)
    source = "simulated" if generated.source == "simulated" else measured.source
    frames, summaries = [], []
    for guess, truth in _paired_benchmarks(generated, measured, arguments):
        name = truth or guess
        place = f"{name}: " if name else ""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "nothing is scored")
            frame = score(generated[guess], measured[truth], interval=arguments.interval, dtw=arguments.dtw)
        if frame.empty:
            raise InputError(
                f"{place}{arguments.generated} and {arguments.measured} have no context in common. "
                "Generate on a grid that includes the measured contexts."
            )
        shape = f"DTW {frame['dtw'].mean():.4f} ({frame['dtw_method'][0]}), " if frame["dtw"].notna().any() else ""
        summaries.append(
            f"{place}mean {shape}execution-time error "
            f"{100 * frame['runtime_error'].mean():.1f} %, over {len(frame):,} of the "
            f"{len(measured[truth].by_context()):,} contexts in {arguments.measured}"
            + (" (simulated)" if source == "simulated" else "")
        )
        if name:
            frame.insert(0, "benchmark", name)
        frames.append(frame.assign(source=source) if source else frame)
    write_csv(arguments.output or sys.stdout, pd.concat(frames, ignore_index=True))
    sys.stdout.flush()
    print("\n".join(summaries), file=sys.stderr)


def _check_output(arguments: argparse.Namespace) -> None:
    if not arguments.output:
        return
    if arguments.output.resolve() in (arguments.generated.resolve(), arguments.measured.resolve()):
        raise InputError(f"{arguments.output}: would overwrite a table that is being scored. Name another file.")
    if arguments.output.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"{arguments.output}: scores are written as CSV. End the name in .csv.")


def _paired_benchmarks(generated: "Table", measured: "Table", arguments: argparse.Namespace) -> list[tuple[str, str]]:
    """Benchmarks pair by name. A table without names pairs with a table of one benchmark."""
    if len(generated) == len(measured) == 1 and "" in (*generated, *measured):
        return [(next(iter(generated)), next(iter(measured)))]
    shared = [name for name in measured if name in generated]
    if not shared:
        raise InputError(
            f"{arguments.generated} ({', '.join(generated) or 'no names'}) and {arguments.measured} "
            f"({', '.join(measured) or 'no names'}) have no benchmark in common. Use the same names in both."
        )
    if unpaired := sorted(generated.keys() ^ measured.keys()):
        warnings.warn(f"not scored, because only one table has it: {', '.join(unpaired)}.", GenprofWarning, 1)
    return [(name, name) for name in shared]
