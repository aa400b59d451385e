"""Which speeds a cpufreq policy can be held at, with turbo off. Speeds are in kHz."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Sequence

from workers.agent.faults import Lacking
from workers.agent.hardware import Hardware
from workers.agent.kernel_files import read_number, read_optional

KHZ_PER_GHZ = 1e6
_ACTIVE_DRIVER, _PASSIVE_DRIVER = "intel_pstate", "intel_cpufreq"
_INTEL_STEP = 100_000


def require_offered(hardware: Hardware, policy: Path, speeds: Sequence[int]) -> None:
    listed = set(map(int, read_optional(policy / "scaling_available_frequencies").split()))
    # In acpi-cpufreq, the entry 1 MHz above the nominal frequency stands for turbo.
    steps = sorted(speed for speed in listed if speed - 1000 not in listed)
    lowest, highest = (read_number(policy / f"cpuinfo_{end}_freq") for end in ("min", "max"))
    if not steps and read_optional(policy / "scaling_driver") in (_ACTIVE_DRIVER, _PASSIVE_DRIVER):
        # These drivers accept any value and show it back, but run at a whole P-state.
        top = min(_intel_nominal(hardware, policy) or highest, highest)
        steps = [step for step in range(0, top + 1, _INTEL_STEP) if step >= lowest]
    offered = ", ".join(map(_gigahertz, steps)) or f"{_gigahertz(lowest)} to {_gigahertz(highest)}"
    for speed in speeds:
        if speed not in steps if steps else not lowest <= speed <= highest:
            detail = f"this CPU does not run at {_gigahertz(speed)} GHz with turbo off"
            raise Lacking(detail, f"Keep the axis to {offered} GHz.")


def require_within_global_limits(hardware: Hardware, policy: Path, speeds: Sequence[int], userspace: bool) -> None:
    """Refuse limits that go before the policy's own, such as those that tuned's profiles set."""
    firmware = read_number(policy / "bios_limit", default=max(speeds))
    if firmware < max(speeds):
        remedy = "Lift the firmware's power or thermal cap, or end the axis lower."
        raise Lacking(f"the firmware keeps this CPU at {_gigahertz(firmware)} GHz or less", remedy)
    # In active mode, a policy whose minimum equals its maximum overrides both percentages.
    if read_optional(policy / "scaling_driver") != _PASSIVE_DRIVER:
        return
    floor, ceiling = (hardware.cpus / f"intel_pstate/{end}_perf_pct" for end in ("min", "max"))
    turbo = _intel_turbo(hardware, policy)
    slowest = math.ceil(turbo * read_number(floor, default=0) / 100)
    fastest = math.ceil(turbo * read_number(ceiling, default=100) / 100)
    if fastest < max(speeds):
        detail = f"intel_pstate's max_perf_pct keeps every CPU at {_gigahertz(fastest)} GHz or less"
        raise Lacking(detail, f"Stop tuned and thermald if they run, then run `echo 100 > {ceiling}`.")
    # A maximum goes before any minimum, so the floor binds only where the maximum is left open.
    if userspace and slowest > min(speeds):
        detail = f"intel_pstate's min_perf_pct keeps every CPU at {_gigahertz(slowest)} GHz or more"
        raise Lacking(detail, f"Stop tuned if it runs, then run `echo 0 > {floor}`.")


def _intel_turbo(hardware: Hardware, policy: Path) -> int:
    """The highest turbo speed. While turbo is off, recent kernels show the nominal one as cpuinfo_max_freq."""
    states = read_number(hardware.cpus / "intel_pstate/num_pstates", default=1)
    counted = read_number(policy / "cpuinfo_min_freq") + (states - 1) * _INTEL_STEP
    return max(counted, read_number(policy / "cpuinfo_max_freq"))


def _intel_nominal(hardware: Hardware, policy: Path) -> int | None:
    named = read_number(policy / "base_frequency", default=hardware.nominal_kilohertz() or 0)
    states = read_number(hardware.cpus / "intel_pstate/num_pstates", default=0)
    if named or not states:
        return named or None
    # The driver rounds the turbo states' share up.
    plain_states = math.ceil(states * (100 - read_number(hardware.cpus / "intel_pstate/turbo_pct", default=0)) / 100)
    return read_number(policy / "cpuinfo_min_freq") + (plain_states - 1) * _INTEL_STEP


def _gigahertz(speed: int) -> str:
    return f"{speed / KHZ_PER_GHZ:g}"
