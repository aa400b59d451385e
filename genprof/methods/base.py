"""What every method offers: fit to measured runs, then generate for any context."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from genprof.arrays import Floats
from genprof.errors import InputError, did_you_mean
from genprof.grid import context_rows
from genprof.profiles import DEFAULT_INTERVAL, ProfileSet

READOUTS = ("likely", "mean", "sample")


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A fitted method. These fields are its whole state, so one file format serves every method.

    `settings` holds the hyperparameters as JSON values; `diagnostics` tells how the fit went.
    """

    method: ClassVar[str]
    # A method that sets this implements `runtime_quantiles`, `expected_error` and `band`.
    has_error_bars: ClassVar[bool] = False

    axes: tuple[str, ...]
    counters: tuple[str, ...]
    interval: float
    settings: dict[str, Any]
    diagnostics: dict[str, float]
    arrays: dict[str, np.ndarray]

    @classmethod
    @abstractmethod
    def fit(cls, measured: ProfileSet, *, interval: float = DEFAULT_INTERVAL) -> Self:
        """Learn from the runs of one benchmark. A method's own options are further keywords, with defaults."""

    @abstractmethod
    def _generate(self, contexts: Floats, readout: str, samples: int, seed: int) -> ProfileSet:
        """`generate` on checked arguments. A context's result must not depend on the others asked for."""

    def generate(self, contexts: ArrayLike, *, readout: str = "likely", samples: int = 1, seed: int = 0) -> ProfileSet:
        """Profiles for `contexts` (n, axes), in that order.

        `readout` is "likely" (maximum likelihood), "mean", or "sample" for `samples` seeded runs of each context.
        """
        if readout not in READOUTS:
            raise InputError(f"unknown readout {readout!r}. {did_you_mean(readout, READOUTS)}")
        if samples < 1 or (samples > 1 and readout != "sample"):
            raise InputError(f"cannot give {samples} samples of readout {readout!r}. Use readout 'sample', 1 or more.")
        return self._generate(self._checked(contexts), readout, samples, seed)

    def runtime_quantiles(self, contexts: ArrayLike, quantiles: ArrayLike) -> Floats:
        """(n, q) seconds: quantiles of the execution time of one run in each context."""
        raise self._no_error_bars()

    def expected_error(self, contexts: ArrayLike) -> Floats:
        """(n,) the expected relative error of each generated execution time."""
        raise self._no_error_bars()

    def band(self, contexts: ArrayLike, coverage: float = 0.9) -> tuple[ProfileSet, ProfileSet]:
        """Lower and upper counts in the intervals of `generate(contexts)`."""
        raise self._no_error_bars()

    def _no_error_bars(self) -> InputError:
        return InputError(f"method {self.method!r} gives no error bars. Fit method 'progress' for those.")

    def _checked(self, contexts: ArrayLike) -> Floats:
        return context_rows(self.axes, contexts)
