"""Which part of a log the user wants."""

from collections.abc import Collection
from dataclasses import dataclass

from genprof.errors import InputError

_MOST_LISTED = 12


@dataclass(frozen=True)
class Choice:
    """The options `--cgroup`, `--thread`, `--cpu` and `--interval`. None where one is not given."""

    cgroup: str | None = None
    thread: str | None = None
    cpu: str | None = None
    interval: float | None = None

    def allow_only(self, options: Collection[str], place: object, kind: str) -> None:
        """An option that the reader would ignore is refused."""
        for name, value in vars(self).items():
            if value is not None and name not in options:
                raise InputError(f"{place}: is {kind}, to which --{name} does not apply. Leave it out.")


def listed(names: Collection[str]) -> str:
    shown = ", ".join(map(repr, list(names)[:_MOST_LISTED]))
    return shown + (f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else "")


def absent(place: object, option: str, wanted: str, found: Collection[str]) -> InputError:
    remedy = f"Choose from: {listed(found)}." if found else f"It is not split by {option}: leave out --{option}."
    return InputError(f"{place}: has no {option} {wanted!r}. {remedy}")
