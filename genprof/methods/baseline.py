"""The paper's baseline."""

import numpy as np

from genprof.grid import Context
from genprof.methods.reference import ReferenceModel


class BaselineModel(ReferenceModel):
    """The mean, interval by interval, of the tightest measured contexts below and above on every axis."""

    method = "baseline"

    def _sources(self, context: Context) -> set[int]:
        measured = self.arrays["contexts"]
        sides = np.stack([measured <= context, measured >= context]).all(axis=2)
        return {self._closest(context, side) for side in np.asarray(sides)}
