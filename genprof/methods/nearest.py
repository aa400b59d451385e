"""The simplest method, which any other must beat."""

from genprof.grid import Context
from genprof.methods.reference import ReferenceModel


class NearestModel(ReferenceModel):
    """A copy of the closest measured context."""

    method = "nearest"

    def _sources(self, context: Context) -> set[int]:
        return {self._closest(context)}
