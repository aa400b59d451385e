"""The methods that generate profiles, by name."""

import warnings
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from genprof.errors import GenprofWarning, InputError, did_you_mean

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
    from genprof import arguments

    return resolve_name(METHODS[arguments.choice("method", method, METHODS)])


def option_defaults(method: str) -> dict[str, Any]:
    """Every option of `method`, with its default."""
    from genprof.methods.options import keywords

    return {name: keyword.default for name, keyword in keywords(model_class(method)).items()}


def check_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as plain Python values, without fitting. A wrong name, type or value is an InputError."""
    from genprof.methods.options import typed_options

    defaults = option_defaults(method)
    for name in options:
        if name not in defaults:
            owners = [other for other in METHODS if name in option_defaults(other)]
            hint = did_you_mean(name, defaults, "Its options are")
            remedy = f"It is an option of method {owners[0]!r}: choose that, or leave it out." if owners else hint
            raise InputError(f"method {method!r} has no option {name!r}. {remedy}")
    typed = typed_options(model_class(method), options)
    model_class(method).check_options(defaults | typed)
    return typed


def fit(measured: "ProfileSet", method: str = DEFAULT_METHOD, **options: Any) -> "Model":
    """Learn from the runs of one benchmark how it behaves in any context.

    Parameters
    ----------
    measured : ProfileSet
        The runs, such as one benchmark of a `Table`. Execution times alone give a model of execution times.
    method : {"progress", "paper", "baseline", "nearest"}
        "progress" is the most accurate, and the only one with error bars. "paper" is the Schrödinger bridge of
        Bondar et al., and needs counters. "baseline" is their reference, and "nearest" copies the closest context.
    **options
        Every method takes `interval`, the length of a generated interval in seconds (0.01).
        docs/progress-method.md and docs/paper-method.md list the further options of those two.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If `measured` is empty or not a `ProfileSet`, the method is unknown, or it cannot use an option.

    Examples
    --------
    >>> import genprof
    >>> runs = genprof.ProfileSet.from_times(["cache"], [2, 8, 20], [8.0, 3.0, 2.0])
    >>> genprof.fit(runs, "nearest").generate([7]).durations.tolist()
    [3.0]
    """
    from genprof.profiles import checked_runs

    if not len(checked_runs("measured", measured)):
        raise InputError("there are no runs to learn from. Give at least one run.")
    options = check_options(method, options)
    if measured.has_counters and options.get("interval", 0) >= max(measured.durations.max(), 1):
        message = f"the interval is {options['interval']:g} seconds, longer than every run. 10 ms is 0.01."
        warnings.warn(message, GenprofWarning, stacklevel=2)
    return model_class(method).fit(measured, **options)
