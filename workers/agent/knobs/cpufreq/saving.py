"""Saving and restoring what the user has asked of cpufreq.

A policy's limit files show the limits in force, after turbo's switch, intel_pstate's percentages and any thermal cap.
A write sets the user's own request, which outlives those. Writing back what was shown would therefore leave a CPU
capped once turbo is on again.
"""

from __future__ import annotations

from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator, Sequence

from workers.agent.faults import Fault
from workers.agent.hardware import Hardware
from workers.agent.journal import Journal
from workers.agent.kernel_files import SETTLE_SECONDS, eventually, expect, mismatch, read, read_optional, write

LIMITS = ("scaling_min_freq", "scaling_max_freq")
_GOVERNOR, _SPEED = "scaling_governor", "scaling_setspeed"
_WITHDRAWAL_SECONDS = 0.05


def save_policies(hardware: Hardware, policies: Sequence[Path], journal: Journal) -> None:
    """Journal these policies, and what else is lost when turbo or their governors are switched. Opens their limits."""
    for path in _side_effects(hardware, policies):
        if read_optional(path):
            journal.remember_file(path)
    shown = {policy: _limits(policy) for policy in policies}
    with _global_limits_lifted(hardware, journal):
        for policy in policies:
            _save(policy, shown[policy], journal)


def _side_effects(hardware: Hardware, policies: Sequence[Path]) -> Iterator[Path]:
    # Switching turbo off lowers this.
    yield hardware.cpus / "intel_pstate/min_perf_pct"
    if (hardware.cpus / "cpufreq/boost").exists() and read_optional(policies[0] / "scaling_driver") != "acpi-cpufreq":
        # In the other drivers, the switch overwrites every CPU's maximum.
        yield from sorted(hardware.cpus.glob("cpu[0-9]*/cpufreq/scaling_max_freq"))
    # The switch for all CPUs also overwrites each CPU's own.
    yield from sorted(hardware.cpus.glob("cpu[0-9]*/cpufreq/boost"))
    for policy in policies:
        yield from (policy / name for name in (_SPEED, "energy_performance_preference"))
        # A governor forgets its tunables when it is left.
        for folder in (policy, hardware.cpus / "cpufreq"):
            yield from sorted((folder / read(policy / _GOVERNOR)).glob("*"))


@contextmanager
def _global_limits_lifted(hardware: Hardware, journal: Journal) -> Iterator[None]:
    """For a few milliseconds, so that the policies show their own requests."""
    lifted = {hardware.cpus / "intel_pstate/min_perf_pct": "0", hardware.cpus / "intel_pstate/max_perf_pct": "100"}
    turbo = hardware.turbo_switch()
    if turbo:
        lifted[turbo[0]] = "0" if turbo[1] == "1" else "1"
    entries = []
    for path, value in lifted.items():
        if read_optional(path, value) != value:
            entries.append(journal.remember_file(path))
            # Turbo cannot be switched on where the firmware has disabled it.
            with suppress(Fault):
                write(path, value)
    yield
    for entry in reversed(entries):
        journal.undo_one(entry)


def _save(policy: Path, shown: dict[str, str], journal: Journal) -> None:
    def record(limits: dict[str, str]) -> Path:
        return journal.record("cpufreq policy", str(policy), path=str(policy), original={**limits, **rest}, shown=shown)

    requested = _limits(policy)
    rest = {_GOVERNOR: read(policy / _GOVERNOR)}
    if rest[_GOVERNOR] == "userspace" and read_optional(policy / _SPEED).isdigit():
        rest[_SPEED] = read(policy / _SPEED)
    entry = record(requested)
    # A limit that stays when the request is withdrawn is someone else's, such as a thermal cap.
    widest = open_limits(policy)
    eventually(lambda: _limits(policy) == widest, _WITHDRAWAL_SECONDS)
    own = {name: widest[name] if read(policy / name) == limit else limit for name, limit in requested.items()}
    if own != requested:
        record(own)
        journal.forget(entry)


def _limits(policy: Path) -> dict[str, str]:
    # The kernel applies a new limit through a worker, but at once when the governor is written, even unchanged.
    write(policy / _GOVERNOR, read(policy / _GOVERNOR))
    return {name: read(policy / name) for name in LIMITS}


def open_limits(policy: Path) -> dict[str, str]:
    """Request the hardware's whole range, and return it."""
    widest = {name: read(policy / name.replace("scaling", "cpuinfo")) for name in LIMITS}
    for name, value in widest.items():
        write(policy / name, value)
    return widest


def restore_policy(path: str, original: dict[str, str], shown: dict[str, str] | None = None) -> None:
    """`original` holds the user's requests, and `shown` the limits that were in force with them."""
    policy = Path(path)
    # Old kernels refuse a minimum above the maximum, so the minimum goes down first and up last.
    write(policy / LIMITS[0], read(policy / "cpuinfo_min_freq"))
    for name in (*reversed(LIMITS), _GOVERNOR, _SPEED):
        if name in original:
            write(policy / name, original[name])
    expect(policy / _GOVERNOR, original[_GOVERNOR])
    # Other limits may have come or gone since, so only a maximum above the request shows that a write was lost.
    expected = shown or original
    eventually(lambda: all(read(policy / name) == expected[name] for name in LIMITS), SETTLE_SECONDS)
    maximum = policy / LIMITS[1]
    if int(read(maximum)) > max(int(original[LIMITS[1]]), int(expected[LIMITS[1]])):
        raise mismatch(maximum, original[LIMITS[1]], read(maximum))
