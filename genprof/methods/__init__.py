"""The methods that generate profiles, by name."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from genprof.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from genprof.methods.base import Model
    from genprof.profiles import ProfileSet

METHODS = ("progress", "paper", "baseline", "nearest")
DEFAULT_METHOD = "progress"


def model_class(method: str) -> "type[Model]":
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {did_you_mean(method, METHODS)}")
    return getattr(import_module(f"{__name__}.{method}"), f"{method.capitalize()}Model")


def fit(measured: "ProfileSet", method: str = DEFAULT_METHOD, **options: Any) -> "Model":
    """Fit `method` to the runs of one benchmark. Every method takes the option `interval`, in seconds."""
    return model_class(method).fit(measured, **options)
