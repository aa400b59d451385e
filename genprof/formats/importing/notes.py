"""Warnings about an import, gathered so that a thousand logs with the same flaw give one."""

import warnings

from genprof.errors import GenprofWarning

CUT_SHORT = "the log is cut short, so the run's last, incomplete interval is left out"


class Notes:
    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}

    def add(self, message: str, place: str) -> None:
        self._places.setdefault(message, []).append(place)

    def warn(self) -> None:
        for message, places in self._places.items():
            first, *others = dict.fromkeys(places)
            more = f" and {len(others):,} more" if others else ""
            warnings.warn(f"{first}{more}: {message}.", GenprofWarning, stacklevel=3)
