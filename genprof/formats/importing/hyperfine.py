"""The JSON of `hyperfine --export-json`, as hyperfine 1.15 writes it. A numeric parameter is an axis."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from genprof.errors import InputError
from genprof.formats.importing.log_names import LogName
from genprof.formats.importing.notes import Notes
from genprof.formats.tables.sheet import MAX_SECONDS

SIGN = re.compile(r'\s*\{[^{\[]*"results"\s*:')

_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d{1,2})?")


@dataclass(frozen=True)
class _Result:
    command: str
    parameters: dict[str, str]
    seconds: list[float]


def read(path: Path, text: str, notes: Notes) -> Iterator[tuple[LogName, str, list[float]]]:
    """The name, the command and the execution times of each result."""
    try:
        listed = json.loads(text)["results"]
        results = [_result(f"{path}, result {number}", entry, notes) for number, entry in enumerate(listed, 1)]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        fault = f"a result has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: is not as hyperfine writes it ({fault}). Export it with --export-json.") from None
    if not any(result.seconds for result in results):
        raise InputError(f"{path}: has no run that succeeded. Cure the command, and measure again.")
    names = dict.fromkeys(name for result in results for name in result.parameters)
    axes = [name for name in names if all(_NUMBER.fullmatch(each.parameters.get(name, "")) for each in results)]
    for name in names:
        if name not in axes and len({result.parameters.get(name) for result in results}) > 1:
            notes.add(f"{name} is not always a number, so each of its values is a benchmark of its own", str(path))
    for benchmark, members in _by_benchmark(results, axes).items():
        for result in members:
            context = {axis: float(result.parameters[axis]) for axis in axes}
            yield LogName(benchmark, context), result.command, result.seconds


def _result(place: str, entry: dict[str, Any], notes: Notes) -> _Result:
    # Before 1.11, a scan had one parameter, without a name.
    parameters = entry.get("parameters") or ({"parameter": entry["parameter"]} if entry.get("parameter") else {})
    times = [float(seconds) for seconds in entry["times"]]
    codes = entry.get("exit_codes") or [0] * len(times)
    seconds = [each for each, code in zip(times, codes, strict=True) if code == 0]
    if len(seconds) < len(times):
        notes.add("runs that failed are left out", place)
    if not all(math.isfinite(each) and 0 < each <= MAX_SECONDS for each in seconds):
        raise InputError(
            f"{place}: has a time that is not between 0 and {MAX_SECONDS:,} s. hyperfine gives 0 for a command as "
            "quick as its shell: measure with --shell=none."
        )
    return _Result(str(entry["command"]), {name: str(value) for name, value in parameters.items()}, seconds)


def _by_benchmark(results: list[_Result], axes: list[str]) -> dict[str, list[_Result]]:
    """The file holds each command with its parameters filled in, so commands are told apart by their order."""
    seen: Counter[str] = Counter()
    groups: dict[tuple[str, int], list[_Result]] = defaultdict(list)
    for result in results:
        seen[setting := json.dumps(result.parameters, sort_keys=True)] += 1
        texts = ", ".join(f"{name}={value}" for name, value in result.parameters.items() if name not in axes)
        groups[texts, seen[setting]].append(result)
    if len(groups) == 1:
        return {"": results}
    names = {key: _common_words([result.command for result in members]) for key, members in groups.items()}
    shared = Counter(names.values())
    return {
        name if shared[name] == 1 else f"{name} ({', '.join(filter(None, [key[0], f'command {key[1]}']))})": groups[key]
        for key, name in names.items()
    }


def _common_words(commands: list[str]) -> str:
    """The command, with a star for each word that varies."""
    columns = zip(*(command.split() for command in commands), strict=False)
    return " ".join(words[0] if len(set(words)) == 1 else "*" for words in columns)
