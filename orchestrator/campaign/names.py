"""What a benchmark, an axis or a counter may be called, whether the campaign file or a table names it."""

from collections.abc import Iterable

from genprof.errors import InputError

LONGEST_NAME = 200
# Result tables are CSV, and neither of these comes back from one as it went in.
_UNSTORABLE = {"\0": "a zero byte", "\r": "a carriage return"}


def require_names(path: object, kind: str, names: Iterable[str], otherwise: str = "") -> None:
    """`otherwise` is a second remedy, beside renaming."""
    for name in names:
        faults = [fault for letter, fault in _UNSTORABLE.items() if letter in name]
        faults += [f"over {LONGEST_NAME} characters"] * (len(name) > LONGEST_NAME) + ["no characters"] * (not name)
        if faults:
            shown = repr(name[:40]) + "..." * (len(name) > 40)
            remedy = f"Rename it, or {otherwise}." if otherwise else "Rename it."
            raise InputError(f"{path}: the name of {kind} {shown} has {faults[0]}. {remedy}")
