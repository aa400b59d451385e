"""`genprof import`: other tools' measurements as a profile table."""

import argparse
import math
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from genprof.errors import InputError
from orchestrator.commands.out_option import output_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="+",
        type=Path,
        help="output of perf stat -I, pqos, pcm, likwid-perfctr -t or hyperfine; a table of execution times; "
        "or a folder of those or of phase folders",
    )
    parser.add_argument("--benchmark", metavar="NAME", help="name the benchmark, or pick one of several in the paths")
    parser.add_argument(
        "--set",
        metavar="AXIS=VALUE",
        action="extend",
        nargs="+",
        default=[],
        help="the level of an axis that the file names do not give, such as cache=7",
    )
    parser.add_argument(
        "--pattern",
        help="how the paths give the context, such as '{benchmark}/{threads}_{run}.txt' "
        "(default: '{benchmark}_{mask}_{mbps}_{mhz}_perf_{run}.txt', MHz optional)",
    )
    parser.add_argument(
        "--counter",
        metavar="NAME[=EVENT+EVENT]",
        action="extend",
        nargs="+",
        default=[],
        help="a counter to keep, and the events that add up to it; the first measures progress "
        "(default: every event, instructions first)",
    )
    parser.add_argument("--cgroup", metavar="NAME", help="the cgroup to keep, in a perf log of several")
    parser.add_argument("--thread", metavar="NAME|ID", help="keep only this thread (default: the sum of all)")
    parser.add_argument("--cpu", metavar="N", help="keep only this CPU (default: the sum of all)")
    parser.add_argument(
        "--interval",
        metavar="SECONDS",
        type=float,
        help="between samples of pqos or pcm, if not stamped",
    )
    parser.add_argument(
        "-o", "--output", metavar="TABLE", type=output_file, help="a .csv or .parquet file (default: CSV on stdout)"
    )


def run(arguments: argparse.Namespace) -> None:
    from genprof.formats.importing.measurements import import_measurements
    from genprof.formats.tables.writer import is_parquet_name, write_table

    if output := arguments.output:
        is_parquet_name(output)
        if any(output.resolve() == path.resolve() for path in arguments.paths):
            raise InputError(f"{output}: is a log to import, and would be overwritten. Name another output.")
    table = import_measurements(
        arguments.paths,
        benchmark=arguments.benchmark,
        context={axis: _level(axis, text) for axis, text in _by_name("--set", map(_split, arguments.set)).items()},
        pattern=arguments.pattern,
        counters=_by_name("--counter", map(_counter, arguments.counter)),
        cgroup=arguments.cgroup,
        thread=arguments.thread,
        cpu=arguments.cpu,
        interval=arguments.interval,
    )
    write_table(output or sys.stdout, table)
    for benchmark, profiles in table.items():
        levels = "".join(
            f"; {axis} {low:g}" + (f" to {high:g}" if high > low else "")
            for axis, low, high in zip(profiles.axes, profiles.contexts.min(0), profiles.contexts.max(0), strict=True)
        )
        sizes = f"runs {len(profiles):,}, contexts {len(profiles.by_context()):,}"
        sizes += f", intervals {len(profiles.time):,}" if profiles.counters else ""
        counters = f"counters {', '.join(profiles.counters)}" if profiles.counters else "execution times alone"
        print(f"{benchmark or 'imported'}: {sizes}{levels}; {counters}", file=sys.stderr)


def _split(word: str) -> tuple[str, str]:
    name, _, value = word.partition("=")
    return name.strip(), value.strip()


def _counter(word: str) -> tuple[str, str]:
    # A bare event may have = between its slashes: cpu/event=0x3c/.
    return _split(word) if "=" in word.partition("/")[0] else (word, word)


def _by_name(flag: str, pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    values: dict[str, str] = {}
    for name, value in pairs:
        if name in values:
            raise InputError(f"{flag} names {name!r} twice. Give each once.")
        values[name] = value
    return values


def _level(axis: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(level := float(text)):
            return level
    raise InputError(
        f"--set {axis}{'=' if text else ''}{text}: write AXIS=NUMBER, such as frequency=2.1, "
        "and put file names before --set."
    )
