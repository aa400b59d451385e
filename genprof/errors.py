"""Faults that are reported to the user as one message, without a traceback."""

import difflib
from collections.abc import Iterable
from typing import Self


class GenprofError(Exception):
    """Something that the user can put right. The message says what is wrong, where, and what to do.

    Catch it to handle every such fault at once.

    Examples
    --------
    >>> import genprof
    >>> issubclass(genprof.InputError, genprof.GenprofError)
    True
    """

    exit_code = 1

    def within(self, place: str) -> Self:
        """The same fault, with the place where it arose in front of its message.

        Parameters
        ----------
        place : str
            A file or a benchmark, for example.

        Returns
        -------
        GenprofError
            A new error of the same class.

        Examples
        --------
        >>> import genprof
        >>> print(genprof.InputError("there are no runs.").within("fft"))
        fft: there are no runs.
        """
        return type(self)(f"{place}: {self}")


class InputError(GenprofError, ValueError):
    """A file, flag or argument that cannot be used. It is also a `ValueError`.

    Examples
    --------
    >>> import genprof
    >>> try:
    ...     genprof.Grid.parse({})
    ... except genprof.InputError as error:
    ...     print(error)
    the grid has no axis. Name at least one, such as cache="2:20".
    """

    exit_code = 2


class UnknownKeyError(InputError, KeyError):
    """An `InputError` that code written for a plain dict catches too."""

    # KeyError would put the message in quotes.
    __str__ = Exception.__str__


class OutOfRangeError(InputError, IndexError):
    """An `InputError` that code written for a plain list catches too."""


class GenprofWarning(UserWarning):
    """The result stands, but deserves less trust than usual.

    Examples
    --------
    Stop, instead of going on, when a model has to extrapolate:

    >>> import warnings, genprof
    >>> model = genprof.fit(genprof.ProfileSet.from_times(["cache"], [2, 4], [8.0, 4.0]), "nearest")
    >>> with warnings.catch_warnings(action="error", category=genprof.GenprofWarning):
    ...     model.generate([20])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    genprof.errors.GenprofWarning: asked to extrapolate beyond the measured range (cache 2 to 4)...
    """


def did_you_mean(word: object, valid: Iterable[str], offer: str = "Choose from") -> str:
    """A sentence that offers the valid word nearest to `word`, or all of them when none is near."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"{offer}: {', '.join(choices)}."
