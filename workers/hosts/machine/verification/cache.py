"""Whether fewer ways mean a smaller cache, and whether `llc_misses` shows it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from workers.hosts.base import Evidence
from workers.hosts.machine.verification.bench import Bench, Probed, Verdict, about_axis, untestable
from workers.hosts.machine.verification.comparison import Ratio, ratio

MEBIBYTE = 2**20
# A cache takes several passes to settle on a new working set.
WARM_PASSES = 4
# The working set fills this share of the most ways, since pages do not spread evenly over them.
_FILL = 0.7
# A working cache knob gives several times these ratios, and an idle one gives 1.
_SLOWER, _NOT_SLOWER, _MORE_MISSES = 1.1, 1.25, 1.5
# Misses per read, below which a count is mere background.
_STRAY_MISSES = 0.01
_REMEDY = "Make sure that nothing else, such as pqos, writes the cache masks. A virtual machine may ignore them."


def verify_cache(bench: Bench, axis: str) -> Iterator[Evidence]:
    machine, event = bench.machine, bench.miss_event
    fewest, most = (level * (bench.knobs[axis].unit or 1) for level in bench.extremes(axis))
    way = machine["cache_bytes"] / machine["ways"]
    if not way:
        yield untestable(axis, "the kernel does not show the size of the cache", "")
        return
    kept, offered = (ways * way + machine["inner_cache_bytes"] for ways in (fewest, most))
    size = int(max(_FILL * most * way, (kept + most * way) / 2))
    slowdown, misses = _compare(bench, axis, size)
    if _verdict(slowdown, misses) != "passed" and bench.seconds_left > 0:
        # A core may reach only a part of the cache, as under sub-NUMA clustering. So try a smaller walk.
        smaller = int(math.sqrt(kept * size))
        second = _compare(bench, axis, smaller, patience=0.5)
        if _verdict(*second) == "passed":
            size, (slowdown, misses) = smaller, second
    verdict = _verdict(slowdown, misses)
    observed = f"{slowdown} the time" + (f" and {misses} the misses" if misses else "")
    expected = f"a walk through {size / MEBIBYTE:.1f} MiB is slower, or misses more, at {fewest:g} of {most:g} ways"
    row = about_axis(axis, verdict, expected, observed, _REMEDY)
    if verdict != "passed" and offered < 2 * kept:
        remedy = "The levels lie too close together for this probe. Verify a grid with a wider axis."
        row = replace(row, verdict="undecided", remedy=remedy)
    yield row
    if misses:
        follows: Verdict = "passed" if misses.lower > _MORE_MISSES else "undecided"
        if slowdown.lower > _SLOWER and misses.upper < _MORE_MISSES:
            follows = "failed"
        remedy = f"{event} does not count misses of this cache. Name another event in the host's `events`."
        yield Evidence(
            subject="counter llc_misses",
            expected=f"over {_MORE_MISSES:g} times the misses with {fewest:g} ways as with {most:g}",
            observed=str(misses),
            verdict=follows,
            remedy=remedy if follows == "failed" else "",
        )


def _compare(bench: Bench, axis: str, size: int, patience: float = 1) -> tuple[Ratio, Ratio | None]:
    """The fewest ways against the most: in time, and in misses where those can be counted."""
    event, risk = bench.miss_event, bench.effort.risk

    def missed(probes: list[Probed]) -> list[float]:
        return [probe.count(event) / probe.work + _STRAY_MISSES for probe in probes]

    def walk(level: float) -> Probed:
        return bench.probe({axis: level}, size, [event], WARM_PASSES)

    for few, many in bench.in_turns(axis, walk, patience):
        slowdown = ratio([probe.typical for probe in few], [probe.typical for probe in many], risk)
        misses = ratio(missed(few), missed(many), risk) if event in few[0].readings else None
        if _verdict(slowdown, misses) != "undecided":
            break
    return slowdown, misses


def _verdict(slowdown: Ratio, misses: Ratio | None) -> Verdict:
    if slowdown.lower > _SLOWER or (misses and misses.lower > _MORE_MISSES):
        return "passed"
    same_misses = misses is None or misses.upper < _MORE_MISSES
    return "failed" if slowdown.upper < _NOT_SLOWER and same_misses else "undecided"
