"""Telling drift and a slow host from noise, by the times of reference runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from genprof.arrays import Floats

# A difference counts when it is this many standard errors, on so many runs. A campaign makes thousands of comparisons,
# and programs' times have long tails, so the bar is high.
STANDARD_ERRORS = 5
LEAST_RUNS = 12


@dataclass(frozen=True)
class Visit:
    """A few runs of the reference context in a row on one host. `at` is when they ended, in Unix time."""

    host: str
    at: float
    seconds: Sequence[float]


@dataclass(frozen=True)
class Difference:
    """`host` takes `ratio` times as long at `visit` as at its first ("drift"), or as the host `twin` ("slow")."""

    kind: Literal["drift", "slow"]
    host: str
    ratio: float
    certain: bool
    visit: Visit | None = None
    twin: str | None = None


def differences(visits: Sequence[Visit], tolerance: float) -> list[Difference]:
    """Each later visit against its host's first, and each host against the quickest.

    A difference is `certain` if it is over `tolerance`, a fraction, and noise cannot explain it.
    """
    if not visits:
        return []
    noise, by_host = _noise(visits), dict[str, list[Visit]]()
    for visit in visits:
        by_host.setdefault(visit.host, []).append(visit)
    found = [
        Difference("drift", host, *_compare(_logs([visit]), _logs([first]), noise, tolerance), visit=visit)
        for host, (first, *later) in by_host.items()
        for visit in later
    ]
    logs = {host: _logs(own) for host, own in by_host.items()}
    quickest = min(logs, key=lambda host: float(np.median(logs[host])))
    return found + [
        Difference("slow", host, *_compare(logs[host], logs[quickest], noise, tolerance), twin=quickest)
        for host in logs
        if host != quickest
    ]


def _logs(visits: Sequence[Visit]) -> Floats:
    return np.log([seconds for visit in visits for seconds in visit.seconds])


def _noise(visits: Sequence[Visit]) -> float:
    """The scatter of log times within visits. The largest tenth is left out, so that disturbed runs hide nothing."""
    distances = np.sort(np.concatenate([np.abs((logs := _logs([visit])) - np.median(logs)) for visit in visits]))
    # A visit's median is at no distance from itself, and says nothing of the scatter.
    distances = distances[len(visits) :]
    kept = distances[: len(distances) - math.ceil(len(distances) / 10)]
    # For normal noise, the nine tenths nearest to the middle have 0.79 of the whole's root mean square.
    return float(np.sqrt(np.mean(kept**2))) / 0.79 if len(kept) else math.inf


def _compare(these: Floats, those: Floats, noise: float, tolerance: float) -> tuple[float, bool]:
    gap = float(np.median(these) - np.median(those))
    slower, quicker = (these, those) if gap > 0 else (those, these)
    error = math.sqrt(1 / len(these) + 1 / len(those))
    beyond_noise = abs(gap) > max(math.log1p(tolerance), STANDARD_ERRORS * noise * error)
    # A program with two speeds moves a median by chance, but seldom moves nearly every run.
    throughout = np.quantile(slower, 0.1, method="lower") - np.median(quicker) > abs(gap) / 2
    return math.exp(gap), bool(beyond_noise and throughout and len(these) + len(those) >= LEAST_RUNS)
