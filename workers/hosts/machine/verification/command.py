"""Whether the campaign's own benchmarks differ between the extreme levels of a command knob."""

import math
from collections.abc import Iterator

from workers.hosts.base import Evidence, RunFailedError, RunResult
from workers.hosts.machine.verification.bench import Bench, Verdict, about_axis, is_whole
from workers.hosts.machine.verification.comparison import Ratio, ratio

# A smaller difference is none. Levels are alike once the bounds are within the second share, or at last the third.
_LEAST_EFFECT, _SURELY_ALIKE, _ALIKE = 0.02, 0.04, 0.15
# Smaller totals move in steps that are too coarse to compare.
FEWEST_EVENTS = 100
# The share of the time that runs may take; the rest is for the knob's commands.
_RUNNING_SHARE = 0.85
_SHORTEST_RUN = 0.1
# In the short form, the seconds after which a comparison that has enough runs is given up.
_SHORT_PATIENCE = 2.5
_TIME = "time"
_REMEDY = "Check that `apply` changes something that the benchmarks depend on, for the CPU that is the host's `core`."


def verify_command(bench: Bench, axis: str) -> Iterator[Evidence]:
    names = [benchmark.name for benchmark in bench.workload.benchmarks]
    outcomes: dict[str, tuple[Verdict, str]] = {}
    for place, name in enumerate(names):
        longest = _RUNNING_SHARE * bench.seconds_left / (2 * bench.fewest_pairs)
        if outcomes and longest < _SHORTEST_RUN:
            outcomes[name] = "undecided", "no time was left"
            continue
        try:
            outcomes[name] = _compare(bench, axis, name, max(longest, _SHORTEST_RUN), len(names) - place)
        except RunFailedError as error:
            outcomes[name] = "undecided", " ".join(str(error).split())[:300]
        if outcomes[name][0] == "passed":
            outcomes = {name: outcomes[name]}
            break
    verdicts = {verdict for verdict, _ in outcomes.values()}
    lowest, highest = bench.extremes(axis)
    expected = f"a benchmark differs between {lowest:g} and {highest:g} by more than its noise"
    observed = "; ".join(f"{name}: {said}" for name, (_, said) in outcomes.items())
    yield about_axis(axis, verdicts.pop() if len(verdicts) == 1 else "undecided", expected, observed, _REMEDY)


def _compare(bench: Bench, axis: str, benchmark: str, longest: float, benchmarks_left: int) -> tuple[Verdict, str]:
    patience = 1 if bench.effort.thorough else min(_SHORT_PATIENCE / max(bench.seconds_left, _SHORTEST_RUN), 1)
    turns = bench.in_turns(axis, lambda level: bench.run(benchmark, {axis: level}, longest), patience / benchmarks_left)
    for low, high in turns:
        whole, ratios = all(map(is_whole, low + high)), _ratios(bench, low, high)
        for measure, found in ratios.items():
            if found.is_beyond(_LEAST_EFFECT) and abs(math.log(found.estimate)) > found.noise:
                cut = "" if whole else f", of which only the first {longest:.1f} s were run"
                return "passed", _described(measure, found, len(low)) + cut
        if whole and all(found.is_within(_SURELY_ALIKE) for found in ratios.values()):
            break
    if not whole:
        return "undecided", f"no difference in the first {longest:.1f} s of {len(low)} runs a level"
    return "failed" if ratios[_TIME].is_within(_ALIKE) else "undecided", _described(_TIME, ratios[_TIME], len(low))


def _ratios(bench: Bench, low: list[RunResult], high: list[RunResult]) -> dict[str, Ratio]:
    """The lowest level against the highest, in time and in the totals of the counters."""
    measures = {_TIME: [[run.profile.duration for run in runs] for runs in (low, high)]}
    # Each further measure is a further chance to be misled. A run that was cut off has only its progress to show.
    whole = all(map(is_whole, low + high))
    counters = bench.workload.counters
    if not bench.effort.thorough:
        counters = () if whole else counters[:1]
    for column, counter in enumerate(counters):
        totals = [[1 + float(run.profile.counts[:, column].sum()) for run in runs] for runs in (low, high)]
        if max(map(min, totals)) >= FEWEST_EVENTS:
            measures[f"count of {counter}"] = totals
    return {measure: ratio(ours, others, bench.effort.risk) for measure, (ours, others) in measures.items()}


def _described(measure: str, found: Ratio, runs: int) -> str:
    return f"{found} the {measure} at the lowest level, with a noise of {found.noise:.1%} over {runs} runs a level"
