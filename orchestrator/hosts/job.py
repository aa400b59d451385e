"""One piece of work for a host."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from genprof.errors import GenprofError


@dataclass(eq=False, slots=True)
class Job:
    """A call of the method `action` on any host of `platform`. The lowest `priority` goes first.

    Repeats of one experiment share their `about`.
    Exactly one of `finished(job, host name, result)` and `abandoned(job, error)` is called, on the driver.
    """

    platform: str
    action: str
    request: Any
    priority: tuple[Any, ...]
    about: str
    finished: Callable[["Job", str, Any], None]
    abandoned: Callable[["Job", GenprofError], None]
    failed_on: tuple[str, ...] = ()
    interruptions: int = 0
