"""The simulated Xeon's programs.

They bear the names of the paper's benchmarks so that its campaign can be rehearsed. The numbers are invented: each
is a sketch of a kind of program, and none is fitted to measurements.
"""

from typing import NamedTuple


class Phase(NamedTuple):
    millions: float  # of instructions
    cpi: float  # cycles an instruction when nothing leaves the core's own caches
    requests_per_thousand: float  # to the shared cache
    working_set_mib: float
    streaming: float  # the share of requests that no cache size can serve
    overlap: float  # requests in flight at once
    loops: int = 0  # outer iterations, over which the request rate swings


_READ_INPUT = Phase(120, 0.8, 2.0, 1.0, 0.6, 3.0)
_FRAME = (Phase(140, 0.55, 1.0, 1.5, 0.1, 2.0), Phase(90, 0.9, 6.0, 5.0, 0.05, 1.5))
_TIME_STEP = (Phase(60, 0.7, 9.0, 14.0, 0.3, 4.0), Phase(260, 0.6, 1.2, 4.0, 0.1, 2.0))

PROGRAMS: dict[str, tuple[Phase, ...]] = {
    "blackscholes": (_READ_INPUT, Phase(900, 0.75, 0.15, 0.5, 0.02, 1.0), Phase(150, 1.1, 0.8, 1.0, 0.4, 2.0)),
    "bodytrack": (_READ_INPUT, *_FRAME * 4),
    "canneal": (
        Phase(500, 0.7, 1.5, 3.0, 0.3, 2.0),
        Phase(200, 0.9, 5.0, 6.0, 0.2, 1.5),
        Phase(220, 1.1, 24.0, 11.0, 0.08, 1.2),
    ),
    "dedup": (
        Phase(100, 0.6, 8.0, 2.0, 0.8, 5.0),
        Phase(420, 0.5, 1.0, 3.0, 0.1, 2.0, loops=5),
        Phase(160, 1.0, 10.0, 7.0, 0.1, 1.5),
        Phase(560, 0.65, 0.8, 0.8, 0.05, 1.5),
    ),
    "fft": (
        Phase(420, 0.5, 0.6, 1.0, 0.7, 4.0),
        Phase(70, 0.9, 20.0, 16.0, 0.3, 3.0),
        Phase(380, 0.45, 2.5, 4.0, 0.1, 3.0),
        Phase(70, 0.9, 20.0, 16.0, 0.3, 3.0),
        Phase(300, 0.45, 2.5, 4.0, 0.1, 3.0),
    ),
    "fluidanimate": (_READ_INPUT, *_TIME_STEP * 3),
    "radiosity": (Phase(200, 0.9, 1.5, 2.0, 0.2, 1.2), Phase(800, 0.8, 3.0, 5.0, 0.02, 1.3, loops=3)),
    "streamcluster": (_READ_INPUT, Phase(700, 0.7, 7.0, 8.0, 0.02, 4.0, loops=8), Phase(90, 0.8, 2.0, 2.0, 0.3, 2.0)),
}
