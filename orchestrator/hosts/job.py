"""One piece of work for a host."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from genprof.errors import GenprofError


class NoSuitableHostError(GenprofError):
    """Why a job is abandoned when it is barred from every host."""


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
    # Hosts that get it only if no other can, and hosts that never do. The second may grow while the job waits.
    avoid: Collection[str] = ()
    barred: Collection[str] = ()
    # Set for a check of that very host, which goes before other work and is tried only once.
    only_on: str | None = None
    failed_on: tuple[str, ...] = ()
    interruptions: int = 0
