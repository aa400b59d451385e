"""Faults that are reported to the user as one message, without a traceback."""

import difflib
from collections.abc import Iterable
from typing import Self


class GenprofError(Exception):
    """Something that the user can put right. The message says what, where and how."""

    exit_code = 1

    def within(self, place: str) -> Self:
        """The same fault, with the place where it arose in front."""
        return type(self)(f"{place}: {self}")


class InputError(GenprofError, ValueError):
    """A file, flag or argument that cannot be used."""

    exit_code = 2


class GenprofWarning(UserWarning):
    """The result stands, but deserves less trust than usual."""


def did_you_mean(word: str, valid: Iterable[str], offer: str = "Choose from") -> str:
    """A sentence that offers the valid word nearest to `word`, or all of them when none is near."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"{offer}: {', '.join(choices)}."
