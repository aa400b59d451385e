"""What a benchmark, an axis or a counter may be called, whether the campaign file or a table names it."""

from collections.abc import Iterable

from genprof.errors import InputError
from genprof.formats.context_names import path_part

LONGEST_NAME = 200
_LONGEST_FOLDER_BYTES = 255
# Result tables are CSV, and neither of these comes back from one as it went in.
_UNSTORABLE = {"\0": "a zero byte", "\r": "a carriage return"}


def require_folder_names(path: object, benchmarks: Iterable[str]) -> None:
    for name in benchmarks:
        if len(path_part(name).encode()) > _LONGEST_FOLDER_BYTES:
            raise InputError(
                f"{path}: the name of benchmark {name[:40]!r}... is too long to name a folder of phases. Shorten it, "
                "or set tasksets.export_phases = false."
            )


def require_names(path: object, kind: str, names: Iterable[str], otherwise: str = "") -> None:
    """`otherwise` is a second remedy, beside renaming."""
    for name in names:
        faults = [fault for letter, fault in _UNSTORABLE.items() if letter in name]
        faults += [f"over {LONGEST_NAME} characters"] * (len(name) > LONGEST_NAME) + ["no characters"] * (not name)
        if faults:
            shown = repr(name[:40]) + "..." * (len(name) > 40)
            remedy = f"Rename it, or {otherwise}." if otherwise else "Rename it."
            raise InputError(f"{path}: the name of {kind} {shown} has {faults[0]}. {remedy}")
