"""What the agent tells the driver when something is wrong, or is about to be."""

from __future__ import annotations

from typing import Callable, NamedTuple


class Fault(Exception):
    """A fault of the host that trying again will not cure."""

    kind = "host"


class PassingFault(Fault):
    """A fault that may be gone once the host is opened again."""

    kind = "passing"


class RunFault(Fault):
    """The benchmark failed; the host is fine."""

    kind = "run"


class Aborted(PassingFault):
    """The driver left, or asked the agent to stop."""


class Finding(NamedTuple):
    """One line of a host's check. `status` is "ok", "warning" or "missing"."""

    status: str
    subject: str
    detail: str
    remedy: str = ""


class Lacking(Fault):
    """Something that the host does not offer, and how to get it."""

    def __init__(self, detail: str, remedy: str) -> None:
        super().__init__(f"{detail}. {remedy}")
        self.detail = detail
        self.remedy = remedy


def examine(subject: str, probe: Callable[[], str]) -> Finding:
    """A finding from a function that describes what is there, or raises `Lacking`."""
    try:
        return Finding("ok", subject, probe())
    except Lacking as lack:
        return Finding("missing", subject, lack.detail, lack.remedy)
    except (Fault, OSError) as fault:
        return Finding("missing", subject, str(fault))
