"""The methods that generate profiles, by name."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from genprof.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from genprof.methods.base import Model
    from genprof.profiles import ProfileSet

# Each method's class, by name. A class is imported only when it is used, which keeps the command line quick.
METHODS = {
    "progress": "genprof.methods.progress:ProgressModel",
    "paper": "genprof.methods.paper:PaperModel",
    "baseline": "genprof.methods.baseline:BaselineModel",
    "nearest": "genprof.methods.nearest:NearestModel",
}
DEFAULT_METHOD = "progress"


def model_class(method: str) -> "type[Model]":
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {did_you_mean(method, METHODS)}")
    return resolve_name(METHODS[method])


def fit(measured: "ProfileSet", method: str = DEFAULT_METHOD, **options: Any) -> "Model":
    """Fit `method` to the runs of one benchmark. Every method takes the option `interval`, in seconds."""
    return model_class(method).fit(measured, **options)
