"""How a result, or a fault meant for the user, gets from a worker to the driver without a traceback."""

from dataclasses import dataclass
from typing import Any

from genprof.errors import GenprofError


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: GenprofError | None = None
    warnings: tuple[str, ...] = ()
    # The CPU time of a unit of computing.
    seconds: float | None = None
