"""Allocation tables for two programs of three phases each. Progress is in milliseconds of task-clock."""

from experiments.scheduling.resources import Resources
from genprof.grid import Grid
from tests.experiments.scheduling.made_up_programs import policies, program


def dvfs_tables(cores=4, cache="2:20"):
    """Each phase wants something else: cache, bandwidth or a fast clock."""
    grid = Grid.parse({"cache": cache, "bandwidth": "1:8", "frequency": "1.2,1.8,2.3"})

    def first(cache, bandwidth, frequency):
        return [cache**0.7 * frequency, 3 * bandwidth**0.5, 4 * frequency]

    def second(cache, bandwidth, frequency):
        return [2 * min(frequency, 1.8), (cache * bandwidth) ** 0.5, cache**0.5 * min(frequency, 1.8)]

    programs = {"first": program(grid, [40, 80, 120], first), "second": program(grid, [30, 60, 90], second)}
    return policies(Resources.of(grid, cores), programs).dvfs(0.05)
