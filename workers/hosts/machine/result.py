"""From the agent's raw counter readings to a run's profile, record and warnings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from genprof.arrays import Floats
from genprof.profiles import Profile
from workers.agent.knobs.memguard import EVENT_BYTES
from workers.hosts.base import RunFailedError, RunResult

MISS_COUNTERS = ("llc_misses", "cache-misses", "llc-load-misses")
# MemGuard counts slightly other events than these, and in user mode only.
UNENFORCED_RATIO = 2.0
# An interval that is this many times as long as was asked for has lost a sample.
LATE_INTERVALS = 1.75
# A run gets a warning if it loses over this share of its samples, or over MOST_LOST_SAMPLES. A few are ignored.
LATE_SHARE, FEWEST_LOST_SAMPLES, MOST_LOST_SAMPLES = 0.25, 4, 100
LATE_SAMPLES = (
    "many samples came far later than measure.interval asks, so the profile is coarse there, and the run's end may "
    "have been seen late. Give the agent an idle CPU beside `core`, or raise the interval."
)
LEAST_SHARE_ON_CORE = 0.98


def run_result(reply: dict[str, Any], counters: Sequence[str], context: Mapping[str, float]) -> RunResult:
    times = np.array(reply["times"], float)
    readings = np.array(reply["readings"], np.int64).reshape(len(times), len(counters), 3)
    counts, coverage = interval_counts(readings)
    for counter, share in zip(counters, coverage, strict=True):
        if share == 0:
            raise RunFailedError(
                f"{counter} never got a hardware counter. Either all were taken (ask for fewer, or run `sysctl "
                "kernel.nmi_watchdog=0`), or the program ran on another kind of core than the event belongs to."
            )
    profile = Profile(times, counts * reply["units"])
    record: dict[str, Any] = {
        "applied": {axis: setting["level"] for axis, setting in reply["applied"].items()},
        "settings": reply["applied"],
        "counted_fraction": dict(zip(counters, coverage.tolist(), strict=True)),
        **{key: reply[key] for key in ("core", "started", "exit_status")},
        **{key: reply[key] for key in ("build", "killed", "share_on_core") if key in reply},
        "longest_interval": float(np.diff(times, prepend=0).max()),
    }
    warnings = [*_warnings(profile, counters, context, record), *_escapes(record)]
    if "interval" in reply and is_undersampled(times, reply["interval"]):
        warnings.append(LATE_SAMPLES)
    return RunResult(profile, record, tuple(warnings))


def is_undersampled(times: Floats, interval: float) -> bool:
    """Whether much of a run lies in intervals that are far longer than was asked for."""
    lengths = np.diff(times, prepend=0)
    lost = np.sum(lengths[lengths > LATE_INTERVALS * interval] - interval)
    return bool(lost > max(FEWEST_LOST_SAMPLES * interval, min(LATE_SHARE * times[-1], MOST_LOST_SAMPLES * interval)))


def _escapes(record: dict[str, Any]) -> Iterator[str]:
    """Work of the benchmark that the profile does not cover, or that the knobs did not bear on."""
    if record.get("killed"):
        names = ", ".join(map(repr, sorted(set(record["killed"]))))
        yield (
            f"{names} still ran when the first process ended and was killed, so the rest of its work is not in the "
            "profile. Make the command wait for it, as `wait` does in a shell."
        )
    if record.get("share_on_core", 1) < LEAST_SHARE_ON_CORE:
        yield (
            f"the program moved itself off CPU {record['core']}, the only one that the knobs are set for. Remove "
            "taskset, numactl or its own pinning of threads."
        )


def interval_counts(readings: np.ndarray) -> tuple[Floats, Floats]:
    """Counts per interval, scaled up where multiplexed, and the fraction of the run for which each was counted.

    `readings` (samples, counters, 3) holds the cumulative count, time enabled and time running.
    """
    count, enabled, running = np.moveaxis(np.diff(readings, axis=0, prepend=0).astype(float), 2, 0)
    # An interval without a counter gets the run's mean rate. While the program sleeps, nothing is enabled.
    mean_rate = count.sum(axis=0) / np.maximum(running.sum(axis=0), 1)
    scaled = np.where(running > 0, count * (enabled / np.maximum(running, 1)), count + mean_rate * enabled)
    return np.maximum(scaled, 0), running.sum(axis=0) / np.maximum(enabled.sum(axis=0), 1)


def _warnings(
    profile: Profile, counters: Sequence[str], context: Mapping[str, float], record: dict[str, Any]
) -> Iterator[str]:
    multiplexed = [counter for counter, share in record["counted_fraction"].items() if share < 0.999]
    if multiplexed:
        yield f"{', '.join(multiplexed)} shared hardware counters, so their counts are estimates. Ask for fewer."
    misses = [column for column, counter in enumerate(counters) if counter.lower().split(":")[0] in MISS_COUNTERS]
    for axis, setting in record["settings"].items():
        if not math.isclose(setting["level"], context[axis], rel_tol=0.02):
            yield f"{axis}={context[axis]:g} was applied as {setting['level']:g}, the nearest that the host offers."
        if misses and "megabytes_per_second" in setting:
            traffic = profile.counts[:, misses[0]].sum() * EVENT_BYTES / 2**20 / profile.duration
            if traffic > UNENFORCED_RATIO * setting["megabytes_per_second"]:
                yield (
                    f"the {axis} limit is not enforced: cache misses moved over {UNENFORCED_RATIO:g} times what it "
                    "allows. `genprof hosts verify` shows whether the event that is budgeted suits this CPU."
                )
