"""DNA: divide two resources among the busy cores so that their instruction rates add up to the most.

`rates[phase, row, column]` is a phase's rate with `row` spare units of the first resource and `column` of the second,
on top of the minimum that every core keeps. It never falls as units are added. `workers.agent.allocator` is the twin
of `divide`.
"""

import numpy as np
from numba import njit

from genprof.arrays import Ints

SWEEPS = 2
# After the first sweep, the search ends once it has tried this many splits for each entry of a phase's table.
EFFORT = 3
IDLE = -1


@njit(cache=True)
def divide(rates: Ints, phases: Ints, count: int, rows: Ints, columns: Ints) -> None:
    """Fill `rows` and `columns` with the units for the first `count` of `phases`.

    From an even split, each pair of cores in turn pools its units and takes the best of all ways to split them. That
    looks past any cliff that two cores can cross, in both resources at once.
    """
    for slot in range(count):
        rows[slot] = (rates.shape[1] - 1 + slot) // count
        columns[slot] = (rates.shape[2] - 1 + slot) // count
    settled, effort = 0, EFFORT * rates.shape[1] * rates.shape[2]
    for sweep in range(SWEEPS):
        # Pairs with the same exclusive-or are disjoint, so units spread as they do in a tournament.
        for distance in range(1, 2 * count):
            for one in range(count):
                other = one ^ distance
                if not one < other < count:
                    continue
                height, width = rows[one] + rows[other], columns[one] + columns[other]
                effort -= (height + 1) * (width + 1)
                if effort < 0 and sweep > 0:
                    return
                first, second = phases[one], phases[other]
                best = rates[first, rows[one], columns[one]] + rates[second, rows[other], columns[other]]
                for row in range(height + 1):
                    for column in range(width + 1):
                        total = rates[first, row, column] + rates[second, height - row, width - column]
                        if total > best:
                            best, settled = total, 0
                            rows[one], columns[one] = row, column
                rows[other], columns[other] = height - rows[one], width - columns[one]
                settled += 1
                if settled == count * (count - 1) // 2:
                    return


@njit(cache=True)
def decide(rates: Ints, choices: Ints, idle_context: int, phases: Ints, scratch: Ints, decision: Ints) -> None:
    """Fill `decision` with each core's context, given each core's phase or `IDLE`. `scratch` is (3, cores)."""
    busy, rows, columns = scratch[0], scratch[1], scratch[2]
    count = np.int64(0)
    for phase in phases:
        if phase != IDLE:
            busy[count] = phase
            count += 1
    divide(rates, busy, count, rows, columns)
    slot = 0
    for core in range(len(phases)):
        decision[core] = idle_context
        if phases[core] != IDLE:
            decision[core] = choices[phases[core], rows[slot], columns[slot]]
            slot += 1


def divide_fast(rates: Ints) -> Ints:
    """The (cores, 2) units that `divide` gives to cores with these (cores, rows, columns) rates."""
    units = np.zeros((2, len(rates)), np.int64)
    divide(np.ascontiguousarray(rates), np.arange(len(rates)), len(rates), units[0], units[1])
    return units.T


def divide_exactly(rates: Ints) -> Ints:
    """The best (cores, 2) units there are, by dynamic programming over the cores."""
    cores, height, width = rates.shape
    # best[k, row, column]: the most that the first k cores make of so many units.
    best = np.zeros((cores + 1, height, width), np.int64)
    for core in range(cores):
        for row, column in np.ndindex(height, width):
            reached = best[core + 1, row:, column:]
            np.maximum(reached, best[core, : height - row, : width - column] + rates[core, row, column], out=reached)
    units = np.zeros((cores, 2), np.int64)
    for core in reversed(range(cores)):
        sums = rates[core, :height, :width] + best[core, :height, :width][::-1, ::-1]
        units[core] = np.unravel_index(sums.argmax(), sums.shape)
        height, width = height - units[core, 0], width - units[core, 1]
    return units


def total_rate(rates: Ints, units: Ints) -> int:
    return int(rates[np.arange(len(rates)), units[:, 0], units[:, 1]].sum())
