"""Whether the campaign's own benchmarks differ between the extreme levels of a command knob."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from workers.hosts.base import Evidence, RunFailedError, RunResult
from workers.hosts.machine.verification.bench import QUIETER, Bench, Verdict, is_whole
from workers.hosts.machine.verification.comparison import Ratio, ratio

# Two levels must differ by this share for the knob to pass.
_LEAST_EFFECT = 0.02
# Measuring stops early once the levels are known to agree within this share.
_SURELY_ALIKE = 0.04
# The knob fails if, after the last run, the levels' times agree within this share.
_ALIKE = 0.15
# Smaller totals move in steps that are too coarse to compare.
FEWEST_EVENTS = 100
# The share of the time that runs may take; the rest is for the knob's commands.
_RUNNING_SHARE = 0.85
_SHORTEST_RUN = 0.1
# In the short form, the seconds after which a comparison that has enough runs is given up.
_SHORT_PATIENCE = 2.5
_TIME = "time"
_REMEDY = "Check that `apply` changes something that the benchmarks depend on, for the CPU that is the host's `core`."


class _Outcome(NamedTuple):
    verdict: Verdict
    observed: str
    remedy: str = ""


def verify_command(bench: Bench, axis: str) -> Iterator[Evidence]:
    names = [benchmark.name for benchmark in bench.workload.benchmarks]
    outcomes: dict[str, _Outcome] = {}
    for place, name in enumerate(names):
        longest = _RUNNING_SHARE * bench.seconds_left / (2 * bench.fewest_pairs)
        if outcomes and longest < _SHORTEST_RUN:
            outcomes[name] = _Outcome("undecided", "no time was left", _more_time(bench))
            continue
        try:
            outcomes[name] = _compare(bench, axis, name, max(longest, _SHORTEST_RUN), len(names) - place)
        except RunFailedError as error:
            said = " ".join(str(error).split())[:300].rstrip(".")
            outcomes[name] = _Outcome("undecided", said, "Correct its [[benchmarks]] table, or the axis's levels.")
        if outcomes[name].verdict == "passed":
            outcomes = {name: outcomes[name]}
            break
    # The axis has failed only if no benchmark leaves the question open.
    deciding = min(outcomes.values(), key=lambda outcome: outcome.verdict == "failed")
    lowest, highest = bench.extremes(axis)
    yield Evidence(
        subject=f"axis {axis}",
        axis=axis,
        expected=f"a benchmark differs between {lowest:g} and {highest:g} by more than its noise",
        observed="; ".join(f"{name}: {outcome.observed}" for name, outcome in outcomes.items()),
        verdict=deciding.verdict,
        remedy=deciding.remedy,
    )


def _compare(bench: Bench, axis: str, benchmark: str, longest: float, benchmarks_left: int) -> _Outcome:
    patience = 1 if bench.effort.thorough else min(_SHORT_PATIENCE / max(bench.seconds_left, _SHORTEST_RUN), 1)
    turns = bench.in_turns(axis, lambda level: bench.run(benchmark, {axis: level}, longest), patience / benchmarks_left)
    for low, high in turns:
        whole, ratios = all(map(is_whole, low + high)), _ratios(bench, low, high)
        runs = f"{len(low)} runs a level" + ("" if whole else f", cut off after {longest:.1f} s")
        for measure, found in ratios.items():
            if found.is_beyond(_LEAST_EFFECT) and abs(math.log(found.estimate)) > found.noise:
                return _Outcome("passed", _described(measure, found, runs))
        if whole and all(found.is_within(_SURELY_ALIKE) for found in ratios.values()):
            break
    if not whole:
        return _Outcome("undecided", f"no clear difference in {runs}", _more_time(bench))
    observed = _described(_TIME, ratios[_TIME], runs)
    if ratios[_TIME].is_within(_ALIKE):
        return _Outcome("failed", observed, _REMEDY)
    return _Outcome("undecided", observed, QUIETER if len(low) >= bench.fewest_pairs else _more_time(bench))


def _more_time(bench: Bench) -> str:
    if bench.effort.thorough:
        return "Verify a copy of the campaign with fewer or shorter benchmarks."
    return "Run `genprof hosts verify`, which takes longer."


def _ratios(bench: Bench, low: list[RunResult], high: list[RunResult]) -> dict[str, Ratio]:
    """The lowest level against the highest, in time and in the totals of the counters."""
    measures = {_TIME: [[run.profile.duration for run in runs] for runs in (low, high)]}
    # Each counter that is compared adds a chance of a false pass, so the short form compares times alone.
    # Runs that were cut off all take the same time, so for those it also compares the first counter.
    whole = all(map(is_whole, low + high))
    counters = bench.workload.counters
    if not bench.effort.thorough:
        counters = () if whole else counters[:1]
    for column, counter in enumerate(counters):
        totals = [[1 + float(run.profile.counts[:, column].sum()) for run in runs] for runs in (low, high)]
        if max(map(min, totals)) >= FEWEST_EVENTS:
            measures[f"count of {counter}"] = totals
    return {measure: ratio(ours, others, bench.effort.risk) for measure, (ours, others) in measures.items()}


def _described(measure: str, found: Ratio, runs: str) -> str:
    return (
        f"its {measure} at the lowest level is {found} that at the highest, with a noise of {found.noise:.1%} ({runs})"
    )
