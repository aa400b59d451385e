"""The paper's baseline."""

from genprof.grid import Context
from genprof.methods.reference import ReferenceModel


class BaselineModel(ReferenceModel):
    """The mean, interval by interval, of the tightest measured contexts below and above on every axis."""

    method = "baseline"

    def _sources(self, context: Context) -> set[int]:
        measured = self.arrays["contexts"]
        return {self._closest(context, side.all(axis=1)) for side in (measured <= context, measured >= context)}
