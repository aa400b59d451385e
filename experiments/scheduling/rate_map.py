"""One benchmark's rate in each of its phases under every allocation.

Each context has phases of its own, but the allocator compares contexts at one point of the program. So it works with
phases that are common to all contexts, cut where the response to the allocation changes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from experiments.scheduling.change_points import cut
from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.resources import Resources
from experiments.scheduling.storage import pack, unpack
from genprof.arrays import Floats

MAX_COMMON_PHASES = 64
CANDIDATE_BOUNDARIES = 512
# A boundary must explain as much as a 10 % change of rate over 0.2 % of the run does.
_PENALTY = 0.1**2 * 0.002


@dataclass(frozen=True, eq=False)
class RateMap:
    """`ends` (phases,) in instructions, and `rates` (phases, *resources.shape) in instructions per second.

    `lengths` holds the instructions of a whole run in each context. Maps that the first release stored have none.
    """

    ends: Floats
    rates: Floats
    lengths: Floats | None = None

    @classmethod
    def of(cls, phases: PhaseTable, resources: Resources) -> Self:
        """Contexts line up by the fraction of their instructions, since their totals differ a little."""
        table = phases.select(resources.contexts())
        curves = list(table.curves())
        fastest_clock = [curves[number] for number in resources.numbers()[:, :, -1].flat]
        fractions = _common_boundaries(fastest_clock)
        seconds = _seconds_between(fractions, curves)
        rates = table.lengths[:, None] * np.diff(fractions) / seconds
        return cls(fractions[1:] * np.median(table.lengths), rates.T.reshape(-1, *resources.shape), table.lengths)

    def with_equal_lengths(self) -> Self:
        """The rates at which a run of `ends[-1]` instructions takes as long as each context's own run does.

        With a counter such as task-clock, a slower context has the same rate, and shows only in a higher total.
        """
        if self.lengths is None:
            return self
        return type(self)(self.ends, self.rates * (self.ends[-1] / self.lengths).reshape(self.rates.shape[1:]))

    def to_bytes(self) -> bytes:
        return pack({name: array for name, array in vars(self).items() if array is not None})

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        return cls(**unpack(content, "rate map"))


def _seconds_between(fractions: Floats, curves: list[tuple[Floats, Floats]]) -> Floats:
    times = np.array([np.interp(fractions, *curve) for curve in curves])
    # A sliver of a burst can take less time than a float resolves, and its rate must stay finite.
    return np.maximum(np.diff(times, axis=1), np.spacing(times[:, -1:]))


def _common_boundaries(curves: list[tuple[Floats, Floats]]) -> Floats:
    pooled = np.sort(np.concatenate([[0.0, 1.0], *(fractions[1:-1] for fractions, _ in curves)]))
    candidates = np.unique(pooled[np.linspace(0, len(pooled) - 1, CANDIDATE_BOUNDARIES).round().astype(int)].round(9))
    seconds = _seconds_between(candidates, curves)
    paces = np.log(seconds / np.diff(candidates)).T / np.sqrt(len(curves))
    shares_of_time = (seconds / seconds.sum(axis=1, keepdims=True)).mean(axis=0)
    return candidates[cut(paces, shares_of_time, _PENALTY, MAX_COMMON_PHASES)]
