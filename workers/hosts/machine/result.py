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


def run_result(reply: dict[str, Any], counters: Sequence[str], context: Mapping[str, float]) -> RunResult:
    times = np.array(reply["times"], float)
    readings = np.array(reply["readings"], np.int64).reshape(len(times), len(counters), 3)
    counts, coverage = interval_counts(readings)
    for counter, share in zip(counters, coverage, strict=True):
        if share == 0:
            raise RunFailedError(
                f"{counter} never got a hardware counter. Ask for fewer counters, or free one with "
                "`sysctl kernel.nmi_watchdog=0`."
            )
    profile = Profile(times, counts * reply["units"])
    record = {
        "applied": {axis: setting["level"] for axis, setting in reply["applied"].items()},
        "settings": reply["applied"],
        "counted_fraction": dict(zip(counters, coverage.tolist(), strict=True)),
        **{key: reply[key] for key in ("core", "started", "exit_status")},
    }
    return RunResult(profile, record, tuple(_warnings(profile, counters, context, record)))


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
                    "allows. Check that MemGuard's counters suit this CPU (g_read_counter_id, g_write_counter_id)."
                )
