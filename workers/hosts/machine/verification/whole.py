"""A host's whole verification: each axis in turn, then the repeats."""

from collections.abc import Iterator

from workers.hosts.base import Evidence
from workers.hosts.machine.verification.bandwidth import verify_bandwidth
from workers.hosts.machine.verification.bench import Bench, about_axis
from workers.hosts.machine.verification.cache import verify_cache
from workers.hosts.machine.verification.command import verify_command
from workers.hosts.machine.verification.frequency import verify_frequency
from workers.hosts.machine.verification.repeats import verify_repeats

_BY_KIND = {
    "cpufreq": verify_frequency,
    "resctrl": verify_cache,
    "memguard": verify_bandwidth,
    "regulator": verify_bandwidth,
    "mba": verify_bandwidth,
    "command": verify_command,
}
# The time for the repeated runs, as a share of the time for one axis. They also get whatever the axes leave unused.
_REPEATS_WEIGHT = 0.15


def verify_host(bench: Bench) -> Iterator[Evidence]:
    # The probes end early as a rule, and leave their time to the command knobs.
    axes = sorted(bench.knobs, key=lambda axis: bench.knobs[axis].kind == "command")
    for place, axis in enumerate(axes):
        bench.begin_turn(1 / (len(axes) - place + _REPEATS_WEIGHT))
        yield from _verify_axis(bench, axis)
    bench.begin_turn(1)
    yield from verify_repeats(bench)


def _verify_axis(bench: Bench, axis: str) -> Iterator[Evidence]:
    kind = f"{bench.knobs[axis].kind}"
    if len(bench.levels[axis]) == 1:
        yield Evidence(subject=f"axis {axis}", expected="two levels to compare", observed="one", verdict="undecided")
    elif kind != "command" and bench.machine["stand_in"] and not bench.effort.thorough:
        observed = "`sysroot` holds stand-ins for the kernel's files"
        yield about_axis(axis, "failed", "a knob that reaches the hardware", observed, "Remove `sysroot`.")
    else:
        yield from _BY_KIND[kind](bench, axis)
