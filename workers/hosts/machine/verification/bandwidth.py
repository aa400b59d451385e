"""Whether a bandwidth limit slows a stream from memory, and spares a program that fits the cache."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from statistics import median

from workers.agent.knobs.memguard import EVENT_BYTES
from workers.agent.knobs.regulator import USUAL_PERIOD
from workers.hosts.base import Evidence
from workers.hosts.machine.verification.bench import Bench, Probed, Verdict, about_axis, own_event, untestable
from workers.hosts.machine.verification.cache import MEBIBYTE, WARM_PASSES
from workers.hosts.machine.verification.comparison import Ratio, ratio

# The stream's buffer is this many times the size of the cache, so most reads go to memory.
_CACHES = 4
# A limit works if the stream's rate lies between these multiples of the limit.
_LEAST, _MOST = 0.4, 1.5
# A walk that fits the cache is throttled if it stays below this multiple of the limit.
_THROTTLED = 3
# For a knob with no limit in MB/s: a slowdown surely above _SLOWER passes, and else one surely below _NOT_SLOWER fails.
_SLOWER, _NOT_SLOWER = 1.05, 1.2
_PERIODS_A_PROBE, _LEAST_PROBES = 10, 40
_REPEATS = 3
_REMEDIES = {
    "memguard": "Load MemGuard with an event that counts this CPU's L3 misses (g_read_counter_id).",
    "regulator": "Name an event that counts this CPU's L3 misses as the knob's `event`.",
    "mba": 'Use lower levels, or a knob of kind = "regulator". A virtual machine may ignore MBA.',
}


def verify_bandwidth(bench: Bench, axis: str) -> Iterator[Evidence]:
    machine, knob = bench.machine, bench.knobs[axis]
    size = min(_CACHES * machine["cache_bytes"], machine["free_bytes"] // 2)
    event, seconds = own_event(knob), _PERIODS_A_PROBE * (machine["memguard_period"] or knob.period or USUAL_PERIOD)
    if seconds > bench.effort.seconds / _LEAST_PROBES:
        yield untestable(axis, "the limit's period is too long for the time allowed", "Use a shorter period.")
        return
    if event in machine["countable"]:
        # The limit is on the user's own event, whatever that counts.
        size = size or 64 * MEBIBYTE
    elif not size or size < 2 * machine["cache_bytes"]:
        yield untestable(axis, "the size of the cache is unknown, or there is too little free memory to exceed it", "")
        return
    cache = bench.axis_of("resctrl")
    fewest_ways = {cache: bench.extremes(cache)[0]} if cache else {}

    def stream(level: float) -> Probed:
        return bench.probe({**fewest_ways, axis: level}, size, [event or bench.miss_event], seconds=seconds)

    if knob.kind == "mba":
        row = _relative(bench, axis, stream)
    elif event in machine["countable"]:
        row = _absolute(bench, axis, stream, _MOST, event)
    else:
        # With all its ways, the cache can serve its share of the stream, and no limit applies to that.
        row = _absolute(bench, axis, stream, _MOST if cache else _MOST / (1 - machine["cache_bytes"] / size))
    yield row
    if row.verdict == "passed" and machine["cache_bytes"] and not event:
        yield _within_cache(bench, axis, seconds)


def _rate(probe: Probed, event: str | None = None) -> float:
    """In MB/s, where each read stands for a cache line, or each `event` if that was counted."""
    lines = probe.count(event) if event and event in probe.readings else probe.work
    return max(lines, 1) * EVENT_BYTES / MEBIBYTE / probe.seconds


def _limit(probe: Probed, axis: str) -> float:
    return float(probe.applied[axis]["megabytes_per_second"])


def _absolute(
    bench: Bench, axis: str, stream: Callable[[float], Probed], most: float, event: str | None = None
) -> Evidence:
    """`most` is the multiple of a limit that the stream may reach. `event` is the knob's own, if it has one."""
    rate_of = partial(_rate, event=event)
    verdict: Verdict = "undecided"
    for low, high in bench.in_turns(axis, stream):
        slowdown = ratio(list(map(rate_of, high)), list(map(rate_of, low)), bench.effort.risk)
        rate, limit = median(map(rate_of, low)), _limit(low[0], axis)
        # Prefetchers spend the budget on lines that the stream does not read.
        spent = max(rate, median(_rate(probe, event or bench.miss_event) for probe in low))
        if slowdown.lower > _SLOWER and spent > _LEAST * limit:
            verdict = "passed"
        if verdict == "passed" or (rate > most * limit and len(low) >= _REPEATS):
            break
    levels = sorted(bench.levels[axis])
    has_time = bench.effort.thorough and len(levels) > 2 and bench.seconds_left > 0
    middle = [[stream(levels[len(levels) // 2]) for _ in range(_REPEATS)]] if has_time else []
    limits = [_limit(probes[0], axis) for probes in (low, *middle, high)]
    rates = [median(map(rate_of, probes)) for probes in (low, *middle, high)]
    # Other work can only slow the stream down, so an excess is no noise.
    if any(rate > most * limit for rate, limit in zip(rates, limits, strict=True)):
        verdict = "failed"
    expected = f"a stream from memory follows limits of {_listed(limits)} MB/s, as far as the core can go"
    observed = f"{_listed(rates)} MB/s" + (f", at {EVENT_BYTES} bytes for each {event}" if event else "")
    if spent > _SLOWER * rates[0]:
        observed += f"; with prefetches, the first is {spent:.0f} MB/s"
    row = about_axis(axis, verdict, expected, observed, _REMEDIES[f"{bench.knobs[axis].kind}"])
    if verdict == "undecided" and rates[-1] < limits[0]:
        return replace(row, remedy="The probe is slower than the lowest limit. Verify a grid whose axis starts lower.")
    return row


def _relative(bench: Bench, axis: str, stream: Callable[[float], Probed]) -> Evidence:
    verdict: Verdict = "undecided"
    for low, high in bench.in_turns(axis, stream):
        slowdown = _slowdown(bench, low, high)
        if slowdown.lower > _SLOWER or slowdown.upper < _NOT_SLOWER:
            verdict = "passed" if slowdown.lower > _SLOWER else "failed"
            break
    lowest, highest = bench.extremes(axis)
    observed = f"{slowdown} the time, at {_listed([median(map(_rate, low)), median(map(_rate, high))])} MB/s"
    expected = f"a stream from memory is slower at {lowest:g} than at {highest:g}"
    return about_axis(axis, verdict, expected, observed, _REMEDIES["mba"])


def _within_cache(bench: Bench, axis: str, seconds: float) -> Evidence:
    machine, cache, kind = bench.machine, bench.axis_of("resctrl"), f"{bench.knobs[axis].kind}"
    share = bench.maximum[cache] * (bench.knobs[cache].unit or 1) / machine["ways"] if cache else 1
    # Well inside the core's ways, yet too large for the caches above them.
    size = int(min(share * machine["cache_bytes"] / 2, max(4 * machine["inner_cache_bytes"], 2 * MEBIBYTE)))
    lowest, highest = bench.extremes(axis)
    free, held = (
        [bench.probe({axis: level}, size, warm=WARM_PASSES, seconds=seconds) for _ in range(_REPEATS)]
        for level in (highest, lowest)
    )
    # Other work can only slow a walk down, so the fastest of each counts.
    fast, slow = (max(map(_rate, probes)) for probes in (free, held))
    bound = fast / 2 if kind == "mba" else _THROTTLED * _limit(held[0], axis)
    verdict: Verdict = "undecided"
    if slow > min(bound, 0.8 * fast):
        verdict = "passed"
    elif slow < fast / 2 and (kind != "mba" or min(p.typical for p in held) > 2 * max(p.typical for p in free)):
        verdict = "failed"
    remedy = (
        "Intel's MBA delays all requests that leave L2, so this is its nature." if kind == "mba" else _REMEDIES[kind]
    )
    return Evidence(
        subject=f"axis {axis}, within the cache",
        axis=axis if verdict == "failed" and kind != "mba" else None,
        expected=f"a walk through {size / MEBIBYTE:.1f} MiB, which fits the cache, is not throttled at {lowest:g}",
        observed=f"{slow:.0f} MB/s, against {fast:.0f} MB/s at {highest:g}",
        verdict=verdict,
        remedy=remedy if verdict == "failed" else "",
    )


def _slowdown(bench: Bench, low: list[Probed], high: list[Probed]) -> Ratio:
    return ratio([probe.typical for probe in low], [probe.typical for probe in high], bench.effort.risk)


def _listed(rates: list[float]) -> str:
    return ", ".join(f"{rate:.0f}" for rate in rates)
