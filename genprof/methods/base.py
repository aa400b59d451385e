"""What every method offers: fit to measured runs, then generate for any context."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from genprof import arguments
from genprof.arrays import Floats
from genprof.errors import InputError
from genprof.grid import context_rows
from genprof.profiles import DEFAULT_INTERVAL, ProfileSet, check_interval
from genprof.profiles.profile_set import describe_columns

READOUTS = ("likely", "mean", "sample")
MAX_GENERATED_RUNS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """A method that has been fitted to the runs of one benchmark. Get one from `fit` or `load_model`.

    Wherever a model takes `contexts`, they are rows of levels in the order of `axes`, or a DataFrame or `Grid`,
    whose axes are matched by name.

    Attributes
    ----------
    method : str
        The name that `fit` was given.
    has_error_bars : bool
        Whether it has `runtime_quantiles`, `expected_error` and `band`.
    axes, counters : tuple of str
        Those of the measured runs. A model of execution times alone has no counters.
    interval : float
        The length of a generated interval, in seconds.
    settings : dict
        The hyperparameters, as JSON values.
    diagnostics : dict
        Numbers that tell how the fit went.
    arrays : dict
        The rest of its state, which is the method's own affair.

    Examples
    --------
    >>> import genprof
    >>> genprof.fit(genprof.ProfileSet.from_times(["cache"], [2, 8, 20], [8.0, 3.0, 2.0]), "nearest")
    <Model 'nearest': axes cache; execution times alone>
    """

    method: ClassVar[str]
    has_error_bars: ClassVar[bool] = False

    # These fields are a model's whole state, so one file format serves every method.
    axes: tuple[str, ...]
    counters: tuple[str, ...]
    interval: float
    settings: dict[str, Any]
    diagnostics: dict[str, float]
    arrays: dict[str, np.ndarray]

    def __repr__(self) -> str:
        interval = f"; interval {self.interval:g} s" if self.counters else ""
        return f"<Model {self.method!r}: {describe_columns(self)}{interval}>"

    @classmethod
    @abstractmethod
    def fit(cls, measured: ProfileSet, *, interval: float = DEFAULT_INTERVAL) -> Self:
        """For the author of a method: learn from the runs. Users call `genprof.fit`, which checks and then calls this.

        A method's own options are further keywords with defaults. Those annotated as bool, int, float or str arrive
        as that type.
        """

    @classmethod
    def check_options(cls, options: Mapping[str, Any]) -> None:
        """For the author of a method: raise an InputError for a value that `fit` cannot use.

        It is called before any run is measured or fitted, with every option, defaults included.
        """
        check_interval(options.get("interval", DEFAULT_INTERVAL))

    @abstractmethod
    def _generate(self, contexts: Floats, readout: str, samples: int, seed: int) -> ProfileSet:
        """`generate` on checked arguments. A context's result must not depend on the others asked for."""

    def generate(self, contexts: ArrayLike, *, readout: str = "likely", samples: int = 1, seed: int = 0) -> ProfileSet:
        """Generate a profile for each context.

        Parameters
        ----------
        contexts : array (n, axes), DataFrame or Grid
            They need not have been measured. Outside the measured range there is a `GenprofWarning`.
        readout : {"likely", "mean", "sample"}
            The most likely profile, the mean profile, or random runs.
        samples : int
            The number of random runs of each context, with readout "sample".
        seed : int
            Fixes the random runs. Those of a context do not depend on which others are asked for.

        Returns
        -------
        ProfileSet
            In the order of `contexts`. From a model of execution times alone, it too holds only times.

        Raises
        ------
        InputError
            If a context does not have a finite level for each axis, or `samples` is above 1 for another readout.

        Examples
        --------
        >>> import genprof
        >>> runs = [([ways], 0, genprof.Profile([1 / ways], [1e9])) for ways in (2, 4, 8, 16)]
        >>> model = genprof.fit(genprof.ProfileSet.from_runs(["cache"], ["instructions"], runs))
        >>> generated = model.generate([[5], [10]])
        >>> generated
        <ProfileSet of 2 runs in 2 contexts: axes cache; counters instructions>
        >>> generated.durations.round(1).tolist()
        [0.2, 0.1]
        """
        arguments.choice("readout", readout, READOUTS)
        samples, seed = arguments.whole_number("samples", samples), arguments.whole_number("seed", seed)
        if samples < 1 or (samples > 1 and readout != "sample"):
            raise InputError(f"cannot give {samples} samples of readout {readout!r}. Use readout 'sample', 1 or more.")
        rows = self._checked(contexts)
        if len(rows) * samples > MAX_GENERATED_RUNS:
            raise InputError(
                f"that would be {len(rows) * samples:,} runs, over the limit of {MAX_GENERATED_RUNS:,} in one call. "
                "Ask for fewer contexts or samples at a time."
            )
        if not len(rows):
            return ProfileSet.from_runs(self.axes, self.counters, [])
        return self._generate(rows, readout, samples, seed)

    def runtime_quantiles(self, contexts: ArrayLike, quantiles: ArrayLike) -> Floats:
        """Estimate quantiles of the execution time of one run. They are never a safe worst-case bound.

        Parameters
        ----------
        contexts : array (n, axes), DataFrame or Grid
        quantiles : array (q,)
            Fractions strictly between 0 and 1.

        Returns
        -------
        array (n, q)
            Seconds. They allow for the model's error and for the variation from run to run.

        Raises
        ------
        InputError
            If the method has no error bars, or a context or a quantile cannot be used.

        Examples
        --------
        >>> import genprof
        >>> runs = [([ways], 0, genprof.Profile([1 / ways], [1e9])) for ways in (2, 4, 8, 16)]
        >>> model = genprof.fit(genprof.ProfileSet.from_runs(["cache"], ["instructions"], runs))
        >>> [[low, high]] = model.runtime_quantiles([[5]], [0.05, 0.95]).tolist()
        >>> low < 1 / 5 < high
        True
        """
        raise self._no_error_bars()

    def expected_error(self, contexts: ArrayLike) -> Floats:
        """Estimate how far each generated execution time is from the mean that measuring would give.

        Parameters
        ----------
        contexts : array (n, axes), DataFrame or Grid

        Returns
        -------
        array (n,)
            The expected relative error, as a fraction.

        Raises
        ------
        InputError
            If the method has no error bars, or a context cannot be used.

        Examples
        --------
        >>> import genprof
        >>> runs = [([ways], 0, genprof.Profile([1 / ways], [1e9])) for ways in (2, 4, 8, 16)]
        >>> model = genprof.fit(genprof.ProfileSet.from_runs(["cache"], ["instructions"], runs))
        >>> inside, outside = model.expected_error([[5], [64]]).tolist()
        >>> inside < outside
        True
        """
        raise self._no_error_bars()

    def band(self, contexts: ArrayLike, coverage: float = 0.9) -> tuple[ProfileSet, ProfileSet]:
        """Estimate a range for the counts of one run, in each interval of `generate(contexts)`.

        Parameters
        ----------
        contexts : array (n, axes), DataFrame or Grid
        coverage : float
            The share of a run's counts that should fall within the range, strictly between 0 and 1.

        Returns
        -------
        lower, upper : ProfileSet

        Raises
        ------
        InputError
            If the method has no error bars, the model has no counters, or an argument cannot be used.

        Examples
        --------
        >>> import genprof
        >>> runs = [([ways], 0, genprof.Profile([1 / ways], [1e9])) for ways in (2, 4, 8, 16)]
        >>> model = genprof.fit(genprof.ProfileSet.from_runs(["cache"], ["instructions"], runs))
        >>> lower, upper = model.band([[5]])
        >>> bool((lower.counts <= upper.counts).all())
        True
        """
        raise self._no_error_bars()

    def _no_error_bars(self) -> InputError:
        return InputError(f"method {self.method!r} gives no error bars. Fit method 'progress' for those.")

    def _checked(self, contexts: ArrayLike) -> Floats:
        return context_rows(self.axes, contexts)


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model is {arguments.shown(model)}, but must be a Model, from fit or load_model.")
    return model
