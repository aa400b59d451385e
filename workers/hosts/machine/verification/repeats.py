"""What repeated runs at the grid's maximum say of the counters, the noise and the sampling."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from workers.hosts.base import Evidence, RunFailedError, RunResult
from workers.hosts.machine.result import LATE_SAMPLES, is_undersampled
from workers.hosts.machine.verification.bench import QUIETER, Bench, Verdict, is_whole
from workers.hosts.machine.verification.command import FEWEST_EVENTS
from workers.hosts.machine.verification.comparison import spread

_FEWEST_REPEATS, _THOROUGH_REPEATS = 3, 7
# Repeats may spread by _NOISE in time and in the first counter, and by _OTHER_COUNTERS in the other counters.
_NOISE, _OTHER_COUNTERS = 0.05, 0.25
# The share of runs that may lose many samples.
_COARSE_RUNS = 0.05
# The short form gives no run longer than this.
_SHORT_RUN_SECONDS = 1.0
_TOO_FEW = f"no benchmark ran to its end {_FEWEST_REPEATS} times in the time allowed"


def verify_repeats(bench: Bench) -> Iterator[Evidence]:
    yield from _repeat(bench)
    whole = {name: list(filter(is_whole, runs)) for name, runs in bench.repeats.items()}
    repeated = {name: runs for name, runs in whole.items() if len(runs) >= _FEWEST_REPEATS}
    for column, counter in enumerate(bench.workload.counters):
        yield _totals(counter, column, repeated)
    durations = {name: [run.profile.duration for run in runs] for name, runs in repeated.items()}
    yield _agreement("noise", "execution times", durations, _NOISE, _TOO_FEW)
    runs = [run for runs in bench.repeats.values() for run in runs]
    if runs:
        yield _lateness(runs, bench.workload.interval)
    for name, warnings in bench.warnings.items():
        yield from (_about_benchmark(name, "runs without a warning", said) for said in warnings if said != LATE_SAMPLES)


def _repeat(bench: Bench) -> Iterator[Evidence]:
    thorough = bench.effort.thorough
    wanted = _THOROUGH_REPEATS if thorough else _FEWEST_REPEATS
    names = [benchmark.name for benchmark in bench.workload.benchmarks][: None if thorough else 1]
    for place, name in enumerate(names):
        runs, reserve = bench.repeats[name], bench.seconds_left * (1 - 1 / (len(names) - place))
        try:
            while len(runs) < wanted and bench.seconds_left > (reserve if len(runs) >= _FEWEST_REPEATS else 0):
                longest = bench.seconds_left / max(_FEWEST_REPEATS - len(runs), 1)
                if not is_whole(bench.run(name, {}, longest if thorough else min(longest, _SHORT_RUN_SECONDS))):
                    break
        except RunFailedError as error:
            yield _about_benchmark(name, "a run that succeeds", str(error))


def _about_benchmark(name: str, expected: str, said: str) -> Evidence:
    observed = " ".join(said.split())[:500].rstrip(".")
    return Evidence(subject=f"benchmark {name}", expected=expected, observed=observed, verdict="failed")


def _totals(counter: str, column: int, repeated: dict[str, list[RunResult]]) -> Evidence:
    totals = {name: [float(run.profile.counts[:, column].sum()) for run in runs] for name, runs in repeated.items()}
    if column == 0 and (idle := [name for name, values in totals.items() if not any(values)]):
        return Evidence(
            subject=f"counter {counter}",
            expected="a count that measures progress, as the first counter must",
            observed=f"nothing was counted for {idle[0]}",
            verdict="failed",
            remedy="Put a counter such as instructions first in measure.counters.",
        )
    # The clocks count fractions of a millisecond, so their small totals are not coarse.
    fine = {n: v for n, v in totals.items() if median(v) >= FEWEST_EVENTS or not all(map(float.is_integer, v))}
    otherwise = f"fewer than {FEWEST_EVENTS} events a run" if repeated else _TOO_FEW
    return _agreement(f"counter {counter}", "totals", fine, _OTHER_COUNTERS if column else _NOISE, otherwise)


def _agreement(subject: str, what: str, values: dict[str, list[float]], bound: float, otherwise: str) -> Evidence:
    expected = f"{what} that repeat within {bound:.0%}"
    if not values:
        return Evidence(subject=subject, expected=expected, observed=otherwise, verdict="undecided")
    worst = max(values, key=lambda name: spread(values[name]))
    verdict: Verdict = "passed" if spread(values[worst]) <= bound else "failed"
    observed = f"{spread(values[worst]):.1%} over {len(values[worst])} runs of {worst}"
    observed += f", the noisiest of {len(values)} benchmarks" if len(values) > 1 else ""
    remedy = "Stop other work on the host, or raise measure.runs." if verdict == "failed" else ""
    return Evidence(subject=subject, expected=expected, observed=observed, verdict=verdict, remedy=remedy)


def _lateness(runs: list[RunResult], interval: float) -> Evidence:
    expected = f"a sample every {interval * 1e3:g} ms"
    # A run's last sample comes with its end, and not on the beat.
    late = np.concatenate([_delays(run.profile.time[:-1], interval) for run in runs])
    coarse = sum(is_undersampled(run.profile.time, interval) for run in runs)
    if not late.size and not coarse:
        observed, remedy = "the runs ended within one interval", "Lower measure.interval, or use a larger input."
        return Evidence(subject="sampling", expected=expected, observed=observed, verdict="undecided", remedy=remedy)
    parts = (
        [f"{np.median(late) * 1e3:.2f} ms late as a rule, and {late.max() * 1e3:.2f} ms at most"] if late.size else []
    )
    parts += [f"{coarse} of {len(runs)} runs lost many samples"] if coarse else []
    verdict: Verdict = "failed" if coarse > _COARSE_RUNS * len(runs) else "passed"
    remedy = QUIETER if verdict == "failed" else ""
    return Evidence(subject="sampling", expected=expected, observed="; ".join(parts), verdict=verdict, remedy=remedy)


def _delays(times: np.ndarray, interval: float) -> np.ndarray:
    """Each sample is due on the first beat that is over half an interval after the sample before it."""
    due = (np.floor(np.concatenate([[0], times])[:-1] / interval + 0.5) + 1) * interval
    return np.maximum(times - due, 0)
