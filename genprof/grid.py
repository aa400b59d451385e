"""The resource contexts of an experiment: every combination of its axes' levels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any, Self

import numpy as np

from genprof.arrays import Floats
from genprof.errors import InputError

Context = tuple[float, ...]
AxisSpec = str | float | Sequence[float]

MAX_CONTEXTS = 1_000_000
MAX_LEVELS = 100_000
RESERVED_COLUMNS = ("benchmark", "run", "time", "source", "platform", "host")
# Levels are rounded so that 1.2 + 9 * 0.1 from a script is the 2.1 of a table.
DECIMALS = 9
_FORMS = "Write 2:20 (both ends included), 1.2:2.3:0.1 or 2,4,8."


def as_context(values: Iterable[float]) -> Context:
    """The hashable form of a context."""
    return tuple(round(float(value), DECIMALS) for value in values)


def context_rows(axes: Sequence[str], contexts: Any) -> Floats:
    """One context or many as (n, axes). A DataFrame's columns go by name, since their order may differ."""
    named = any(isinstance(name, str) for name in getattr(contexts, "columns", ()))
    with suppress(KeyError, TypeError, ValueError):
        rows = np.atleast_2d(np.asarray(contexts[list(axes)] if named else contexts, dtype=float))
        if rows.ndim == 2 and rows.shape[1] == len(axes) and np.isfinite(rows).all():
            return rows
    raise InputError(f"contexts must be rows of finite numbers, one for each of: {', '.join(axes)}.")


def format_level(value: float) -> str:
    """A level as people write it: 7, not 7.0."""
    return np.format_float_positional(round(float(value), DECIMALS), trim="-")


def describe_context(axes: Iterable[str], context: Iterable[float]) -> str:
    return ", ".join(f"{axis}={format_level(value)}" for axis, value in zip(axes, context, strict=True))


def parse_axis(name: str, spec: AxisSpec) -> tuple[float, ...]:
    """The sorted, distinct levels that `spec` stands for."""
    if isinstance(spec, str):
        numbers = _expand_range(name, spec) if ":" in spec else [_number(name, spec, p) for p in spec.split(",")]
    else:
        numbers = [_number(name, spec, str(part)) for part in np.atleast_1d(spec)]
    if not numbers:
        raise InputError(f"axis {name!r} has no levels. {_FORMS}")
    return tuple(sorted(set(as_context(map(float, numbers)))))


def _number(name: str, spec: AxisSpec, text: str) -> Decimal:
    try:
        number = Decimal(text.strip())
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or number.copy_abs() > 10**15:
        raise InputError(f"axis {name!r}: {text.strip()!r} in {spec!r} is not a number within ±1e15. {_FORMS}")
    return number


def _expand_range(name: str, spec: str) -> list[Decimal]:
    parts = [_number(name, spec, part) for part in spec.split(":")]
    if len(parts) > 3:
        raise InputError(f"axis {name!r}: {spec!r} has too many colons. {_FORMS}")
    first, last, step = (*parts, Decimal(1))[:3]
    if step < Decimal(10) ** -DECIMALS or last < first:
        raise InputError(f"axis {name!r}: {spec!r} must run upwards, with a step of at least 1e-9. {_FORMS}")
    steps = (last - first) / step
    if steps >= MAX_LEVELS:
        raise InputError(f"axis {name!r}: {spec!r} has over {MAX_LEVELS:,} levels, the limit. Use a larger step.")
    if steps != steps.to_integral_value():
        raise InputError(f"axis {name!r}: steps of {step} from {first} never land on {last}. {_FORMS}")
    return [first + index * step for index in range(int(steps) + 1)]


@dataclass(frozen=True)
class Grid:
    """Named axes and their levels.

    >>> len(Grid.parse({"cache": "2:20", "bandwidth": "1:20", "frequency": "1.2:2.3:0.1"}))
    4560
    """

    axes: tuple[str, ...]
    levels: tuple[tuple[float, ...], ...]

    @classmethod
    def parse(cls, specs: Mapping[str, AxisSpec]) -> Self:
        if not specs:
            raise InputError('the grid has no axis. Name at least one, such as cache="2:20".')
        for name in specs:
            if not name.strip() or name.lower() in RESERVED_COLUMNS:
                raise InputError(f"{name!r} cannot name an axis: it is empty or a column of every table. Rename it.")
            if twins := [other for other in specs if other != name and other.lower() == name.lower()]:
                raise InputError(f"the axes {name!r} and {twins[0]!r} would share a column of a table. Rename one.")
        levels = tuple(parse_axis(name, spec) for name, spec in specs.items())
        size = math.prod(map(len, levels))
        if size > MAX_CONTEXTS:
            raise InputError(f"the grid has {size:,} contexts, over the limit of {MAX_CONTEXTS:,}. Use larger steps.")
        return cls(tuple(specs), levels)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __contains__(self, context: Iterable[float]) -> bool:
        return all(value in levels for value, levels in zip(as_context(context), self.levels, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    @property
    def minimum(self) -> Context:
        return tuple(levels[0] for levels in self.levels)

    @property
    def maximum(self) -> Context:
        return tuple(levels[-1] for levels in self.levels)

    def contexts(self) -> Floats:
        """Every context, one a row; the last axis varies fastest."""
        return np.stack(np.meshgrid(*self.levels, indexing="ij"), axis=-1).reshape(-1, len(self.axes))
