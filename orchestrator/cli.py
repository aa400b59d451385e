"""The `genprof` command."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from genprof import __version__
from genprof.errors import GenprofError, GenprofWarning

# Only the chosen command's module is imported, which keeps --help quick.
COMMANDS = {
    "init": ("init", "write a commented campaign file that runs as it is"),
    "run": ("run", "run a campaign, or finish one that was interrupted"),
    "status": ("status", "show how far a campaign has come"),
    "ui": ("ui", "review campaigns in the MLflow UI"),
    "hosts": ("hosts", "check, verify or restore a campaign's hosts, or install the kernel module"),
    "plan": ("plan", "choose contexts to measure"),
    "generate": ("generate", "generate profiles for a whole grid from measured ones"),
    "estimate": ("estimate", "estimate execution times over a grid, or the least contexts that meet a deadline"),
    "score": ("score", "compare generated profiles with measured ones"),
    "import": ("import_", "turn the output of perf, pqos, PCM, likwid or hyperfine into a table"),
    "export": ("export", "write profiles in the layouts that the paper's tools read"),
}
INTERRUPTED = 130


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="genprof", description="Measure a program under a few resource allocations and generate the rest."
    )
    parser.add_argument("--version", action="version", version=f"genprof {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            implementation = import_module(f"orchestrator.commands.{module}")
            implementation.add_arguments(command)
            command.set_defaults(handler=implementation.run)
    return parser


def _plain_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
) -> str:
    if issubclass(category, GenprofWarning):
        return f"warning: {message}\n"
    return f"{filename}:{lineno}: {category.__name__}: {message}\n"


def _collect_less_garbage() -> None:
    """Searching the objects of pandas, SciPy and Numba for cycles, up to the exit, takes a fifth of a `generate`."""
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    warnings.formatwarning = _plain_warning
    _collect_less_garbage()
    try:
        arguments = build_parser(words[0] if words else None).parse_args(words)
        status = arguments.handler(arguments) or 0
        sys.stdout.flush()
        return status
    except GenprofError as error:
        print(f"genprof: {error}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        print(f"genprof: {place}{error.strerror or error}. {remedy}", file=sys.stderr)
        return 1
    except UnicodeEncodeError as error:
        text = error.object[error.start : error.end]
        print(f"genprof: {text!a} cannot be written in {error.encoding}. Set PYTHONUTF8=1.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("genprof: interrupted.", file=sys.stderr)
        return INTERRUPTED
