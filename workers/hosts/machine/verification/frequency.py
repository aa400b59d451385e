"""Whether the core runs at the frequency of each level."""

from collections.abc import Iterator
from statistics import median

from workers.agent.knobs.frequency import KHZ_PER_GHZ
from workers.hosts.base import Evidence
from workers.hosts.machine.verification.bench import Bench, Probed, Verdict, about_axis
from workers.hosts.machine.verification.comparison import ratio

# A level passes if the measured frequency is within _MET of it, and fails if it is off by more than _MISSED.
_MET, _MISSED = 0.02, 0.04
_REPEATS = 3
# Without a cycle counter: by how much the slowdown's logarithm may differ from the expected one, as a share of it.
_SLOWDOWN_TOLERANCE = 0.25
_REMEDY = "Give the operating system control of P-states in the firmware, and look for a power or thermal cap."


def verify_frequency(bench: Bench, axis: str) -> Iterator[Evidence]:
    counts_cycles = "cycles" in bench.machine["countable"] and bench.probe({}, events=["cycles"]).count("cycles") > 0
    yield _by_cycles(bench, axis) if counts_cycles else _by_speed(bench, axis)


def _by_cycles(bench: Bench, axis: str) -> Evidence:
    lowest, highest = bench.extremes(axis)
    between = [level for level in bench.levels[axis] if lowest < level < highest and bench.effort.thorough]
    asked: list[tuple[float, float]] = []
    errors = []
    for level in [lowest, highest, *between]:
        if len(asked) >= 2 and bench.seconds_left < 0:
            break
        probes = [bench.probe({axis: level}, events=["cycles"]) for _ in range(_REPEATS)]
        asked.append((probes[0].applied[axis]["kilohertz"] / KHZ_PER_GHZ, median(map(_gigahertz, probes))))
        errors.append([abs(_gigahertz(probe) / asked[-1][0] - 1) for probe in probes])
    verdict: Verdict = "undecided"
    if any(min(level) > _MISSED for level in errors):
        verdict = "failed"
    elif all(median(level) <= _MET for level in errors):
        verdict = "passed"
    expected, observed = (
        ", ".join(f"{gigahertz:.2f}" for gigahertz in side) for side in zip(*sorted(asked), strict=True)
    )
    return about_axis(axis, verdict, f"cycles over time of {expected} GHz", f"{observed} GHz", _REMEDY)


def _gigahertz(probe: Probed) -> float:
    cycles, _, nanoseconds = probe.readings["cycles"]
    return cycles / max(nanoseconds, 1)


def _by_speed(bench: Bench, axis: str) -> Evidence:
    lowest, highest = bench.extremes(axis)
    least, most = ((highest / lowest) ** (1 + sign * _SLOWDOWN_TOLERANCE) for sign in (-1, 1))
    verdict: Verdict = "undecided"
    for slow, fast in bench.in_turns(axis, lambda level: bench.probe({axis: level}).typical):
        slowdown = ratio(slow, fast, bench.effort.risk)
        if slowdown.upper < least or slowdown.lower > most:
            verdict = "failed"
        elif slowdown.lower > least**0.5 and least <= slowdown.estimate <= most:
            verdict = "passed"
        if verdict != "undecided":
            break
    expected = f"a loop takes {highest / lowest:.2f} times as long at {lowest:g} as at {highest:g}"
    return about_axis(axis, verdict, expected, f"{slowdown}; cycles cannot be counted here", _REMEDY)
