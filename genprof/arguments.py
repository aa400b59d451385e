"""Checks on the arguments of public calls. Each returns the value in its plain form, or raises an InputError."""

import math
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError, OutOfRangeError, did_you_mean

Kind = TypeVar("Kind")
_LONGEST_SHOWN = 40
_LONGEST_NAME = 255


def shown(value: object) -> str:
    """A short value as it is written in Python, or else its type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, type):
        return f"the class {value.__name__}"
    simple = value is None or isinstance(value, str | bytes | Real)
    if simple and len(repr(value)) <= _LONGEST_SHOWN:
        return repr(value)
    kind = type(value).__name__
    return f"{'an' if kind[0] in 'aeiouAEIOU' else 'a'} {kind}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def of_type(name: str, value: Any, kind: type[Kind], remedy: str) -> Kind:
    if not isinstance(value, kind):
        raise InputError(f"{name} is {shown(value)}, but must be a {kind.__name__}. {remedy}")
    return value


def _as_float(value: Any) -> float:
    """NaN for whatever is not one real number. True and "1" are not."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value)
    return math.nan


def number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    result = _as_float(value)
    if not math.isfinite(result) or (above is not None and result <= above) or (least is not None and result < least):
        bound = f" above {above:g}" if above is not None else f" of {least:g} or more" if least is not None else ""
        raise InputError(f"{name} is {shown(value)}, but must be a finite number{bound}.")
    return result


def whole_number(name: str, value: Any, *, least: int | None = None) -> int:
    if not _as_float(value).is_integer() or (least is not None and value < least):
        bound = "" if least is None else f" of {least:,} or more"
        raise InputError(f"{name} is {shown(value)}, but must be a whole number{bound}.")
    return int(value)


def position(name: str, value: Any, count: int, noun: str) -> int:
    """An index into `count` things. As in a list, a negative one counts from the end."""
    index = whole_number(name, value)
    if not -count <= index < count:
        raise OutOfRangeError(f"{name} is {index}, which is outside the {counted(count, noun)}. Count them from 0.")
    return index % count


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {shown(value)}, but must be true or false.")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} is {shown(value)}, but must be text. Put it in quotes.")
    return str(value)


def choice(what: str, value: Any, valid: Collection[str]) -> str:
    if not isinstance(value, str):
        raise InputError(f"the {what} is {shown(value)}, but must be one of: {', '.join(valid)}.")
    if value not in valid:
        raise InputError(f"unknown {what} {value!r}. {did_you_mean(value, valid)}")
    return value


def items(name: str, value: Any, what: str) -> list[Any]:
    """The members of a list or the like. Text and dicts are refused, since their members would be letters and keys."""
    if isinstance(value, str | bytes | Mapping) or not np.iterable(value):
        raise InputError(f"{name} is {shown(value)}, but must be a list of {what}.")
    return list(value)


def names(name: str, value: Any) -> tuple[str, ...]:
    """Distinct names in a fixed order."""
    if isinstance(value, str):
        raise InputError(f"{name} is {shown(value)}, but must be a list of names. Write [{value!r}].")
    if isinstance(value, set | frozenset) and len(value) > 1:
        raise InputError(f"{name} is a set, which has no order. Give a list.")
    listed = items(name, list(value) if isinstance(value, Mapping) else value, "names")
    for index, member in enumerate(listed):
        if not isinstance(member, str) or not member.strip():
            raise InputError(f"{name} holds {shown(member)}, which is not a name. Give a list of names, as text.")
        if member in listed[:index]:
            raise InputError(f"{name} holds {member!r} twice. Give each name once.")
    return tuple(map(str, listed))


def numbers(name: str, value: Any) -> Floats:
    """An array of any shape. Its values may still be NaN or infinite."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked values. Fill them in, or leave them out.")
    with suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(float, copy=False)
    raise InputError(f"{name} is {shown(value)}, but must hold numbers only, in rows of equal length.")


def file_path(name: str, value: Any) -> Path:
    spelt = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(spelt, str) or not spelt or "\0" in spelt:
        raise InputError(f"{name} is {shown(value)}, but must be the name of a file or folder, as text or a Path.")
    if any(len(os.fsencode(part)) > _LONGEST_NAME for part in Path(spelt).parts):
        raise InputError(
            f"{spelt[:_LONGEST_SHOWN]}...: a file's name has over {_LONGEST_NAME} bytes. Use a shorter one."
        )
    return Path(spelt)
