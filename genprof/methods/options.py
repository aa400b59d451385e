"""A method's options: the keywords of its `fit`, checked against their annotations before any work is done."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from genprof import arguments
from genprof.methods.base import Model

_CHECKS: dict[Any, Callable[[str, Any], Any]] = {
    bool: arguments.flag,
    int: arguments.whole_number,
    float: arguments.number,
    str: arguments.text,
}


def keywords(model: type[Model]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(model.fit).parameters
    return {name: parameter for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY}


def typed_options(model: type[Model], options: Mapping[str, Any]) -> dict[str, Any]:
    """Each option as the type that `fit` declares. One that is not a flag, a number or text is left to the method."""
    declared = keywords(model)
    return {name: _typed(name, value, declared[name].annotation) for name, value in options.items()}


def _typed(name: str, value: Any, annotation: Any) -> Any:
    for kind, check in _CHECKS.items():
        if annotation is kind or (annotation == kind | None and value is not None):
            return check(name, value)
    return value
