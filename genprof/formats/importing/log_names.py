"""What the path of a log says about its benchmark, context and run."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from genprof.errors import InputError
from genprof.formats.context_names import MEGABYTES_PER_SHARE, context_from_fields, parse_context_name

_FIELDS = {"benchmark": r"[^/]+?", "run": r"[^/]+?", "mask": r"0[xX][0-9a-fA-F]+|\d+"}
_LEVEL = r"\d+(?:\.\d+)?"
_EXAMPLE = "such as '{benchmark}_{cache}_{bandwidth}_{run}.txt'"


@dataclass(frozen=True)
class LogName:
    benchmark: str = ""
    context: dict[str, float] = field(default_factory=dict)
    run: str = ""


class NamePattern:
    """The end of a path, with `{field}` for what varies and `*` for what does not matter."""

    def __init__(self, pattern: str) -> None:
        self._fields: list[str] = []
        expression = ""
        for piece in re.split(r"(\{[^{}]+\}|\*+)", pattern):
            if re.fullmatch(r"\{[^{}]+\}", piece):
                name = piece[1:-1].strip()
                self._fields.append(name)
                expression += f"({_FIELDS.get(name, _LEVEL)})"
            elif "{" in piece or "}" in piece:
                raise InputError(f"the pattern {pattern!r} has a stray brace. Write one {_EXAMPLE}.")
            else:
                expression += "[^/]*?" if piece.startswith("*") else re.escape(piece)
        self._expression = re.compile(f"(?:^|/){expression}$")

    def fields(self, path: Path) -> dict[str, str] | None:
        """The text of each field, or None if the path does not match. A field used twice must agree with itself."""
        found = self._expression.search(path.absolute().as_posix())
        pairs = list(zip(self._fields, found.groups(), strict=True)) if found else []
        return dict(pairs) if found and len(set(pairs)) == len(dict(pairs)) else None


_AUTHORS_PATTERNS = (
    NamePattern("{benchmark}_{mask}_{mbps}_{mhz}_perf_{run}.txt"),
    NamePattern("{benchmark}_{mask}_{mbps}_perf_{run}.txt"),
)


def parse_log_name(path: Path, pattern: NamePattern | None) -> LogName | None:
    """The name as `pattern` reads it or, without one, as the paper's authors write it."""
    readings = [each.fields(path) for each in ([pattern] if pattern else _AUTHORS_PATTERNS)]
    matches = [fields for fields in readings if fields is not None]
    if not matches:
        return None
    # Both of the authors' patterns match a name with MHz, or with a benchmark such as fft_2. Whole shares decide.
    fields = min(matches, key=lambda match: float(match.get("mbps", 0)) % MEGABYTES_PER_SHARE != 0)
    benchmark, run = fields.pop("benchmark", ""), fields.pop("run", "")
    return LogName(benchmark, context_from_fields(fields, str(path)), run)


def parse_phase_folder_name(path: Path, pattern: NamePattern | None) -> LogName | None:
    """The name of the folders around a `phases.txt`."""
    folder = path.absolute().parent
    if pattern:
        return parse_log_name(path, pattern) or parse_log_name(folder, pattern)
    context = parse_context_name(folder.name, str(path.parent))
    return None if context is None else LogName(unquote(folder.parent.name), context)
