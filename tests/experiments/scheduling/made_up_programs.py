"""Small programs with known rates, for the scheduling tests."""

import numpy as np
from hypothesis import strategies as st

from experiments.scheduling.phase_table import PhaseTable
from experiments.scheduling.policies import DnaPolicies
from experiments.scheduling.rate_map import RateMap
from experiments.scheduling.resources import Resources
from experiments.scheduling.truth import Truth
from genprof.grid import Grid

GRIDS = [
    {"cache": "2:14", "bandwidth": "1:10", "frequency": "1.2,1.8,2.3"},
    {"cache": "1:9", "bandwidth": "1,2,4,8"},
    {"frequency": "1,2", "bandwidth": "100,172,500,1441", "prefetch": "0,1"},
    {"cache": "0.5:4:0.25"},
    {"frequency": "1:3"},
]


def program(grid, ends, rates):
    """`rates` takes a context's levels by name and gives the rate of each phase."""
    rows = []
    for context in grid.contexts().tolist():
        speeds = np.array(rates(**dict(zip(grid.axes, context, strict=True))), float)
        rows.append((context, np.array(ends, float), speeds, float((np.diff(ends, prepend=0) / speeds).sum())))
    return PhaseTable.from_rows(grid.axes, rows)


def policies(resources, programs):
    return DnaPolicies(resources, {name: RateMap.of(table, resources) for name, table in programs.items()})


@st.composite
def programs_on_machines(draw):
    """Resources, and three programs whose rates are random."""
    grid = Grid.parse(draw(st.sampled_from(GRIDS)))
    resources = Resources.of(grid, draw(st.integers(1, 6)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def tied(**_):
        return 300 * rng.integers(1, 4, 3)

    def rising(**levels):
        return 100 + rng.uniform(1000, 2000, 3) * np.prod(np.array(list(levels.values())) / grid.maximum) ** 0.3

    rates = draw(st.sampled_from([tied, rising]))
    return resources, {name: program(grid, np.cumsum(rng.integers(5, 50, 3)), rates) for name in "abc"}


@st.composite
def machines(draw):
    """Resources, their DNA policies and the truth."""
    resources, programs = draw(programs_on_machines())
    return resources, policies(resources, programs), Truth.of(programs, resources)
